//! Requests to run or queue a train, as the handle and the context hand them out.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::completed::Completed;
use crate::context::Context;
use crate::error::Error;
use crate::gateway::{Activation, Caller, Due, Gateway, Input, QueueOrder, RunOrder, TrainKey};
use crate::ids::Job;
use crate::principal::Principal;
use crate::standalone::{Inline, downcast};
use crate::train::Train;
use crate::transaction::{CallerConnection, Transaction};

/// Bounds a train that runs itself.
const MAX_DEPTH: usize = 64;

/// A direct run. Await it for the train's output.
///
/// Once the run has begun it goes on, and is recorded, even if this future is dropped.
#[must_use = "nothing runs until this is awaited"]
pub struct RunRequest<Output> {
    gateway: Arc<dyn Gateway>,
    order: RunOrder,
    parent: Option<Context>,
    output: PhantomData<fn() -> Output>,
}

impl<Output: 'static> RunRequest<Output> {
    /// Sets on whose behalf the train runs.
    pub fn principal(mut self, principal: Principal) -> Self {
        self.order.caller.principal = Some(Arc::new(principal));
        self
    }

    /// Cancels the run when `token` fires.
    pub fn cancel_on(mut self, token: CancellationToken) -> Self {
        self.order.cancel_on.push(token);
        self
    }

    /// Runs the train, and returns the ids of its record with the output.
    pub async fn with_ids(mut self) -> Result<Completed<Output>, Error> {
        if self.order.caller.depth > MAX_DEPTH {
            return Err(Error::LimitReached { what: "nested child runs", limit: MAX_DEPTH });
        }
        self.order.parent_hold = self.parent.map(|parent| parent.hold_for_child());
        self.gateway.run(self.order).await?.try_map(downcast)
    }

    fn new(gateway: Arc<dyn Gateway>, train: TrainKey, input: Input) -> Self {
        let order = RunOrder {
            train,
            input,
            caller: Caller::default(),
            cancel_on: Vec::new(),
            parent_hold: None,
        };
        Self { gateway, order, parent: None, output: PhantomData }
    }
}

impl<Output: 'static> IntoFuture for RunRequest<Output> {
    type Output = Result<Output, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { Ok(self.with_ids().await?.output) })
    }
}

/// One job or many, about to be queued. Await it to store them, all or none.
///
/// When that returns `Ok`, the jobs are durable and will run at least once.
#[must_use = "nothing is queued until this is awaited"]
pub struct QueueRequest<Queued = Job> {
    gateway: Arc<dyn Gateway>,
    order: QueueOrder,
    shape: fn(Vec<Job>) -> Option<Queued>,
}

impl<Queued> QueueRequest<Queued> {
    /// From 0 to 31. Higher goes first, then older.
    pub fn priority(mut self, priority: i32) -> Self {
        self.order.priority = Some(priority);
        self
    }

    /// Holds the job back for this long.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.order.due = Due::After(delay);
        self
    }

    /// Holds the job back until this time, by the database's clock. A time in the past means now.
    pub fn at(mut self, time: impl Into<DateTime<Utc>>) -> Self {
        self.order.due = Due::At(time.into());
        self
    }

    /// Sets on whose behalf the train will run.
    pub fn principal(mut self, principal: Principal) -> Self {
        self.order.caller.principal = Some(Arc::new(principal));
        self
    }

    /// Queues inside the caller's transaction, so that the job exists if and only if that commits.
    pub async fn tx(self, transaction: &mut impl Transaction) -> Result<Queued, Error> {
        self.send(Some(transaction.caller_connection())).await
    }

    async fn send(self, connection: Option<CallerConnection<'_>>) -> Result<Queued, Error> {
        (self.shape)(self.gateway.queue(self.order, connection).await?).ok_or(Error::Stopped)
    }

    fn new(
        gateway: Arc<dyn Gateway>,
        train: TrainKey,
        inputs: Vec<Input>,
        shape: fn(Vec<Job>) -> Option<Queued>,
    ) -> Self {
        let order =
            QueueOrder { train, inputs, caller: Caller::default(), priority: None, due: Due::NOW };
        Self { gateway, order, shape }
    }
}

