//! What becomes of a job that failed, or whose worker is gone.

use std::sync::Arc;

use crate::error::failure::{Failure, FailureKind};
use crate::job::{HeldJob, Next, Outcome};
use crate::job::{JobExtras, Notice};
use crate::model::gave_up::GaveUp;
use crate::model::ids::JobId;
use crate::model::phase::Phase;
use crate::model::text::bounded;
use crate::options::retry::RetryPolicy;
use crate::records::execution::TrainState;

/// A parent reads the failures of all its children at once.
const REPORTED_BYTES: usize = 1000;

/// Whether a failed job is retried or becomes a dead letter. `random`, from 0 to 1, is the retry's jitter.
pub fn after_failure(job: &HeldJob, failure: &Failure, policy: &RetryPolicy, random: f64) -> Next {
    match job.failures.saturating_add(1) {
        _ if job.is_direct => Next::Nothing,
        _ if failure.is_permanent || job.is_last_attempt() => Next::DeadLetter,
        failures => Next::Retry(policy.backoff(failures, random)),
    }
}

/// The phase that a job must go through before this outcome may be recorded, if any. `has_undos` is whether its train
/// has those now, which it may have gained while the job was asleep.
pub fn before_the_end(job: &HeldJob, outcome: &Outcome, has_undos: bool) -> Option<Phase> {
    let is_cancelled = outcome.state == TrainState::Cancelled;
    match job.phase.get().filter(|_| outcome.unwound.is_none())? {
        Phase::Stored if !has_undos => None,
        Phase::Stored | Phase::Undoable if is_cancelled => Some(Phase::Cancelling),
        Phase::Stored | Phase::Undoable if outcome.next == Next::DeadLetter => Some(Phase::Undoing),
        unwinding @ (Phase::Undoing | Phase::Cancelling) if is_cancelled => Some(unwinding),
        _ => None,
    }
}

/// A child of a fan-out leaves its failure to its parent. Requeued alone, it could ship what the parent has refunded.
/// Only an undo that has failed makes a dead letter, and the parent waits until that is resolved.
pub fn for_the_parent(job: &HeldJob, outcome: Outcome) -> Outcome {
    let is_half_undone =
        job.phase.get().is_some_and(Phase::is_unwinding) && outcome.unwound.is_none();
    let is_parents =
        job.ancestry().is_some() && outcome.next == Next::DeadLetter && !is_half_undone;
    let Some(failure) = outcome.failure.as_deref().filter(|_| is_parents) else { return outcome };
    let brief = Failure {
        message: bounded(&failure.message, REPORTED_BYTES),
        sources: Vec::new(),
        backtrace: None,
        ..failure.clone()
    };
    Outcome {
        next: Next::Nothing,
        report: serde_json::to_string(&brief).ok().map(Arc::from),
        ..outcome
    }
}

/// Adds the job that follows a dead letter. `follower` is what the job's train names, if this process knows that.
pub fn with_notice(job: &HeldJob, outcome: Outcome, follower: Option<&str>) -> Outcome {
    let Some(failure) = outcome.failure.as_deref().filter(|_| outcome.next == Next::DeadLetter)
    else {
        return outcome;
    };
    let extras = job.extras.as_deref().cloned().unwrap_or_default();
    let Some(train) = follower.map(str::to_owned).or(extras.on_dead_letter) else { return outcome };
    let reason = bounded(failure.public_message(), REPORTED_BYTES);
    let input =
        serde_json::to_string(&GaveUp::new(job.id, job.claim.execution, &job.train, &reason))
            .unwrap_or_default();
    let extras =
        JobExtras { trace: extras.trace, tags: extras.tags, ..JobExtras::default() }.to_json();
    Outcome {
        notice: Some(Arc::new(Notice { id: JobId::generate(), train, input, extras })),
        ..outcome
    }
}

/// Why a claimed job has no run behind it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abandoned {
    /// The node that held the job died.
    NodeLost,
    /// The node is alive but will not run the job: it never heard of the claim, or is giving the job back.
    Unused,
    /// A shutdown cut the run short.
    Interrupted,
}

/// The outcome of an abandoned job, or `None` if the job goes back to the queue as the same attempt.
///
/// A dead node held jobs that it had not started, jobs that it had finished, and perhaps one that killed it. Nothing
/// tells them apart, so only a suspect loses an attempt: a node holds at most one of those.
pub fn after_abandonment(job: &HeldJob, why: Abandoned) -> Option<Outcome> {
    let next = if job.is_direct {
        Next::Nothing
    } else if why != Abandoned::NodeLost || !job.is_suspect() {
        return None;
    } else if job.is_last_attempt() {
        Next::DeadLetter
    } else {
        Next::RetryAsSuspect
    };
    Some(Outcome::failed(job, Arc::new(worker_lost()), next))
}

/// The failure to record for a run that nobody is left to report.
pub fn worker_lost() -> Failure {
    Failure::new(
        FailureKind::WorkerLost,
        "worker lost: the process that held this run died or lost the database",
    )
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::model::claim::{Claim, Holder};
    use crate::model::ids::JobId;
    use crate::options::retry::RetryOptions;

    fn job(failures: u32, losses: u32) -> HeldJob {
        let claim = Claim::new(1.into(), Holder { node: 1.into(), ticket: 1 });
        let direct = HeldJob::direct(claim, JobId::generate(), "t", None);
        HeldJob { attempt: 9, failures, max_attempts: 3, losses, is_direct: false, ..direct }
    }

    #[test]
    fn a_failure_is_retried_until_the_attempts_are_spent() {
        let policy = RetryOptions::default().jitter(0.0).resolve().unwrap();
        let failure = Failure::new(FailureKind::Error, "no");
        let next =
            [0, 1, 2].map(|failures| after_failure(&job(failures, 0), &failure, &policy, 0.0));
        let minutes = |n: u64| Next::Retry(Duration::from_secs(n * 60));
        assert_eq!(next, [minutes(5), minutes(10), Next::DeadLetter]);

        let permanent = Failure { is_permanent: true, ..failure.clone() };
        assert_eq!(after_failure(&job(0, 0), &permanent, &policy, 0.0), Next::DeadLetter);
        let direct = HeldJob { is_direct: true, ..job(0, 0) };
        assert_eq!(after_failure(&direct, &permanent, &policy, 0.0), Next::Nothing);
    }

    #[test]
    fn only_a_suspect_is_charged_for_a_lost_node() {
        let next = |job, why| after_abandonment(&job, why).map(|outcome| outcome.next);
        assert_eq!(next(job(2, 0), Abandoned::NodeLost), None);
        assert_eq!(next(job(2, 1), Abandoned::NodeLost), None);
        assert_eq!(next(job(0, 2), Abandoned::NodeLost), Some(Next::RetryAsSuspect));
        assert_eq!(next(job(2, 4), Abandoned::NodeLost), Some(Next::DeadLetter));
        assert_eq!(next(job(2, 4), Abandoned::Unused), None);
        assert_eq!(
            next(HeldJob { is_direct: true, ..job(0, 0) }, Abandoned::NodeLost),
            Some(Next::Nothing)
        );
    }
}
