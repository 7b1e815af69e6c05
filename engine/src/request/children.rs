//! The requests that a junction makes.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::Serialize;

use super::{QueueRequest, Requests, RunRequest, SignalRequest};
use crate::chain::codec;
use crate::chain::context::Context;
use crate::chain::gateway::{Activation, Caller, Input, TrainKey};
use crate::chain::signal::Signal;
use crate::error::Error;
use crate::model::address::Addressee;
use crate::model::batch::Batch;
use crate::model::ids::Job;
use crate::train::definition::Train;
use crate::train::standalone::Inline;

/// Child trains. They inherit the principal and the tags, and their records name this execution as the parent.
impl Context {
    /// Runs a child train and waits for its output. It is cancelled with this run.
    ///
    /// In a queued job, a later attempt that runs a child with the same input from the same junction gets the same
    /// idempotency keys in it, and the values of its checkpoints.
    pub fn run<T: Train>(&self, input: T) -> RunRequest<T::Output> {
        let inheritance = self.bequeath(|| identity(T::NAME, &input));
        let mut request = self.requests::<T>().run(input);
        request.order.caller = Caller { inheritance, ..self.as_caller() };
        request.parent = Some(self.clone());
        request.cancel_on(self.cancellation_token().clone())
    }

    /// Queues a child job at once. It stays queued whatever becomes of this run.
    pub fn queue<T: Train>(&self, input: T) -> QueueRequest<T::Output> {
        self.adopt(self.requests::<T>().queue(input))
    }

    /// Queues many child jobs, all or none.
    pub fn queue_many<T: Train>(
        &self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<T::Output, Vec<Job>> {
        self.adopt(self.requests::<T>().queue_many(inputs))
    }

    /// Queues child jobs as a batch.
    pub fn queue_batch<T: Train>(
        &self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<T::Output, Batch> {
        self.adopt(self.requests::<T>().queue_batch(inputs))
    }

    /// Sends a signal to a job at once, whatever becomes of this run. Its sender is this run's principal.
    ///
    /// In a queued job, a later attempt that sends the same signal from the same junction sends nothing.
    pub fn signal<S: Signal>(&self, to: impl Into<Addressee>, signal: S) -> SignalRequest {
        let gateway = self.environment().gateway.clone();
        let to = to.into();
        let call = self
            .bequeath(|| identity(&format!("signal {} to {}", S::NAME, to.identity()), &signal));
        let mut request = SignalRequest::new(gateway, to, S::NAME.to_owned(), &signal);
        request.sender = self.as_caller().principal;
        call.into_iter()
            .fold(request, |request, call| request.idempotency_key(call.seed.to_string()))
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
            train: TrainKey::of::<T>(),
            execution: self.execution_id(),
            manifest: self.manifest_id(),
            tags: self.tags().to_vec(),
            children,
        };
        let Requests(gateway) = self.requests::<T>();
        Box::pin(async move { gateway.activate(order).await })
    }

    fn adopt<Output, Queued>(
        &self,
        mut request: QueueRequest<Output, Queued>,
    ) -> QueueRequest<Output, Queued> {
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

/// A child's train and input, or the like of a signal. The keys are sorted, since a map may give them in another order each time.
fn identity(name: &str, input: &impl Serialize) -> Option<String> {
    let json = codec::encode(input, usize::MAX).ok()?;
    let sorted = serde_json::from_str(&json).map(|mut value: serde_json::Value| {
        value.sort_all_objects();
        value.to_string()
    });
    Some(format!("{name}\0{}", sorted.unwrap_or(json)))
}
