//! How a request to run or queue a train reaches whatever carries it out.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use futures_util::future::{BoxFuture, select_all};
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::inheritance::Inheritance;
use crate::error::Error;
use crate::model::address::{Addressee, Sent};
use crate::model::batch::Batch;
use crate::model::claim::Claim;
use crate::model::completed::Completed;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::model::principal::Principal;
use crate::model::progress::Progress;
use crate::model::trace::TraceContext;
pub use crate::model::train_key::TrainKey;
use crate::model::transaction::CallerConnection;
use crate::options::limits::Uniqueness;

/// A train's input or output with its type erased.
pub type AnyValue = Box<dyn Any + Send>;

/// While this lives, a parent run waits for its child to end.
pub type ParentHold = Vec<TaskTrackerToken>;

/// Carries out requests. A started Trax implements all of it, and a standalone run only `run`.
pub trait Gateway: Send + Sync {
    /// Runs a train directly. The output is a `serde_json::Value` if the train was given by name.
    fn run(&self, order: RunOrder) -> BoxFuture<'_, Result<Completed<AnyValue>, Error>>;

    /// Stores all the jobs or none, on the caller's connection if there is one.
    fn queue<'a>(
        &'a self,
        order: QueueOrder,
        connection: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Receipt, Error>>;

    /// Queues dormant dependents. A dependent that cannot run now gets `None`.
    fn activate(&self, _order: Activation) -> BoxFuture<'_, Result<Vec<Option<Job>>, Error>> {
        Box::pin(async { Err(Error::Standalone) })
    }

    /// Waits for a job to complete. The inner result is its output as JSON, or the reason why that is not available.
    fn output<'a>(
        &'a self,
        _train: &'a TrainKey,
        _job: JobId,
        _timeout: Duration,
    ) -> BoxFuture<'a, Result<Result<String, String>, Error>> {
        Box::pin(async { Err(Error::Standalone) })
    }

    /// Puts a signal into a job's mailbox, on the caller's connection if there is one.
    fn signal<'a>(
        &'a self,
        _order: SignalOrder,
        _connection: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Sent, Error>> {
        Box::pin(async { Err(Error::Standalone) })
    }

    /// Notes a run's progress, to be written later. It must not wait.
    fn report(&self, _claim: Claim, _progress: Progress) {}
}

/// A junction's request to queue dormant dependents of its run's manifest.
pub struct Activation {
    /// The train that the inputs are for. Every child must be a manifest of that train.
    pub train: TrainKey,
    /// The run that asks, which becomes the parent of the jobs.
    pub execution: ExecutionId,
    /// The manifest of that run. `None` if it has none, and so has no dependents to activate.
    pub manifest: Option<ManifestId>,
    /// The tags of that run, which the jobs inherit.
    pub tags: Vec<String>,
    /// Each child's external id, with the input to use in place of its own.
    pub children: Vec<(String, Input)>,
}

/// A train's input, before it has been checked.
pub enum Input {
    /// A value of the train's own type.
    Typed(AnyValue),
    /// JSON that has yet to be decoded as the train's type.
    Json(Value),
}

/// Who asks for a run or a job, and from within what.
#[derive(Clone, Default)]
pub struct Caller {
    /// On whose behalf the train runs. `None` if the caller did not say.
    pub principal: Option<Arc<Principal>>,
    /// The execution whose junction makes the request. `None` outside a run.
    pub parent: Option<ExecutionId>,
    /// The trace that the run is to be part of.
    pub trace: Option<Arc<TraceContext>>,
    /// Whether `trace` only comes from the parent run, in which case the current span's trace takes precedence.
    pub inherits_trace: bool,
    /// Those of the call. In a run, all its tags.
    pub tags: Vec<String>,
    /// Those of the run that makes the request.
    pub inherited_tags: Vec<String>,
    /// How many runs are waiting above this one: 0 unless it is a child. It bounds recursion.
    pub depth: usize,
    /// For a child run below a queued job.
    pub inheritance: Option<Inheritance>,
}

