//! The messages that users send to the [`TrainBus`].

use actix::prelude::*;
use serde_json::Value;
use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::request::Requests;
use trax_engine::{Error, Job, Train};

use super::TrainBus;
use super::reply::Reply;

/// Runs a train now, and answers with its output. [`Trax::run`](crate::Trax::run) does the same and has options.
#[derive(Clone, Debug)]
pub struct Run<T>(pub T);

/// Queues a job, and answers once it is durable. [`Trax::queue`](crate::Trax::queue) does the same and has options.
#[derive(Clone, Debug)]
pub struct Queue<T>(pub T);

/// [`Run`], by the train's name and with JSON in and out.
#[derive(Clone, Debug)]
pub struct RunByName {
    train: String,
    input: Value,
}

/// [`Queue`], by the train's name and with a JSON input.
#[derive(Clone, Debug)]
pub struct QueueByName {
    train: String,
    input: Value,
}

impl RunByName {
    /// The message for the train with this name.
    pub fn new(train: impl Into<String>, input: Value) -> Self {
        Self { train: train.into(), input }
    }
}

impl QueueByName {
    /// The message for the train with this name.
    pub fn new(train: impl Into<String>, input: Value) -> Self {
        Self { train: train.into(), input }
    }
}

impl<T: Train> Message for Run<T> {
    type Result = Result<T::Output, Error>;
}

impl<T: Train> Message for Queue<T> {
    type Result = Result<Job, Error>;
}

impl Message for RunByName {
    type Result = Result<Value, Error>;
}

impl Message for QueueByName {
    type Result = Result<Job, Error>;
}

impl<T: Train> Handler<Run<T>> for TrainBus {
    type Result = Reply<T::Output>;

    fn handle(&mut self, Run(input): Run<T>, _: &mut Context<Self>) -> Self::Result {
        self.answer(|requests| requests.run(input))
    }
}

impl<T: Train> Handler<Queue<T>> for TrainBus {
    type Result = Reply<Job>;

    fn handle(&mut self, Queue(input): Queue<T>, _: &mut Context<Self>) -> Self::Result {
        self.answer(|requests| requests.queue(input))
    }
}

impl Handler<RunByName> for TrainBus {
    type Result = Reply<Value>;

    fn handle(&mut self, message: RunByName, _: &mut Context<Self>) -> Self::Result {
        self.answer(|requests| requests.run_by_name(message.train, message.input))
    }
}

impl Handler<QueueByName> for TrainBus {
    type Result = Reply<Job>;

    fn handle(&mut self, message: QueueByName, _: &mut Context<Self>) -> Self::Result {
        self.answer(|requests| requests.queue_by_name(message.train, message.input))
    }
}

impl TrainBus {
    /// Checking an input calls its serde code, which must not run on the actors' thread.
    fn answer<T, R>(&self, request: impl FnOnce(Requests) -> R) -> Reply<T>
    where
        T: Send + 'static,
        R: IntoFuture<Output = Result<T, Error>, IntoFuture: Send + 'static>,
    {
        let (request, place) = (request(self.requests.clone()).into_future(), self.take_place());
        let user = self.user.clone();
        Reply::while_awaited(async move {
            let _place = place?;
            AbortOnDropHandle::new(user.spawn(request)).await.unwrap_or(Err(Error::Stopped))
        })
    }
}
