//! How a request to run or queue a train reaches whatever carries it out.

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use futures_util::future::{BoxFuture, select_all};
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::error::Error;
use crate::model::batch::Batch;
use crate::model::claim::Claim;
use crate::model::completed::Completed;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::model::principal::Principal;
use crate::model::progress::Progress;
use crate::model::trace::TraceContext;
use crate::model::transaction::CallerConnection;
use crate::options::limits::Uniqueness;

/// A train's input or output with its type erased.
pub type AnyValue = Box<dyn Any + Send>;

pub trait Gateway: Send + Sync {
    /// The output is a `serde_json::Value` if the train was given by name.
    fn run(&self, order: RunOrder) -> BoxFuture<'_, Result<Completed<AnyValue>, Error>>;

    /// Stores all the jobs or none, on the caller's connection if there is one.
    fn queue<'a>(
        &'a self,
        order: QueueOrder,
        connection: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Receipt, Error>>;

    /// Queues dormant dependents. One that cannot run now gets `None`.
    fn activate(&self, _order: Activation) -> BoxFuture<'_, Result<Vec<Option<Job>>, Error>> {
        Box::pin(async { Err(Error::Standalone) })
    }

    /// Waits for a job to complete, and gives its output as JSON, or why there is none.
    fn output<'a>(
        &'a self,
        _train: &'a TrainKey,
        _job: JobId,
        _timeout: Duration,
    ) -> BoxFuture<'a, Result<Result<String, String>, Error>> {
        Box::pin(async { Err(Error::Standalone) })
    }

    fn report(&self, _claim: Claim, _progress: Progress) {}
}

#[derive(Clone)]
pub enum TrainKey {
    Type(TypeId, &'static str),
    Name(String),
}

pub struct Activation {
    pub train: TrainKey,
    /// The run that asks, and its manifest.
    pub execution: ExecutionId,
    pub manifest: Option<ManifestId>,
    /// External ids and inputs.
    pub children: Vec<(String, Input)>,
}

pub enum Input {
    Typed(AnyValue),
    Json(Value),
}

#[derive(Clone, Default)]
pub struct Caller {
    pub principal: Option<Arc<Principal>>,
    pub parent: Option<ExecutionId>,
    pub trace: Option<Arc<TraceContext>>,
    /// The trace is its parent's, and gives way to that of the current span.
    pub inherits_trace: bool,
    /// How many runs are waiting for this one.
    pub depth: usize,
}

impl Caller {
    /// A trace that was asked for gives way to no span.
    pub(crate) fn set_trace(&mut self, trace: TraceContext) {
        (self.trace, self.inherits_trace) = (Some(Arc::new(trace)), false);
    }
}

pub struct RunOrder {
    pub train: TrainKey,
    pub input: Input,
    pub caller: Caller,
    /// The run is cancelled when any of these is.
    pub cancel_on: Vec<CancellationToken>,
    /// Held until the run is over, so that its parent can wait for that.
    pub parent_hold: Option<TaskTrackerToken>,
    /// These three are for a run that another process has sent.
    pub id: Option<JobId>,
    pub deadline: Option<Instant>,
    pub stays_here: bool,
}

impl RunOrder {
    pub fn new(train: TrainKey, input: Input) -> Self {
        Self {
            train,
            input,
            caller: Caller::default(),
            cancel_on: Vec::new(),
            parent_hold: None,
            id: None,
            deadline: None,
            stays_here: false,
        }
    }
}

pub struct QueueOrder {
    pub train: TrainKey,
    pub inputs: Vec<Input>,
    pub caller: Caller,
    pub priority: Option<i32>,
    pub due: Option<Due>,
    pub unique_key: Option<String>,
    pub uniqueness: Uniqueness,
    pub idempotency_key: Option<String>,
    pub saves_output: bool,
    pub is_batch: bool,
    pub follow_up: Option<(TrainKey, Input)>,
}

impl QueueOrder {
    pub fn new(train: TrainKey, inputs: Vec<Input>) -> Self {
        Self {
            train,
            inputs,
            caller: Caller::default(),
            priority: None,
            due: None,
            unique_key: None,
            uniqueness: Uniqueness::default(),
            idempotency_key: None,
            saves_output: false,
            is_batch: false,
            follow_up: None,
        }
    }
}

#[derive(Default)]
pub struct Receipt {
    /// One for each input.
    pub jobs: Vec<Job>,
    pub batch: Option<Batch>,
}

#[derive(Clone, Copy, Debug)]
pub enum Due {
    After(Duration),
    At(DateTime<Utc>),
}

impl Due {
    pub const NOW: Self = Self::After(Duration::ZERO);

    pub fn is_now(self) -> bool {
        matches!(self, Self::After(Duration::ZERO))
    }
}

/// Waits until one of the tokens fires: for ever, if there are none.
pub async fn any_cancelled(tokens: &[CancellationToken]) {
    if tokens.is_empty() {
        return std::future::pending().await;
    }
    select_all(tokens.iter().map(|token| Box::pin(token.cancelled()))).await;
}