impl Caller {
    /// Sets a trace explicitly, so that the current span's trace does not replace it.
    pub(crate) fn set_trace(&mut self, trace: TraceContext) {
        (self.trace, self.inherits_trace) = (Some(Arc::new(trace)), false);
    }
}

/// Everything that a request for a direct run says.
pub struct RunOrder {
    /// The train to run, which must be registered in this process.
    pub train: TrainKey,
    /// It is checked against the train's type and size limit before the run begins.
    pub input: Input,
    /// Who asks for the run.
    pub caller: Caller,
    /// The run is cancelled when any of these tokens fires.
    pub cancel_on: Vec<CancellationToken>,
    /// Held until the run is over, so that the parent run can wait for its children to end.
    pub parent_hold: Option<ParentHold>,
    /// For a run that another process has sent: the job id that the sender chose. Otherwise one is generated.
    pub id: Option<JobId>,
    /// For a run that another process has sent: when the runner must have stopped it.
    pub deadline: Option<Instant>,
    /// Set for a run that another process has sent, so that it is not sent on to a runner again.
    pub stays_here: bool,
}

impl RunOrder {
    /// An order with no principal, parent, deadline or token to cancel it.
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

/// Everything that a request to queue jobs says.
pub struct QueueOrder {
    /// The train of all the jobs, apart from a follow-up.
    pub train: TrainKey,
    /// One job is queued for each.
    pub inputs: Vec<Input>,
    /// Who asks for the jobs.
    pub caller: Caller,
    /// Not yet checked to be from 0 to 31. `None` takes the train's priority.
    pub priority: Option<i32>,
    /// `None` if the caller set no delay or time.
    pub due: Option<Due>,
    /// A key to use in place of the train's `unique_key`.
    pub unique_key: Option<String>,
    /// The call's `unique_for` and `debounce`, each of which overrides the train's.
    pub uniqueness: Uniqueness,
    /// The same principal gets the same job back when it repeats this key.
    pub idempotency_key: Option<String>,
    /// Whether the outputs must be saved, because the caller may wait for them.
    pub saves_output: bool,
    /// Whether the jobs are counted as a batch.
    pub is_batch: bool,
    /// For a batch: whether it may have no job.
    pub allows_empty: bool,
    /// For a batch: the job to run once, after every job of the batch has ended.
    pub follow_up: Option<(TrainKey, Input)>,
}

impl QueueOrder {
    /// An order that leaves every setting to the train.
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
            allows_empty: false,
            follow_up: None,
        }
    }
}

/// Everything that a request to send a signal says.
#[derive(Clone)]
pub struct SignalOrder {
    /// The job that it is for.
    pub to: Addressee,
    /// The signal's `NAME`.
    pub name: String,
    /// The signal as JSON, within the size limit.
    pub payload: String,
    /// Who sends it.
    pub sender: Option<Arc<Principal>>,
    /// A second signal of this name to this job with this key is not sent.
    pub idempotency_key: Option<String>,
}

/// What a request to queue jobs gets back.
#[derive(Default)]
pub struct Receipt {
    /// A job for each input, in order. Where a key was already held, it is the job that holds the key.
    pub jobs: Vec<Job>,
    /// `Some` if the jobs were queued as a batch.
    pub batch: Option<Batch>,
}

/// The earliest time at which a job may start, by the database's clock.
#[derive(Clone, Copy, Debug)]
pub enum Due {
    /// This long after the job is inserted.
    After(Duration),
    /// At this time. A time in the past means at once.
    At(DateTime<Utc>),
}

impl Due {
    /// No delay.
    pub const NOW: Self = Self::After(Duration::ZERO);

    /// Whether this is [`NOW`](Self::NOW). It reads no clock, so it is false for a time in the past.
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
