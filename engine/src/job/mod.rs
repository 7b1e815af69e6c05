//! A job on its way into the queue, in a worker's hands, and on its way into the history.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::chain::gateway::Due;
use crate::error::failure::Failure;
use crate::model::batch::Batch;
use crate::model::claim::{Claim, Holder};
use crate::model::ids::{BatchId, ExecutionId, Job, JobId, ManifestId};
use crate::model::trace::TraceContext;
use crate::records::execution::TrainState;

/// What few jobs have and no query needs. It is stored as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct JobExtras {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Arc<TraceContext>>,
    /// Someone may wait for its output.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub saves_output: bool,
    /// The batch that it follows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub batch: Option<Batch>,
}

impl JobExtras {
    pub fn to_json(&self) -> Option<String> {
        serde_json::to_string(Some(self).filter(|extras| **extras != Self::default())?).ok()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UniqueKey {
    pub train: &'static str,
    /// Empty, or whose idempotency key it is.
    pub scope: String,
    pub key: String,
    /// How long it is held even if its job has finished.
    pub period: Duration,
}

impl UniqueKey {
    /// What tells it from the other keys of its train.
    pub(crate) fn identity(&self) -> (String, String) {
        (self.scope.clone(), self.key.clone())
    }
}

/// The jobs of one call, which are of one train.
pub struct Submission {
    pub jobs: Vec<NewJob>,
    pub debounces: bool,
    pub batch: Option<NewBatch>,
}

pub struct NewBatch {
    pub train: &'static str,
    pub follow_up: Option<NewJob>,
}

impl Submission {
    /// Whether one insert stores it.
    pub fn is_plain(&self) -> bool {
        self.batch.is_none() && self.jobs.iter().all(|job| job.keys.is_empty())
    }
}

#[derive(Clone, Debug)]
pub struct NewJob {
    pub id: JobId,
    pub train: &'static str,
    /// Always there for a queued job. A direct run has it only if it is to be saved.
    pub input: Option<String>,
    pub priority: i16,
    pub is_exempt: bool,
    pub due: Due,
    pub max_attempts: u32,
    pub parent: Option<ExecutionId>,
    pub principal: Option<Arc<str>>,
    /// A direct run is born claimed.
    pub holder: Option<Holder>,
    pub limit_key: Option<String>,
    /// An idempotency key comes first.
    pub keys: Vec<UniqueKey>,
    pub extras: Option<Arc<str>>,
    pub batch: Option<BatchId>,
    pub is_follow_up: bool,
}

impl NewJob {
    /// Due now, with one attempt and nothing else.
    pub fn of(train: &'static str) -> Self {
        Self {
            id: JobId::generate(),
            train,
            input: None,
            priority: 0,
            is_exempt: false,
            due: Due::NOW,
            max_attempts: 1,
            parent: None,
            principal: None,
            holder: None,
            limit_key: None,
            keys: Vec::new(),
            extras: None,
            batch: None,
            is_follow_up: false,
        }
    }

    pub fn size(&self) -> usize {
        self.input.as_ref().map_or(0, String::len)
            + self.principal.as_ref().map_or(0, |json| json.len())
    }
}

#[derive(Clone, Debug)]
pub struct HeldJob {
    pub claim: Claim,
    pub id: JobId,
    pub train: String,
    pub input: Option<String>,
    /// Its group's priority and its own, as one number.
    pub rank: i32,
    pub attempt: u32,
    /// The attempts that it has spent of `max_attempts`. A requeue starts this again, but not `attempt`.
    pub failures: u32,
    pub max_attempts: u32,
    pub losses: u32,
    pub is_direct: bool,
    pub cancel_requested: bool,
    pub parent: Option<ExecutionId>,
    pub manifest: Option<ManifestId>,
    /// Its manifest's.
    pub timeout: Option<Duration>,
    pub principal: Option<String>,
    pub checkpoints: Option<String>,
    pub extras: Option<Arc<JobExtras>>,
    pub watchers: Watchers,
    /// How long it had been due when it was claimed.
    pub waited: Duration,
    /// Its train has been paused or limited since it was admitted, so it must go back.
    pub needs_readmission: bool,
}

/// A job's position among those that are ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueuePosition {
    pub rank: i32,
    pub execution: ExecutionId,
}

/// What has to be told when a job ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watchers {
    pub manifest: bool,
    /// Its train's limits.
    pub limit: bool,
    pub batch: bool,
    /// A caller who waits for its output.
    pub caller: bool,
}

