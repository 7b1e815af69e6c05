//! Requests to queue jobs.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;

use super::handle::JobHandle;
use crate::chain::gateway::{Due, Gateway, Input, QueueOrder, Receipt, TrainKey};
use crate::error::Error;
use crate::model::batch::Batch;
use crate::model::ids::Job;
use crate::model::principal::Principal;
use crate::model::trace::TraceContext;
use crate::model::transaction::{CallerConnection, Transaction};
use crate::train::definition::Train;

/// Picks what the caller gets out of a receipt, given a way to make handles.
type Shape<Output, Queued> = fn(Receipt, &dyn Fn(Job) -> JobHandle<Output>) -> Option<Queued>;

/// One job or many, about to be queued. Await it to store them, all or none.
///
/// When that returns `Ok`, the jobs are durable and will run at least once.
///
/// ```
/// # use {std::time::Duration, trax_engine::*};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Ping;
/// # impl Train for Ping { const NAME: &str = "ping"; type Output = (); fn route() -> Route<Self> { chain![] } }
/// async fn ping_later(context: Context) -> Result<Job, Error> {
///     context.queue(Ping).delay(Duration::from_secs(60)).priority(10).unique("ping").await
/// }
/// ```
#[must_use = "nothing is queued until this is awaited"]
pub struct QueueRequest<Output, Queued = Job> {
    gateway: Arc<dyn Gateway>,
    pub(super) order: QueueOrder,
    shape: Shape<Output, Queued>,
    output: PhantomData<fn() -> Output>,
}

impl<Output, Queued> QueueRequest<Output, Queued> {
    /// From 0 to 31. Higher goes first, then older.
    pub fn priority(mut self, priority: i32) -> Self {
        self.order.priority = Some(priority);
        self
    }

    /// Holds the job back for this long.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.order.due = Some(Due::After(delay));
        self
    }

    /// Holds the job back until this time, by the database's clock. A time in the past means now.
    pub fn at(mut self, time: impl Into<DateTime<Utc>>) -> Self {
        self.order.due = Some(Due::At(time.into()));
        self
    }

    /// Sets on whose behalf the train will run.
    pub fn principal(mut self, principal: Principal) -> Self {
        self.order.caller.principal = Some(Arc::new(principal));
        self
    }

    /// Adds a tag to those of the [input](crate::Train::tags).
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.order.caller.tags.push(tag.into());
        self
    }

    /// Sets the trace that the run will be part of, in place of the current span's.
    pub fn trace_context(mut self, trace: TraceContext) -> Self {
        self.order.caller.set_trace(trace);
        self
    }

    /// Holds the unique key for this long from now, even if the job finishes sooner.
    pub fn unique_for(mut self, period: Duration) -> Self {
        self.order.uniqueness.period = Some(period);
        self
    }

    /// Delays the job by this long. If a job with the same unique key has not started, that job gets this input and
    /// this time instead, and nothing new is queued.
    pub fn debounce(mut self, delay: Duration) -> Self {
        self.order.uniqueness.debounce = Some(delay);
        self
    }

    /// Queues inside the caller's transaction, so that the job exists if and only if that commits.
    ///
    /// With a key, or for a batch, it runs several statements there. So if it fails or is dropped
    /// before its end, roll the transaction back.
    pub async fn tx(self, transaction: &mut impl Transaction) -> Result<Queued, Error> {
        self.send(Some(transaction.caller_connection())).await
    }

    pub(super) fn new(
        gateway: Arc<dyn Gateway>,
        order: QueueOrder,
        shape: Shape<Output, Queued>,
    ) -> Self {
        Self { gateway, order, shape, output: PhantomData }
    }

    fn saving_output<Handles>(
        self,
        shape: Shape<Output, Handles>,
    ) -> QueueRequest<Output, Handles> {
        QueueRequest::new(self.gateway, QueueOrder { saves_output: true, ..self.order }, shape)
    }

    async fn send(self, connection: Option<CallerConnection<'_>>) -> Result<Queued, Error> {
        let train = self.order.train.clone();
        let receipt = self.gateway.queue(self.order, connection).await?;
        let handle =
            |job: Job| JobHandle::new(Arc::clone(&self.gateway), train.clone(), job.id, job.is_new);
        (self.shape)(receipt, &handle).ok_or(Error::Stopped)
    }
}

impl<Output> QueueRequest<Output, Job> {
    /// Queues nothing while an unfinished job of this train has the key: the result is that job, with
    /// [`is_new`](Job::is_new) false. It takes the place of [`Train::unique_key`].
    pub fn unique(mut self, key: impl Into<String>) -> Self {
        self.order.unique_key = Some(key.into());
        self
    }

    /// Makes the call safe to repeat: for a day, and while the job is unfinished, the same principal
    /// gets the same job for this key. A unique key still holds beside it.
    pub fn idempotency_key(mut self, key: impl Into<String>) -> Self {
        self.order.idempotency_key = Some(key.into());
        self
    }

    /// Has the job's output saved, and gives a handle with which to wait for it.
    pub fn awaitable(self) -> QueueRequest<Output, JobHandle<Output>> {
        self.saving_output(|mut receipt, handle| receipt.jobs.pop().map(handle))
    }
}

impl<Output> QueueRequest<Output, Vec<Job>> {
    /// Has the jobs' outputs saved, and gives handles with which to wait for them.
    pub fn awaitable(self) -> QueueRequest<Output, Vec<JobHandle<Output>>> {
        self.saving_output(|receipt, handle| Some(receipt.jobs.into_iter().map(handle).collect()))
    }
}

impl<Output> QueueRequest<Output, Batch> {
    /// Accepts a batch of no jobs, which finishes at once. Without this, that is taken for a mistake.
    pub fn allow_empty(mut self) -> Self {
        self.order.allows_empty = true;
        self
    }

    /// Has the jobs' outputs saved, for `Trax::batch_outputs`.
    pub fn save_outputs(mut self) -> Self {
        self.order.saves_output = true;
        self
    }

    /// Queues this job once, when every job of the batch has completed, become a dead letter or been
    /// cancelled. It finds the counts in [`Context::batch`](crate::Context::batch).
    pub fn follow_up<T: Train>(mut self, input: T) -> Self {
        self.order.follow_up = Some((TrainKey::of::<T>(), Input::Typed(Box::new(input))));
        self
    }
}

impl<Output: 'static, Queued: 'static> IntoFuture for QueueRequest<Output, Queued> {
    type Output = Result<Queued, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send(None))
    }
}

impl<Output, Queued> fmt::Debug for QueueRequest<Output, Queued> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueueRequest").finish_non_exhaustive()
    }
}
