//! Settles claims: writes what became of a job, then tells whoever needs to know.

use std::slice;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use trax_engine::__internal::decide::fate::{self, Abandoned};
use trax_engine::__internal::job::{HeldJob, Next, Outcome, Recorded};
use trax_engine::__internal::store::{Offer, Wakeup};
use trax_engine::{Failure, JobId, StoreError, TrainState};

use super::metrics;
use crate::event_bus::EventSender;
use crate::shared::Shared;
use crate::writers::persist;

const CANCEL_BATCH: usize = 1000;

pub(crate) struct OutcomeRecorder {
    pub(crate) shared: Arc<Shared>,
    pub(crate) events: Arc<EventSender>,
}

impl OutcomeRecorder {
    /// Wakes whoever takes the retry, and publishes the event.
    pub(crate) async fn announce(
        &self,
        job: &HeldJob,
        outcome: &Outcome,
        state: TrainState,
        output: Option<Arc<str>>,
    ) {
        metrics::attempt_ended(&self.shared, &job.train, outcome, state);
        let wake = match outcome.next {
            _ if state != TrainState::Failed => None,
            Next::Retry(_) => Some(Wakeup::Waiting),
            Next::RetryAsSuspect => Some(Wakeup::Ready),
            Next::Nothing | Next::DeadLetter => None,
        };
        if let Some(wakeup) = wake {
            self.shared.wakeups.send(wakeup);
        }
        if let Some(mut event) = self.events.event(job, state) {
            (event.failure, event.will_retry, event.output_json) =
                (outcome.failure.clone(), wake.is_some(), output);
            self.events.publish(event).await;
        }
    }

    /// Cancels jobs wherever they are, and says how many were unfinished.
    pub(crate) async fn cancel_jobs(&self, jobs: &[JobId]) -> Result<usize, StoreError> {
        let mut count = 0;
        for chunk in jobs.chunks(CANCEL_BATCH) {
            let ticket = self.shared.lease.ticket();
            let marked = self.shared.store.request_cancellations(chunk, ticket.holder).await;
            let marked = marked.inspect_err(|_| self.shared.lease.doubt())?;
            self.shared.wakeups.send(Wakeup::Cancel);
            join_all(
                marked
                    .iter()
                    .filter(|job| job.claim.holder == ticket.holder)
                    .map(|job| self.cancel(job)),
            )
            .await;
            count += marked.len();
        }
        Ok(count)
    }

    /// Has a job wait as the same attempt, unless it is to be cancelled.
    pub(crate) async fn snooze(&self, job: &HeldJob, delay: Duration) {
        match persist(|| self.shared.store.snooze(job.claim, delay)).await {
            Ok(true) => {
                if let Some(event) = self.events.event(job, TrainState::Pending) {
                    self.events.publish(event).await;
                }
            }
            // If it is no longer ours, this is refused.
            Ok(false) => self.cancel(job).await,
            Err(error) => tracing::error!(%error, "the database refuses to take a job back"),
        }
        self.shared.wakeups.send(Wakeup::Waiting);
    }

    /// Fails the attempt of a job that no runner has taken, unless one does so first.
    pub(crate) async fn fail_undelivered(&self, offer: &Offer, failure: Failure) {
        let Shared { store, lease, registry, tuning, runs, .. } = &*self.shared;
        let (ticket, _tracked) = (lease.ticket(), runs.token());
        let claimed = store
            .claim_one(
                ticket.holder,
                offer.execution,
                slice::from_ref(&offer.train),
                Some(offer.number),
            )
            .await;
        // After an error the offer runs out, and this is tried again.
        let (Ok(Some(job)), Some(train)) =
            (claimed.inspect_err(|_| lease.doubt()), registry.get(&offer.train))
        else {
            return;
        };
        let next = fate::after_failure(
            &job,
            &failure,
            &train.retry_under(tuning.cluster().retry_delay),
            fastrand::f64(),
        );
        self.close(&job, Outcome::failed(&job, Arc::new(failure), next)).await;
    }

    /// Records a job that is not running as cancelled.
    async fn cancel(&self, job: &HeldJob) {
        self.close(job, Outcome::new(job, TrainState::Cancelled)).await;
    }

    /// Settles jobs that are claimed and have no run behind them.
    pub(crate) async fn abandon(&self, jobs: &[HeldJob], why: Abandoned) {
        let (mut ending, mut returning) = (Vec::new(), Vec::new());
        for job in jobs {
            match fate::after_abandonment(job, why) {
                Some(outcome) => ending.push(self.close(job, outcome)),
                None => returning.push(job),
            }
        }
        tokio::join!(join_all(ending), self.release(&returning, why));
    }

    async fn release(&self, jobs: &[&HeldJob], why: Abandoned) {
        if jobs.is_empty() {
            return;
        }
        let claims: Vec<_> = jobs.iter().map(|job| job.claim).collect();
        let released = match persist(|| self.shared.store.release(&claims, why)).await {
            Ok(released) => released,
            Err(error) => return tracing::error!(%error, "the database refuses to take jobs back"),
        };
        self.shared.wakeups.send(Wakeup::Ready);
        self.shared.wakeups.send(Wakeup::Waiting);
        // What stayed is either to be cancelled, or no longer ours, in which case this is refused.
        let stayed = jobs.iter().filter(|job| !released.contains(&job.claim.execution));
        join_all(stayed.map(|job| self.cancel(job))).await;
    }

    async fn close(&self, job: &HeldJob, mut outcome: Outcome) {
        outcome.save_input = self
            .shared
            .registry
            .get(&job.train)
            .is_some_and(|train| self.shared.effects.saves(train));
        if let Recorded::As(state) = self.shared.outcomes.record(outcome.clone()).await {
            self.announce(job, &outcome, state, None).await;
        }
    }
}
