//! The life of one attempt, from the start of its chain to its row in the history.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use trax_engine::__internal::chain::{Fault, Halt};
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::decide::fate::Abandoned;
use trax_engine::__internal::job::{Next, Outcome, Recorded, Timing};
use trax_engine::__internal::request::AnyValue;
use trax_engine::__internal::steps::{Phase, Unwound};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Context, Error, TrainError, TrainState};

use super::chain_task::{ChainTask, RunInput, Success};
use super::control::Control;
use super::ending::{Circumstances, Ending, Returned};
use super::launcher::Launcher;
use super::lending::Worker;
use super::owner::RunOwner;
use crate::node::current_settings::CurrentSettings;
use crate::outcomes::guard::JobGuard;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::threads::discard;

pub(super) struct Attempt {
    pub(super) job: Arc<JobGuard>,
    pub(super) train: Arc<TrainEntry>,
    pub(super) context: Context,
    pub(super) control: Rc<Control>,
    pub(super) worker: Option<Arc<dyn Worker>>,
    pub(super) timeout: Duration,
    pub(super) launcher: Arc<Launcher>,
    pub(super) recorder: Arc<OutcomeRecorder>,
    pub(super) settings: Arc<CurrentSettings>,
    /// `None` until its code has run, and for ever if it was stopped before it began.
    pub(super) timing: Option<Timing>,
    pub(super) junction_times: Option<Arc<str>>,
}

impl Attempt {
    /// Meanwhile its actor hears any reason to stop, fires the token, and at last drops the user's future.
    pub(super) async fn run(
        mut self,
        chain: ChainTask,
        input: RunInput,
        mut owner: Box<dyn RunOwner>,
    ) {
        // 1. The user's code runs on the user's threads, until it returns, panics or is dropped.
        let returned = self.run_chain(chain, input).await;
        let ending = self.judge(returned);

        // 2. Its worker is free once there is room for its outcome. But few connections commit effects, so a
        //    run with some keeps its place for that.
        let size = if self.job.is_direct { 0 } else { ending.size() + self.job.kept_bytes() };
        let room = self.recorder.writer.make_room(size).await;
        if !ending.has_effects_to_commit() {
            owner.vacate();
        }

        // 3. Most jobs succeed with nobody waiting or listening. The outcome writer sees those through.
        if let Some(outcome) = self.unattended(&ending).filter(|_| !owner.is_waiting()) {
            let kept = Box::new((self.job.hand_over(), owner, room));
            return self.recorder.record_unattended(&self.job, outcome, kept);
        }

        // 4. A job that has not completed may run again, and its children must not be running then.
        //    A checkpoint that is on its way must be there.
        if !ending.is_success() {
            self.job.checkpoint_writes.until_stopped().await;
            self.context.stop_children().await;
        }

        // 5. The attempt moves to the history, or its job goes back to the queue or to sleep. Hooks and subscribers hear of it.
        let result = Box::pin(self.record(ending)).await;
        self.job.settle();

        // 6. Whoever waits for the run gets its result.
        owner.deliver(result);
    }

    /// It waits for the task itself, not only for its abort. Code that blocks its thread cannot be dropped,
    /// and recording it sooner would let its retry run beside it.
    async fn run_chain(&mut self, chain: ChainTask, input: RunInput) -> Returned {
        if self.control.stop.get().is_some() {
            discard(&chain.spawner.user, input);
            return Ok(Err(Halt::Cancelled));
        }
        let started = Instant::now();
        let task = self.launcher.launch(chain, input, self.worker.take()).await.or(Err(None))?;
        self.control.adopt(task.abort_handle());
        let returned = task.await.map_err(|error| error.try_into_panic().ok());
        self.timing = Some(Timing { started, ended: Instant::now() });
        self.junction_times = self.context.leave().map(Arc::from);
        returned
    }

    fn judge(&self, returned: Returned) -> Ending {
        self.control.is_over.set(true);
        let circumstances = Circumstances {
            stop: self.control.stop.get(),
            is_direct: self.job.is_direct,
            spent_snoozes: self.train.max_snoozes.filter(|limit| self.job.snoozes >= *limit),
            timeout: self.timeout,
            junction: self.train.chain.junction_of(&self.context),
        };
        Ending::of(returned, circumstances)
    }

