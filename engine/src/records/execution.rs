//! The record of one attempt.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::host::Host;
use super::workflow::Suspension;
use crate::error::failure::Failure;
use crate::model::ids::{BatchId, ExecutionId, GroupId, JobId, ManifestId};
use crate::model::principal::Principal;
use crate::model::progress::Progress;

/// Where an execution stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TrainState {
    /// Queued, and not held by any worker.
    Pending,
    /// Running, or claimed by a worker that is about to run it.
    InProgress,
    /// It returned its output.
    Completed,
    /// It failed. A retry is another execution.
    Failed,
    /// It was cancelled.
    Cancelled,
}

impl TrainState {
    /// Whether the execution is over.
    pub fn is_finished(self) -> bool {
        !matches!(self, Self::Pending | Self::InProgress)
    }

    /// Its name in the database and in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::InProgress => "in_progress",
            Self::Completed => "completed",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

impl fmt::Display for TrainState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// What a pending execution waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Wait {
    /// Its time to come.
    Time,
    /// Room under a limit, or its train or its group to be switched on.
    Limit,
    /// Its turn among the jobs with its limit key.
    Key,
    /// The batch that it follows.
    Batch,
    /// A worker or a runner to take it.
    Worker,
    /// A signal, or its deadline.
    Signal,
    /// Its child jobs to end.
    Children,
    /// A worker whose code fits the steps that it has stored.
    Code,
}

impl Wait {
    /// Its name in JSON and GraphQL.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Limit => "limit",
            Self::Key => "key",
            Self::Batch => "batch",
            Self::Worker => "worker",
            Self::Signal => "signal",
            Self::Children => "children",
            Self::Code => "code",
        }
    }
}

/// One attempt of a job: waiting, running or finished.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Execution {
    /// Its id.
    pub id: ExecutionId,
    /// The id that all attempts of the job share.
    pub job_id: JobId,
    /// The train's name.
    pub train: String,
    /// Where it stands.
    pub state: TrainState,
    /// Why it has not started, while it is pending.
    pub waiting_for: Option<Wait>,
    /// Where it waits and for how long, while it is a workflow that has left its worker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suspension: Option<Suspension>,
    /// Which attempt it is, counting from 1.
    pub attempt: u32,
    /// How often a process died while holding the job.
    pub workers_lost: u32,
    /// From 0 to 31.
    pub priority: i32,
    /// Whether it was run directly rather than queued.
    pub is_direct: bool,
    /// Whether someone asked to cancel it.
    pub cancellation_requested: bool,
    /// The execution that ran or queued it.
    pub parent_id: Option<ExecutionId>,
    /// The manifest that it was scheduled by.
    pub manifest_id: Option<ManifestId>,
    /// The batch that it is part of.
    pub batch_id: Option<BatchId>,
    /// Its job's tags, in alphabetical order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// On whose behalf it runs.
    pub principal: Option<Principal>,
    /// When it was queued.
    pub created_at: DateTime<Utc>,
    /// The earliest time at which it may start.
    pub run_at: DateTime<Utc>,
    /// When it started. While it is in progress, when it was claimed.
    pub started_at: Option<DateTime<Utc>>,
    /// When it finished.
    pub finished_at: Option<DateTime<Utc>>,
    /// The junction that it is in, if junction progress is on.
    pub current_junction: Option<String>,
    /// What it last reported, while it is in progress.
    pub progress: Option<Progress>,
    /// Why it failed.
    pub failure: Option<Failure>,
    /// Where it runs or ran.
    pub host: Option<Host>,
}

/// The saved input and output of an execution. They are kept apart from [`Execution`] because each
/// may be a megabyte.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Parameters {
    /// The input, if it is saved.
    pub input: Option<Value>,
    /// The output, if the run completed and it is saved.
    pub output: Option<Value>,
    /// Why an output that should have been saved was not, such as its size.
    pub output_omitted: Option<String>,
}

