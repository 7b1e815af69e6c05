//! Requests to run a train now.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use crate::chain::context::Context;
use crate::chain::gateway::{Gateway, Input, RunOrder, TrainKey};
use crate::error::Error;
use crate::model::completed::Completed;
use crate::model::principal::Principal;
use crate::model::trace::TraceContext;
use crate::train::standalone::downcast;

/// How deep child runs may nest, which stops a train that runs itself without end.
const MAX_DEPTH: usize = 64;

/// A direct run. Await it for the train's output.
///
/// Once the run has begun it goes on, and is recorded, even if this future is dropped.
#[must_use = "nothing runs until this is awaited"]
pub struct RunRequest<Output> {
    gateway: Arc<dyn Gateway>,
    pub(super) order: RunOrder,
    pub(super) parent: Option<Context>,
    output: PhantomData<fn() -> Output>,
}

impl<Output: 'static> RunRequest<Output> {
    /// Sets on whose behalf the train runs.
    pub fn principal(mut self, principal: Principal) -> Self {
        self.order.caller.principal = Some(Arc::new(principal));
        self
    }

    /// Adds a tag to those of the [input](crate::Train::tags).
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.order.caller.tags.push(tag.into());
        self
    }

    /// Sets the trace that the run is part of, in place of the current span's.
    pub fn trace_context(mut self, trace: TraceContext) -> Self {
        self.order.caller.set_trace(trace);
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

    pub(super) fn new(gateway: Arc<dyn Gateway>, train: TrainKey, input: Input) -> Self {
        Self { gateway, order: RunOrder::new(train, input), parent: None, output: PhantomData }
    }
}

impl<Output: 'static> IntoFuture for RunRequest<Output> {
    type Output = Result<Output, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { Ok(self.with_ids().await?.output) })
    }
}

impl<Output> fmt::Debug for RunRequest<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunRequest").finish_non_exhaustive()
    }
}
