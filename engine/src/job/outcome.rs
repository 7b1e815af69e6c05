//! How an attempt ended, on its way into the history.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::held::{HeldJob, Watchers};
use crate::error::failure::Failure;
use crate::model::claim::Claim;
use crate::model::ids::JobId;
use crate::model::phase::Phase;
use crate::records::execution::TrainState;

/// What follows a finished attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// The job is over: it completed, was cancelled, was a direct run, or leaves its failure to its parent.
    Nothing,
    /// Another attempt, after this delay.
    Retry(Duration),
    /// Another attempt at once, as a suspect: no node runs it beside another suspect.
    RetryAsSuspect,
    /// The job has run out of attempts, or has failed permanently.
    DeadLetter,
}

/// When an attempt ran, by this process's clock. The store converts the instants to the database's time.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// When the run began, which may be some time after the claim.
    pub started: Instant,
    /// When the run ended, which may be some time before the outcome is written.
    pub ended: Instant,
}

/// What the history keeps of a run's output.
#[derive(Clone, Debug)]
pub enum SavedOutput {
    /// There is no output, or it is not to be saved.
    No,
    /// The output as JSON text.
    Json(Arc<str>),
    /// The output should have been saved but could not be, for this reason.
    Omitted(String),
}

/// How one attempt ended: everything that the store needs to move it from the queue to the history.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The outcome is recorded only while this claim still holds the job.
    pub claim: Claim,
    /// For callers who wait for the job.
    pub job: JobId,
    /// Copied from the job. They decide which tables and wake-ups the write needs.
    pub watchers: Watchers,
    /// Completed, failed or cancelled.
    pub state: TrainState,
    /// Whether the same write files a retry or a dead letter.
    pub next: Next,
    /// `None` if the run never started, or if its node died before reporting.
    pub timing: Option<Timing>,
    /// Whether the input is copied from the queue to the history.
    pub save_input: bool,
    /// Whether SQL effects commit with it, and so later than it is written.
    pub has_effects: bool,
    /// What to keep of the output.
    pub output: SavedOutput,
    /// How long each junction took, as JSON. `None` unless junction progress is on.
    pub junction_times: Option<Arc<str>>,
    /// Why the attempt failed. `None` if it did not.
    pub failure: Option<Arc<Failure>>,
    /// For the parent of a fan-out's child: the output or the failure, as JSON.
    pub report: Option<Arc<str>>,
    /// `Some` once the job's undos have all ended: the phase in which a requeue is to find it.
    pub unwound: Option<Phase>,
    /// The job to queue with its dead letter.
    pub notice: Option<Arc<Notice>>,
}

/// A job that tells of a dead letter.
#[derive(Debug)]
pub struct Notice {
    /// Its id.
    pub id: JobId,
    /// Its train's name.
    pub train: String,
    /// A [`GaveUp`](crate::GaveUp), as JSON.
    pub input: String,
    /// Its column `memo`.
    pub extras: Option<String>,
}

impl Outcome {
    /// An outcome with no timing, output or failure, after which nothing follows.
    pub fn new(job: &HeldJob, state: TrainState) -> Self {
        Self {
            claim: job.claim,
            job: job.id,
            watchers: Watchers { workflow: job.phase.get().is_some(), ..job.watchers },
            state,
            next: Next::Nothing,
            timing: None,
            save_input: false,
            has_effects: false,
            output: SavedOutput::No,
            junction_times: None,
            failure: None,
            report: None,
            unwound: None,
            notice: None,
        }
    }

    /// A failed outcome with no timing. `next` says whether the job is retried.
    pub fn failed(job: &HeldJob, failure: Arc<Failure>, next: Next) -> Self {
        Self { next, failure: Some(failure), ..Self::new(job, TrainState::Failed) }
    }

    /// Whether the store may refuse it only because the job was cancelled meanwhile, and has undos to run first.
    pub fn may_meet_a_cancellation(&self) -> bool {
        self.watchers.workflow && self.state == TrainState::Failed
    }

    /// Roughly its bytes, by which large writes are split.
    pub fn size(&self) -> usize {
        let output = if let SavedOutput::Json(json) = &self.output { json.len() } else { 0 };
        let times = self.junction_times.as_ref().map_or(0, |json| json.len());
        let report = self.report.as_ref().map_or(0, |json| json.len());
        output + times + report + self.failure.as_deref().map_or(0, Failure::size)
    }

    /// The same outcome with nothing that a database could refuse, such as text outside its encoding.
    pub fn stripped(&self, why: &str) -> Self {
        let ascii = |text: &str| {
            text.chars().take(1000).map(|c| if c.is_ascii() { c } else { '?' }).collect::<String>()
        };
        let output = match self.output {
            SavedOutput::No => SavedOutput::No,
            _ => SavedOutput::Omitted(ascii(why)),
        };
        let failure = self.failure.as_deref().map(|failure| Failure {
            junction: failure.junction.as_deref().map(ascii),
            is_permanent: failure.is_permanent,
            is_internal: failure.is_internal,
            ..Failure::new(failure.kind, ascii(&failure.message))
        });
        Self {
            output,
            junction_times: None,
            failure: failure.map(Arc::new),
            report: None,
            ..self.clone()
        }
    }
}

/// What the store did with an outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recorded {
    /// The history has the outcome, in this state. A failure is recorded as cancelled if a
    /// cancellation was requested in the meantime.
    As(TrainState),
    /// Nothing was recorded yet, because the job must first be undone.
    Postponed,
    /// Nothing was recorded, because the claim no longer held the job.
    Refused,
}

impl Watchers {
    /// The union of the outcomes' watchers: everyone who must be told about at least one of them.
    pub fn of_any<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Self {
        outcomes.into_iter().fold(Self::default(), |all, Outcome { watchers: one, .. }| Self {
            manifest: all.manifest || one.manifest,
            limit: all.limit || one.limit,
            batch: all.batch || one.batch,
            caller: all.caller || one.caller,
            workflow: all.workflow || one.workflow,
        })
    }
}