/// Which executions to list. They come newest first.
///
/// ```
/// # use trax_engine::{ExecutionFilter, TrainState};
/// let latest_failures = ExecutionFilter::new().train("invoice").state(TrainState::Failed).limit(20);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ExecutionFilter {
    pub(crate) train: Option<String>,
    pub(crate) state: Option<TrainState>,
    pub(crate) job: Option<JobId>,
    pub(crate) tag: Option<String>,
    pub(crate) parent: Option<ExecutionId>,
    pub(crate) manifest: Option<ManifestId>,
    pub(crate) batch: Option<BatchId>,
    pub(crate) since: Option<DateTime<Utc>>,
    pub(crate) until: Option<DateTime<Utc>>,
    pub(crate) before: Option<ExecutionId>,
    pub(crate) after: Option<ExecutionId>,
    pub(crate) failure_text: Option<String>,
    pub(crate) refinements: Vec<Refinement>,
    pub(crate) is_oldest_first: bool,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
}

/// A condition that only the dashboard and the GraphQL API have.
#[derive(Clone, Debug)]
pub enum Refinement {
    /// It is no direct run.
    Queued,
    /// It has left the queue, other than by a cancellation.
    Dispatched,
    /// It has never started.
    Unstarted,
    /// It started at or after this time, or was created then if it has not started.
    StartedAfter(DateTime<Utc>),
    /// The same for at or before.
    StartedBefore(DateTime<Utc>),
    /// It ran on the host with this name.
    OnHost(String),
    /// It failed in the junction with this name.
    FailedIn(String),
    /// Its manifest is in this group.
    InGroup(GroupId),
    /// It is not of the train with this name.
    NotOf(String),
    /// Its job has no later attempt.
    Latest,
    /// It has no parent, and is in no batch.
    Unattached,
    /// It has no parent with this tag.
    NotUnder(String),
    /// It is asleep at the step with this name.
    WaitingAt(String),
}

#[doc(hidden)]
impl ExecutionFilter {
    /// Adds conditions.
    pub fn __refine(mut self, refinements: impl IntoIterator<Item = Refinement>) -> Self {
        self.refinements.extend(refinements);
        self
    }

    /// Turns the order round. The next page is then [`after`](Self::after) the last id.
    pub fn __oldest_first(self) -> Self {
        Self { is_oldest_first: true, ..self }
    }
}

impl ExecutionFilter {
    /// All executions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only those of the train with this name.
    pub fn train(mut self, name: impl Into<String>) -> Self {
        self.train = Some(name.into());
        self
    }

    /// Only those in this state.
    pub fn state(mut self, state: TrainState) -> Self {
        self.state = Some(state);
        self
    }

    /// Only the attempts of this job.
    pub fn job(mut self, job: JobId) -> Self {
        self.job = Some(job);
        self
    }

    /// Only the attempts of jobs with this tag.
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.tag = Some(tag.into());
        self
    }

    /// Only the children of this execution.
    pub fn parent(mut self, parent: ExecutionId) -> Self {
        self.parent = Some(parent);
        self
    }

    /// Only those of this manifest.
    pub fn manifest(mut self, manifest: ManifestId) -> Self {
        self.manifest = Some(manifest);
        self
    }

    /// Only those of this batch.
    pub fn batch(mut self, batch: BatchId) -> Self {
        self.batch = Some(batch);
        self
    }

    /// Only those created at or after this time.
    pub fn since(mut self, time: DateTime<Utc>) -> Self {
        self.since = Some(time);
        self
    }

    /// Only those created before this time.
    pub fn until(mut self, time: DateTime<Utc>) -> Self {
        self.until = Some(time);
        self
    }

    /// Only those older than this one. Give the last id of a page to get the next page.
    pub fn before(mut self, id: ExecutionId) -> Self {
        self.before = Some(id);
        self
    }

    /// Only those newer than this one.
    pub fn after(mut self, id: ExecutionId) -> Self {
        self.after = Some(id);
        self
    }

    /// Only failures whose message has this text, in any ASCII case. It reads every failure that the
    /// other conditions leave.
    pub fn failure_text(mut self, text: impl Into<String>) -> Self {
        self.failure_text = Some(text.into());
        self.state(TrainState::Failed)
    }

    /// Passes over this many first. It reads them all, so deep pages are better reached with [`before`](Self::before).
    pub fn skip(mut self, count: usize) -> Self {
        self.skip = count;
        self
    }

    /// How many to return: 100 by default, 1,000 at most.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }
}
