//! Settles claims: writes what became of a job, then tells whoever needs to know.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::decide::fate::Abandoned;
use trax_engine::__internal::effects::{Effects, Staged};
use trax_engine::__internal::job::{HeldJob, Next, Outcome, Recorded};
use trax_engine::__internal::steps::{Phase, StepChange};
use trax_engine::__internal::store::{Cancellations, LockWait, Store, Undos, Wakeup};
use trax_engine::__internal::train::Registry;
use trax_engine::{JobId, StoreError, TrainState};

use super::fenced_writes::Fenced;
use super::guard::JobGuard;
use super::metrics;
use super::step_writer::StepWriter;
use super::tallies::Tallies;
use super::writer::OutcomeWriter;
use crate::event_bus::EventSender;
use crate::node::lease::Lease;
use crate::node::wakeups::Wakeups;
use crate::runtime::persist::persist;

const CANCEL_BATCH: usize = 1000;

/// Every way in which a claim ends goes through here.
pub(crate) struct OutcomeRecorder {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) effects: Arc<Effects>,
    pub(crate) events: Arc<EventSender>,
    pub(crate) writer: OutcomeWriter,
    pub(crate) steps: Arc<StepWriter>,
    pub(crate) tallies: Arc<Tallies>,
}

/// Attempts that have ended.
impl OutcomeRecorder {
    /// Moves the attempt to the history, with its retry or dead letter, and announces that. `output` is for the event.
    pub(crate) async fn record(
        &self,
        job: &HeldJob,
        outcome: Outcome,
        output: Option<Arc<str>>,
    ) -> Recorded {
        let has_undos = || self.registry.get(&job.train).is_some_and(|train| train.chain.undoes());
        if let Some(phase) =
            job.phase.get().and_then(|_| fate::before_the_end(job, &outcome, has_undos()))
            && Box::pin(self.unwind(job, phase, &outcome)).await
        {
            return Recorded::Postponed;
        }
        let outcome = self.complete(job, outcome);
        let recorded = self.writer.write(outcome.clone()).await;
        if recorded == Recorded::Refused && outcome.may_meet_a_cancellation() {
            return Box::pin(self.record(job, Outcome::new(job, TrainState::Cancelled), None))
                .await;
        }
        self.announce(job, &outcome, recorded, output).await;
        recorded
    }

    /// Has a job undone before it ends with this outcome. False if it is to end without that, or is no longer this node's.
    async fn unwind(&self, job: &HeldJob, phase: Phase, outcome: &Outcome) -> bool {
        let mut stored = self
            .steps
            .store(job, StepChange::unwinding(phase, outcome.failure.as_deref()), ())
            .await;
        if let Fenced::Rejected(rejection) = &stored {
            let plain = outcome.stripped(&rejection.to_string());
            stored = self
                .steps
                .store(job, StepChange::unwinding(phase, plain.failure.as_deref()), ())
                .await;
        }
        match stored {
            Fenced::Stored => self.announce_rest(job),
            Fenced::Rejected(error) => self.leave_to_recovery(&error),
            Fenced::Lost | Fenced::Locked => return false,
        }
        true
    }

    /// The same for a success, in one transaction with what the run tracked. After an error nothing is recorded.
    pub(crate) async fn record_with_effects(
        &self,
        job: &HeldJob,
        outcome: Outcome,
        output: Option<Arc<str>>,
        staged: Vec<Box<dyn Staged>>,
    ) -> Result<Recorded, Fault> {
        let outcome = Outcome { has_effects: true, ..self.with_input(job, outcome) };
        let recorded = self.writer.write_with_effects(&outcome, staged).await?;
        self.announce(job, &outcome, recorded, output).await;
        Ok(recorded)
    }

    /// Whether a hook, a subscriber or the log would hear of this job's end.
    pub(crate) fn would_announce(&self, job: &HeldJob) -> bool {
        self.events.wants(&job.train)
    }