impl Watchers {
    pub fn of_any<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Self {
        outcomes.into_iter().fold(Self::default(), |all, Outcome { watchers: one, .. }| Self {
            manifest: all.manifest || one.manifest,
            limit: all.limit || one.limit,
            batch: all.batch || one.batch,
            caller: all.caller || one.caller,
        })
    }
}

impl HeldJob {
    pub fn position(&self) -> QueuePosition {
        QueuePosition { rank: self.rank, execution: self.claim.execution }
    }

    /// After this many lost nodes a job may be what kills them. A node then holds one such job at
    /// a time, so that the next loss can be blamed on it.
    pub const SUSPECT_AFTER: u32 = 2;

    pub fn direct(claim: Claim, id: JobId, train: &str, parent: Option<ExecutionId>) -> Self {
        Self {
            claim,
            id,
            train: train.to_owned(),
            input: None,
            rank: 0,
            attempt: 1,
            failures: 0,
            max_attempts: 1,
            losses: 0,
            is_direct: true,
            cancel_requested: false,
            parent,
            manifest: None,
            timeout: None,
            principal: None,
            checkpoints: None,
            extras: None,
            watchers: Watchers::default(),
            waited: Duration::ZERO,
            needs_readmission: false,
        }
    }

    pub fn job(&self) -> Job {
        Job::new(self.id, self.claim.execution)
    }

    pub fn is_suspect(&self) -> bool {
        self.losses >= Self::SUSPECT_AFTER
    }
}

/// What follows a finished attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Nothing,
    Retry(Duration),
    /// Retry at once, but apart from other suspects.
    RetryAsSuspect,
    DeadLetter,
}

/// When an attempt ran. The store turns these into the database's time.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub started: Instant,
    pub ended: Instant,
}

#[derive(Clone, Debug)]
pub enum SavedOutput {
    No,
    Json(Arc<str>),
    Omitted(String),
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub claim: Claim,
    pub watchers: Watchers,
    pub state: TrainState,
    pub next: Next,
    /// `None` if it never started, or if its node did not live to say.
    pub timing: Option<Timing>,
    pub save_input: bool,
    pub output: SavedOutput,
    /// As JSON, if junctions are recorded.
    pub junction_times: Option<Arc<str>>,
    pub failure: Option<Arc<Failure>>,
}

impl Outcome {
    pub fn new(job: &HeldJob, state: TrainState) -> Self {
        Self {
            claim: job.claim,
            watchers: job.watchers,
            state,
            next: Next::Nothing,
            timing: None,
            save_input: false,
            output: SavedOutput::No,
            junction_times: None,
            failure: None,
        }
    }

    pub fn failed(job: &HeldJob, failure: Arc<Failure>, next: Next) -> Self {
        Self { next, failure: Some(failure), ..Self::new(job, TrainState::Failed) }
    }

    pub fn size(&self) -> usize {
        let output = if let SavedOutput::Json(json) = &self.output { json.len() } else { 0 };
        output + self.failure.as_ref().map_or(0, |failure| failure.message.len())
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
        Self { output, junction_times: None, failure: failure.map(Arc::new), ..self.clone() }
    }
}

/// What the store made of an outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recorded {
    /// A failure is recorded as cancelled if a cancellation was asked for in the meantime.
    As(TrainState),
    /// The claim was no longer good: the job has gone to someone else.
    Refused,
}