    /// The outcome of a queued job's success, if recording it takes no more than a write.
    fn unattended(&self, ending: &Ending) -> Option<Outcome> {
        let Ending::Completed(success) = ending else { return None };
        let is_attended = self.job.is_direct
            || ending.has_effects_to_commit()
            || self.recorder.would_announce(&self.job);
        (!is_attended).then(|| self.completed(success))
    }

    async fn record(&self, ending: Ending) -> Result<AnyValue, Error> {
        match ending {
            Ending::Completed(success) => self.record_success(success).await,
            Ending::Failed(fault) => Err(self.record_failure(fault).await),
            Ending::Cancelled => {
                let outcome = self.timed(Outcome::new(&self.job, TrainState::Cancelled));
                self.recorder.record(&self.job, outcome, None).await;
                Err(Error::Cancelled(self.job.job()))
            }
            Ending::Snoozed(delay) => {
                let junction = self.train.chain.junction_of(&self.context).unwrap_or_default();
                Box::pin(self.recorder.snooze(&self.job, delay, junction)).await;
                Err(Error::Stopped)
            }
            Ending::Suspended(change) => {
                match Box::pin(self.recorder.suspend(&self.job, *change)).await {
                    Ok(()) => Err(Error::Stopped),
                    Err(fault) => Err(self.record_failure(fault).await),
                }
            }
            Ending::Unwound(unwound) => Err(self.record_unwound(unwound).await),
            Ending::Interrupted => {
                Box::pin(self.recorder.abandon([&self.job.job], Abandoned::Interrupted)).await;
                Err(Error::Stopped)
            }
            Ending::Lost => Err(self.error(fate::worker_lost().into())),
        }
    }

    async fn record_success(&self, success: Success) -> Result<AnyValue, Error> {
        let outcome = self.completed(&success);
        let Success { output, json, staged, .. } = success;
        let recorded = if staged.is_empty() {
            Ok(self.recorder.record(&self.job, outcome, json).await)
        } else {
            Box::pin(self.recorder.record_with_effects(&self.job, outcome, json, staged)).await
        };
        match recorded {
            Ok(Recorded::As(_) | Recorded::Postponed) => Ok(output),
            Ok(Recorded::Refused) => Err(self.error(fate::worker_lost().into())),
            Err(fault) => Err(self.record_failure(fault).await),
        }
    }

    async fn record_failure(&self, fault: Fault) -> Error {
        let next = self.settings.after_failure(&self.job, &self.train, &fault.failure);
        let outcome = self.timed(Outcome::failed(&self.job, Arc::clone(&fault.failure), next));
        match self.recorder.record(&self.job, outcome, None).await {
            Recorded::As(TrainState::Cancelled) => Error::Cancelled(self.job.job()),
            _ => self.error(fault),
        }
    }

    async fn record_unwound(&self, Unwound { cause, has_undone }: Unwound) -> Error {
        let outcome = match &cause {
            Some(failure) => Outcome::failed(&self.job, Arc::clone(failure), Next::DeadLetter),
            None => Outcome::new(&self.job, TrainState::Cancelled),
        };
        let unwound = Some(if has_undone { Phase::Undone } else { Phase::Undoable });
        self.recorder.record(&self.job, Outcome { unwound, ..self.timed(outcome) }, None).await;
        cause.map_or(Error::Cancelled(self.job.job()), |failure| {
            self.error(Arc::unwrap_or_clone(failure).into())
        })
    }

    fn completed(&self, success: &Success) -> Outcome {
        let outcome = self.timed(Outcome::new(&self.job, TrainState::Completed));
        Outcome { output: success.saved.clone(), report: success.report.clone(), ..outcome }
    }

    fn timed(&self, outcome: Outcome) -> Outcome {
        Outcome { timing: self.timing, junction_times: self.junction_times.clone(), ..outcome }
    }

    fn error(&self, fault: Fault) -> Error {
        TrainError::new(self.train.name, self.job.job(), fault).into()
    }
}