    /// Records a success that nobody waits for or hears of. `kept` is dropped once it is written.
    pub(crate) fn record_unattended(&self, job: &HeldJob, outcome: Outcome, kept: Box<dyn Send>) {
        self.count(job, &outcome, outcome.state);
        self.writer.write_later(self.with_input(job, outcome), kept);
    }

    /// Adds all that follows from the job's train and its parent.
    pub(crate) fn complete(&self, job: &HeldJob, outcome: Outcome) -> Outcome {
        let follower = self.registry.get(&job.train).and_then(|train| train.follows_dead_letters());
        self.with_input(job, fate::with_notice(job, fate::for_the_parent(job, outcome), follower))
    }

    fn with_input(&self, job: &HeldJob, outcome: Outcome) -> Outcome {
        let save_input =
            self.registry.get(&job.train).is_some_and(|train| self.effects.saves(train));
        Outcome { save_input, ..outcome }
    }

    /// Counts the attempt, wakes whoever takes its retry, and publishes its event.
    pub(crate) async fn announce(
        &self,
        job: &HeldJob,
        outcome: &Outcome,
        recorded: Recorded,
        output: Option<Arc<str>>,
    ) {
        let Recorded::As(state) = recorded else { return };
        self.count(job, outcome, state);
        let retry = match outcome.next {
            _ if state != TrainState::Failed => None,
            Next::Retry(_) => Some(Wakeup::Waiting),
            Next::RetryAsSuspect => Some(Wakeup::Ready),
            Next::Nothing | Next::DeadLetter => None,
        };
        let notice = outcome.notice.as_ref().map(|_| Wakeup::Unchecked);
        retry.into_iter().chain(notice).for_each(|wakeup| self.wakeups.send(wakeup));
        if let Some(mut event) = self.events.event(job, state) {
            event.failure = outcome.failure.clone();
            event.will_retry = retry.is_some();
            event.output_json = output;
            self.events.publish(event).await;
        }
    }

    fn count(&self, job: &HeldJob, outcome: &Outcome, state: TrainState) {
        let ran = outcome.timing.map(|timing| timing.ended - timing.started);
        self.tallies.count(
            &job.train,
            state,
            ran.filter(|_| !job.is_direct).map(|_| job.waited),
            ran,
        );
        metrics::attempt_ended(&self.registry, &job.train, outcome, state);
    }
}

/// Jobs that go back to the queue as the same attempt.
impl OutcomeRecorder {
    /// Has a job wait for `delay`, unless it is to be cancelled.
    pub(crate) async fn snooze(&self, job: &HeldJob, delay: Duration, junction: &str) {
        match persist(|| self.store.snooze(job.claim, delay, junction)).await {
            Ok(true) => {
                if let Some(event) = self.events.event(job, TrainState::Pending) {
                    self.events.publish(event).await;
                }
            }
            Ok(false) => self.record_cancelled(job).await,
            Err(error) => self.leave_to_recovery(&error),
        }
        self.wakeups.send(Wakeup::Waiting);
    }

    /// Has a workflow wait, unless it is to be cancelled. After an error nothing is stored.
    pub(crate) async fn suspend(&self, job: &HeldJob, change: StepChange) -> Result<(), Fault> {
        match self.steps.store(job, change, ()).await {
            Fenced::Stored => self.announce_rest(job),
            Fenced::Lost | Fenced::Locked => {
                self.record_cancelled(job).await;
                // An earlier try may have stored it, and lost its reply.
                self.announce_rest(job);
            }
            rejected => return rejected.into_result(),
        }
        Ok(())
    }

    /// The keeper has a timer to set or something to look at, and the job's place in any limit is free.
    fn announce_rest(&self, job: &HeldJob) {
        self.wakeups.send(Wakeup::Workflow);
        self.writer.watchers().place_freed(job.watchers);
    }