impl<Queued: 'static> IntoFuture for QueueRequest<Queued> {
    type Output = Result<Queued, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send(None))
    }
}

impl<Output> fmt::Debug for RunRequest<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunRequest").finish_non_exhaustive()
    }
}

impl<Queued> fmt::Debug for QueueRequest<Queued> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueueRequest").finish_non_exhaustive()
    }
}

/// Makes the requests that go through one gateway.
#[derive(Clone)]
#[doc(hidden)]
pub struct Requests(pub Arc<dyn Gateway>);

impl Requests {
    pub fn run<T: Train>(self, input: T) -> RunRequest<T::Output> {
        RunRequest::new(self.0, key::<T>(), Input::Typed(Box::new(input)))
    }

    pub fn run_by_name(self, train: String, input: Value) -> RunRequest<Value> {
        RunRequest::new(self.0, TrainKey::Name(train), Input::Json(input))
    }

    pub fn queue<T: Train>(self, input: T) -> QueueRequest {
        QueueRequest::new(self.0, key::<T>(), vec![Input::Typed(Box::new(input))], |mut jobs| {
            jobs.pop()
        })
    }

    pub fn queue_by_name(self, train: String, input: Value) -> QueueRequest {
        QueueRequest::new(self.0, TrainKey::Name(train), vec![Input::Json(input)], |mut jobs| {
            jobs.pop()
        })
    }

    pub fn queue_many<T: Train>(
        self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<Vec<Job>> {
        let inputs = inputs.into_iter().map(|input| Input::Typed(Box::new(input))).collect();
        QueueRequest::new(self.0, key::<T>(), inputs, Some)
    }
}

fn key<T: Train>() -> TrainKey {
    TrainKey::of::<T>(T::NAME)
}

/// Child trains. They inherit the principal, and their records name this execution as the parent.
impl Context {
    /// Runs a child train and waits for its output. It is cancelled with this run.
    pub fn run<T: Train>(&self, input: T) -> RunRequest<T::Output> {
        let mut request = self.requests::<T>().run(input);
        request.order.caller = self.as_caller();
        request.parent = Some(self.clone());
        request.cancel_on(self.cancellation_token().clone())
    }

    /// Queues a child job at once. It stays queued whatever becomes of this run.
    pub fn queue<T: Train>(&self, input: T) -> QueueRequest {
        self.adopt(self.requests::<T>().queue(input))
    }

    /// Queues many child jobs, all or none.
    pub fn queue_many<T: Train>(
        &self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<Vec<Job>> {
        self.adopt(self.requests::<T>().queue_many(inputs))
    }

    /// Queues a dormant dependent of this run's manifest, with this input in place of its own.
    ///
    /// It is skipped with a warning, and `None` returned, if it is already active, has an open
    /// dead letter or is disabled. Any manifest other than a dormant child is an error.
    pub async fn activate<T: Train>(
        &self,
        manifest: impl Into<String>,
        input: T,
    ) -> Result<Option<Job>, Error> {
        Ok(self.activate_many([(manifest.into(), input)]).await?.pop().flatten())
    }

    /// [`activate`](Self::activate) for each id and input. After an error none is queued.
    pub fn activate_many<T: Train>(
        &self,
        children: impl IntoIterator<Item = (impl Into<String>, T)>,
    ) -> BoxFuture<'static, Result<Vec<Option<Job>>, Error>> {
        let children = children
            .into_iter()
            .map(|(id, input)| (id.into(), Input::Typed(Box::new(input))))
            .collect();
        let order = Activation {
            train: key::<T>(),
            execution: self.execution_id(),
            manifest: self.manifest_id(),
            children,
        };
        let Requests(gateway) = self.requests::<T>();
        Box::pin(async move { gateway.activate(order).await })
    }

    fn adopt<Queued>(&self, mut request: QueueRequest<Queued>) -> QueueRequest<Queued> {
        request.order.caller = self.as_caller();
        request
    }

    fn requests<T: Train>(&self) -> Requests {
        let environment = self.environment();
        Requests(
            environment
                .gateway
                .clone()
                .unwrap_or_else(|| Arc::new(Inline::to::<T>(Arc::clone(environment)))),
        )
    }
}
