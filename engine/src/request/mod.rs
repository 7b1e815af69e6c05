//! Requests to run or queue a train, as the handle and the context hand them out.

mod children;
mod handle;
mod queue;
mod run;
pub(crate) mod signal;

use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

pub use self::handle::JobHandle;
pub use self::queue::QueueRequest;
pub use self::run::RunRequest;
pub use self::signal::SignalRequest;
use crate::chain::gateway::{Gateway, Input, QueueOrder, TrainKey};
use crate::model::address::Addressee;
use crate::model::batch::Batch;
use crate::model::ids::{Job, JobId};
use crate::train::definition::Train;

/// Makes the requests that go through one gateway.
#[derive(Clone)]
#[doc(hidden)]
pub struct Requests(pub Arc<dyn Gateway>);

impl Requests {
    /// A direct run. Like every request here, it does nothing until it is awaited.
    pub fn run<T: Train>(self, input: T) -> RunRequest<T::Output> {
        RunRequest::new(self.0, TrainKey::of::<T>(), Input::Typed(Box::new(input)))
    }

    /// A direct run of the train with this name, with its input and output as JSON.
    pub fn run_by_name(self, train: String, input: Value) -> RunRequest<Value> {
        RunRequest::new(self.0, TrainKey::Name(train), Input::Json(input))
    }

    /// One job, with the train's own settings unless the request changes them.
    pub fn queue<T: Train>(self, input: T) -> QueueRequest<T::Output> {
        QueueRequest::new(self.0, order([input]), |mut receipt, _| receipt.jobs.pop())
    }

    /// One job of the train with this name, with its input as JSON.
    pub fn queue_by_name(self, train: String, input: Value) -> QueueRequest<Value> {
        let order = QueueOrder::new(TrainKey::Name(train), vec![Input::Json(input)]);
        QueueRequest::new(self.0, order, |mut receipt, _| receipt.jobs.pop())
    }

    /// A job for each input, stored all or none.
    pub fn queue_many<T: Train>(
        self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<T::Output, Vec<Job>> {
        QueueRequest::new(self.0, order(inputs), |receipt, _| Some(receipt.jobs))
    }

    /// A job for each input, counted as a batch that can have a follow-up.
    pub fn queue_batch<T: Train>(
        self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<T::Output, Batch> {
        QueueRequest::new(self.0, QueueOrder { is_batch: true, ..order(inputs) }, |receipt, _| {
            receipt.batch
        })
    }

    /// A signal with this name. Whoever carries the request out checks that the payload fits.
    pub fn signal(self, to: Addressee, name: String, payload: &impl Serialize) -> SignalRequest {
        SignalRequest::new(Some(self.0), to, name, payload)
    }

    /// A handle on a job that was queued earlier. The id is not checked until the output is asked for.
    pub fn job<T: Train>(self, id: JobId) -> JobHandle<T::Output> {
        JobHandle::new(self.0, TrainKey::of::<T>(), id, false)
    }
}

fn order<T: Train>(inputs: impl IntoIterator<Item = T>) -> QueueOrder {
    QueueOrder::new(
        TrainKey::of::<T>(),
        inputs.into_iter().map(|input| Input::Typed(Box::new(input))).collect(),
    )
}