    /// Settles jobs that are claimed and have no run behind them. Most go back, but a direct run or a suspect fails.
    pub(crate) async fn abandon(&self, jobs: impl IntoIterator<Item = &HeldJob>, why: Abandoned) {
        let (mut failing, mut returning) = (Vec::new(), Vec::new());
        for job in jobs {
            match fate::after_abandonment(job, why) {
                Some(outcome) => failing.push(self.record(job, outcome, None)),
                None => returning.push(job),
            }
        }
        tokio::join!(join_all(failing), self.release(&returning, why));
    }

    /// Gives back jobs that this process has claimed and will not start.
    pub(crate) async fn give_back(&self, jobs: Vec<JobGuard>) {
        self.abandon(jobs.iter().map(Deref::deref), Abandoned::Unused).await;
        jobs.iter().for_each(JobGuard::settle);
    }

    async fn release(&self, jobs: &[&HeldJob], why: Abandoned) {
        if jobs.is_empty() {
            return;
        }
        let claims: Vec<_> = jobs.iter().map(|job| job.claim).collect();
        let released = match persist(|| self.store.release(&claims, why)).await {
            Ok(released) => released,
            Err(error) => return self.leave_to_recovery(&error),
        };
        self.wakeups.send(Wakeup::Ready);
        self.wakeups.send(Wakeup::Waiting);
        let stayed = jobs.iter().filter(|job| !released.contains(&job.claim.execution));
        join_all(stayed.map(|job| self.record_cancelled(job))).await;
    }

    fn leave_to_recovery(&self, error: &StoreError) {
        tracing::error!(%error, "the database refuses to take jobs back");
        self.lease.doubt();
    }
}

/// Cancelling.
impl OutcomeRecorder {
    /// Cancels jobs wherever they are, and says how many were unfinished.
    ///
    /// Those that nobody holds are recorded here. Any other is only marked, and its own node stops it.
    pub(crate) async fn cancel_jobs(&self, jobs: &[JobId]) -> Result<usize, StoreError> {
        self.cancel_jobs_with(jobs, Undos::Run).await
    }

    /// The same, with or without their undos.
    pub(crate) async fn cancel_jobs_with(
        &self,
        jobs: &[JobId],
        undos: Undos,
    ) -> Result<usize, StoreError> {
        let (mut count, mut left, mut wait) = (0, jobs.to_vec(), LockWait::new());
        while !left.is_empty() {
            let mut missed = Vec::new();
            for chunk in left.chunks(CANCEL_BATCH) {
                let reached = self.cancel_unlocked(chunk, undos).await?;
                count += reached.marked.len() + reached.unwinding;
                missed.extend(reached.missed);
            }
            if missed.len() < left.len() {
                wait = LockWait::new();
            }
            left = missed;
            if !left.is_empty() {
                wait.pause(StoreError::locked("another transaction has locked a job to cancel"))
                    .await?;
            }
        }
        Ok(count)
    }

    async fn cancel_unlocked(
        &self,
        jobs: &[JobId],
        undos: Undos,
    ) -> Result<Cancellations, StoreError> {
        let request = |holder| self.store.request_cancellations_with(jobs, holder, undos);
        let (reached, ticket) = self.lease.claim(request).await?;
        if !reached.marked.is_empty() {
            self.wakeups.send(Wakeup::Cancel);
        }
        let taken = reached.marked.iter().filter(|job| job.claim.holder == ticket.holder);
        join_all(taken.map(|job| self.record_cancelled(job))).await;
        Ok(reached)
    }

    /// Records a job that is not running as cancelled.
    ///
    /// A job that would not go back to the queue is either marked for this, or is no longer this
    /// node's. The database refuses the outcome in the second case, so callers need not tell them apart.
    async fn record_cancelled(&self, job: &HeldJob) {
        self.record(job, Outcome::new(job, TrainState::Cancelled), None).await;
    }
}
