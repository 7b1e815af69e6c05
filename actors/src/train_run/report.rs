//! Turns the way a run ended into its outcome, and that into the caller's result.

use std::sync::Arc;
use std::time::Duration;

use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::decide::fate::{self, Abandoned};
use trax_engine::__internal::job::{HeldJob, Outcome, Recorded, Timing};
use trax_engine::__internal::request::AnyValue;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Context, Error, TrainError, TrainState};

use super::attempt::Success;
use crate::outcomes::recorder::OutcomeRecorder;

pub(super) enum Ending {
    Completed(Success),
    Failed(Fault),
    Cancelled,
    Snoozed(Duration),
    /// Cut short by a shutdown: the job goes back uncharged.
    Interrupted,
    /// The job is no longer ours, and recovery speaks for it.
    Lost,
}

pub(super) struct Report {
    pub(super) recorder: Arc<OutcomeRecorder>,
    pub(super) job: Arc<HeldJob>,
    pub(super) train: Arc<TrainEntry>,
    pub(super) context: Context,
    pub(super) timing: Option<Timing>,
    pub(super) junction_times: Option<Arc<str>>,
}

impl Report {
    /// The outcome of a success that nobody will ask about or hear of. It needs no run to see it through.
    pub(super) fn unattended(&self, ending: &Ending) -> Option<Outcome> {
        let Ending::Completed(success) = ending else { return None };
        let attended = self.job.is_direct
            || !success.staged.is_empty()
            || self.recorder.would_announce(&self.job);
        (!attended).then(|| self.completed(success))
    }

    pub(super) async fn file(self, ending: Ending) -> Result<AnyValue, Error> {
        // The job may run again, and then its children must not be running twice.
        if !matches!(ending, Ending::Completed(_)) {
            self.context.stop_children().await;
        }
        match ending {
            Ending::Completed(success) => self.complete(success).await,
            Ending::Failed(fault) => Err(self.fail(fault).await),
            Ending::Cancelled => {
                self.record(self.stamp(Outcome::new(&self.job, TrainState::Cancelled)), None).await;
                Err(Error::Cancelled(self.job.job()))
            }
            Ending::Interrupted => {
                Box::pin(self.recorder.abandon([&*self.job], Abandoned::Interrupted)).await;
                Err(Error::Stopped)
            }
            Ending::Snoozed(delay) => {
                Box::pin(self.recorder.snooze(&self.job, delay)).await;
                Err(Error::Stopped)
            }
            Ending::Lost => Err(self.lost()),
        }
    }

    async fn complete(&self, success: Success) -> Result<AnyValue, Error> {
        let outcome = self.completed(&success);
        let recorded = if success.staged.is_empty() {
            self.record(outcome, success.json).await
        } else {
            match Box::pin(self.recorder.record_with_effects(
                &self.job,
                outcome,
                success.json,
                success.staged,
            ))
            .await
            {
                Ok(recorded) => recorded,
                Err(fault) => return Err(self.fail(fault).await),
            }
        };
        if recorded == Recorded::Refused { Err(self.lost()) } else { Ok(success.output) }
    }

    async fn fail(&self, fault: Fault) -> Error {
        let policy = self.train.retry_under(self.recorder.shared.tuning.cluster().retry_delay);
        let next = fate::after_failure(&self.job, &fault.failure, &policy, fastrand::f64());
        match self
            .record(self.stamp(Outcome::failed(&self.job, Arc::clone(&fault.failure), next)), None)
            .await
        {
            Recorded::As(TrainState::Cancelled) => Error::Cancelled(self.job.job()),
            _ => TrainError::new(self.train.name, self.job.job(), fault).into(),
        }
    }

    fn completed(&self, success: &Success) -> Outcome {
        Outcome {
            output: success.saved.clone(),
            ..self.stamp(Outcome::new(&self.job, TrainState::Completed))
        }
    }

    fn lost(&self) -> Error {
        TrainError::new(self.train.name, self.job.job(), fate::worker_lost().into()).into()
    }

    fn stamp(&self, outcome: Outcome) -> Outcome {
        Outcome { timing: self.timing, junction_times: self.junction_times.clone(), ..outcome }
    }

    async fn record(&self, outcome: Outcome, output: Option<Arc<str>>) -> Recorded {
        self.recorder.record(&self.job, outcome, output).await
    }
}
