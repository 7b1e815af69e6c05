//! The handle on a running Trax.

pub(crate) mod batch_outputs;
pub(crate) mod builder;
pub(crate) mod dead_letters;
mod flow;
pub(crate) mod operator;
mod os_signal;
mod own_handle;
mod pools;
pub(crate) mod runner;
pub(crate) mod scheduler;
mod workflows;

use std::fmt;
use std::sync::Arc;

use actix::Addr;
use futures_util::TryFutureExt;
use serde::Serialize;
use serde_json::Value;
use trax_engine::__internal::effects::topic_message;
use trax_engine::__internal::request::Requests;
use trax_engine::__internal::store::Count;
use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::__internal::train::Registry;
use trax_engine::{
    Batch, Diagnosis, EffectSwitches, Error, Execution, ExecutionFilter, ExecutionId, Health, Job,
    JobHandle, JobId, LogEntry, Node, NodeId, Parameters, QueueRequest, QueueStatus, RunRequest,
    StoreError, Train,
};

use crate::event_bus::events::Events;
use crate::event_bus::subscriber::{Interest, Subscription};
use crate::outcomes::metrics;
use crate::supervisor::checkup;
use crate::supervisor::running::{HandleParts, Running};
use crate::train_bus::TrainBus;

/// A running Trax. Clones are cheap and share it.
///
/// Call [`shutdown`](Self::shutdown) before the process ends. Dropping the last clone begins one
/// too, but nothing waits for it.
///
/// ```
/// # use {std::time::Duration, trax_actors::*, trax_engine::*};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Ping;
/// # impl Train for Ping { const NAME: &str = "ping"; type Output = (); fn route() -> Route<Self> { chain![] } }
/// # #[tokio::main] async fn main() -> Result<(), Error> {
/// let trax = Trax::builder().database("sqlite::memory:").train::<Ping>().start().await?;
/// trax.run(Ping).await?;
/// trax.queue(Ping).awaitable().await?.output(Duration::from_secs(30)).await?;
/// trax.shutdown().await
/// # }
/// ```
#[derive(Clone)]
pub struct Trax(Arc<Running>);

/// Running and queueing.
impl Trax {
    /// Runs a train now, in this process, and gives its output. A direct run is recorded but not retried.
    pub fn run<T: Train>(&self, input: T) -> RunRequest<T::Output> {
        self.requests().run(input)
    }

    /// [`run`](Self::run), by the train's name and with JSON in and out.
    pub fn run_by_name(&self, train: impl Into<String>, input: Value) -> RunRequest<Value> {
        self.requests().run_by_name(train.into(), input)
    }

    /// Queues a job for any process with workers.
    pub fn queue<T: Train>(&self, input: T) -> QueueRequest<T::Output> {
        self.requests().queue(input)
    }

    /// [`queue`](Self::queue), by the train's name and with a JSON input.
    pub fn queue_by_name(&self, train: impl Into<String>, input: Value) -> QueueRequest<Value> {
        self.requests().queue_by_name(train.into(), input)
    }

    /// Queues many jobs, all or none. They come back in the order given.
    pub fn queue_many<T: Train>(
        &self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<T::Output, Vec<Job>> {
        self.requests().queue_many(inputs)
    }

    /// Queues many jobs as one batch, all or none. Its progress can be read, and a job can follow it.
    pub fn queue_batch<T: Train>(
        &self,
        inputs: impl IntoIterator<Item = T>,
    ) -> QueueRequest<T::Output, Batch> {
        self.requests().queue_batch(inputs)
    }

    /// A handle on a job of train `T` that any process has queued.
    pub fn job<T: Train>(&self, id: JobId) -> JobHandle<T::Output> {
        self.requests().job::<T>(id)
    }

    /// Sends a message of up to 1 MiB to those who subscribe to `topic`, in any process.
    pub fn publish(&self, topic: &str, message: &impl Serialize) -> Result<(), Error> {
        topic_message(topic, message).map(|json| self.parts().events.publish_on_topic(topic, json))
    }

    /// The actor that takes [`Run`](crate::Run) and [`Queue`](crate::Queue) messages.
    pub fn bus(&self) -> Addr<TrainBus> {
        self.parts().bus.clone()
    }

    /// Cancels a job, wherever it is. False if it is unknown or has finished.
    ///
    /// A waiting job ends at once. A running one has its token fired, and its future dropped after
    /// the grace period; if it gets to the end of its chain first, it has completed. There is no retry.
    /// A workflow ends only after its children have, and its undos.
    pub async fn cancel(&self, job: JobId) -> Result<bool, Error> {
        let recorder = Arc::clone(&self.parts().recorder);
        self.call(async move |_| Ok(recorder.cancel_jobs(&[job]).await? > 0)).await
    }

    /// [Cancels](Self::cancel) the unfinished jobs that have this tag now, and says how many.
    pub async fn cancel_tagged(&self, tag: &str) -> Result<usize, Error> {
        let (recorder, tag) = (Arc::clone(&self.parts().recorder), tag.to_owned());
        self.call(async move |store| {
            let Some(&newest) = store.tagged(&tag, None).await?.first() else { return Ok(0) };
            let (mut count, mut after) = (0, None);
            // Oldest first, since a parent whose child is cancelled before it would fail.
            while let executions @ [.., last] =
                &store.tagged_between(&tag, after, newest).await?[..]
            {
                count +=
                    recorder.cancel_jobs(&store.cancellable_jobs_of(executions).await?).await?;
                after = Some(*last);
            }
            Ok(count)
        })
        .await
    }
}

/// Records.
impl Trax {
    /// A page of executions, newest first.
    pub async fn executions(&self, filter: ExecutionFilter) -> Result<Vec<Execution>, Error> {
        self.call(async move |store| store.executions(&filter).await).await
    }

    /// How many executions match, whatever the filter's limit.
    pub async fn count_executions(&self, filter: ExecutionFilter) -> Result<u64, Error> {
        self.call(async move |store| Ok(store.count_executions(&filter).await?)).await
    }

    /// One execution.
    pub async fn execution(&self, id: ExecutionId) -> Result<Option<Execution>, Error> {
        self.call(async move |store| Ok(store.execution(id).await?)).await
    }

    /// The saved input and output of an execution.
    pub async fn parameters(&self, id: ExecutionId) -> Result<Option<Parameters>, Error> {
        let (registry, effects) = (self.parts().registry.clone(), self.parts().effects.clone());
        let is_saved =
            move |name: &str| registry.get(name).is_some_and(|train| effects.saves(train));
        self.call(async move |store| Ok(store.parameters(id, is_saved).await?)).await
    }

    /// The stored `tracing` events of an execution, oldest first.
    pub async fn logs(&self, id: ExecutionId) -> Result<Vec<LogEntry>, Error> {
        self.call(async move |store| Ok(store.logs(id).await?)).await
    }

    /// The live processes that share the database, oldest first.
    pub async fn nodes(&self) -> Result<Vec<Node>, Error> {
        self.call(async move |store| Ok(store.nodes().await?)).await
    }

    /// The unfinished jobs of each train that has any or is paused, and whether a worker knows that train.
    pub async fn queues(&self) -> Result<Vec<QueueStatus>, Error> {
        self.call(async move |store| Ok(store.queues().await?)).await
    }

    /// All that keeps this process or its cluster from its work, each with what to do about it. It takes three seconds at most.
    pub async fn diagnose(&self) -> Diagnosis {
        let checkup = Arc::clone(&self.parts().checkup);
        let diagnosis = self.call(async move |_| Ok(checkup.diagnose().await)).await;
        diagnosis.unwrap_or_else(|_| Diagnosis::new(vec![checkup::shutting_down()]))
    }

    /// Counts failures and dead letters. It fails if the database cannot be reached.
    pub async fn health(&self) -> Result<Health, Error> {
        self.call(async move |store| Ok(store.health().await?)).await
    }

    /// Sets the gauges of the `metrics` facade from the database. It reads the whole queue, so call it
    /// every few seconds at most. The Prometheus route does it for each scrape.
    pub async fn sample_metrics(&self) -> Result<(), Error> {
        checkup::set_gauges(&self.diagnose().await);
        let registry = Arc::clone(&self.parts().registry);
        self.call(async move |store| Ok(metrics::sample(&store, &registry).await?)).await
    }

    /// The lifecycle events of this process from now on.
    pub fn events(&self) -> Events {
        self.parts().events.stream(self.parts().shutdown.closed.clone())
    }

    /// The id of this process among the [`nodes`](Self::nodes). It changes if the process loses its lease.
    pub fn node_id(&self) -> NodeId {
        self.parts().lease.node()
    }
}

/// Stopping.
impl Trax {
    /// Stops taking jobs, waits up to the shutdown timeout for those that are running, and puts
    /// the rest back without charging them an attempt.
    pub async fn shutdown(&self) -> Result<(), Error> {
        self.parts().shutdown.closing.cancel();
        let mut left_behind = self.0.left_behind.clone();
        match *left_behind.wait_for(Option::is_some).await.map_err(|_| Error::Stopped)? {
            Some(runs @ 1..) => Err(Error::shutdown_incomplete(runs)),
            _ => Ok(()),
        }
    }

    /// Waits for SIGTERM, Ctrl-C or another call of [`shutdown`](Self::shutdown), then shuts down.
    ///
    /// The signals are caught from this call on, and no longer end the process by themselves.
    pub fn shutdown_on_signal(&self) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let signal = {
            let _engine = self.parts().engine.enter();
            (!self.parts().shutdown.closing.is_cancelled()).then(os_signal::listen)
        };
        let trax = self.clone();
        async move {
            if let Some(signal) = signal {
                trax.parts()
                    .shutdown
                    .closing
                    .run_until_cancelled(signal.map_err(Error::Runtime)?)
                    .await;
            }
            trax.shutdown().await
        }
    }
}

/// For the crates that serve a Trax.
#[doc(hidden)]
impl Trax {
    /// The trains that were registered.
    pub fn __registry(&self) -> &Registry {
        &self.parts().registry
    }

    /// A service that the builder was given.
    pub fn __service<T: 'static>(&self) -> Option<&T> {
        self.parts().services.get::<trax_engine::Service<T>>().map(|service| &**service)
    }

    /// The effects as the builder set them, whatever operators have switched since.
    pub fn __built_effects(&self) -> EffectSwitches {
        self.parts().effects.as_built()
    }

    /// Reads from the store, on the runtime that owns its connections.
    pub async fn __read<T, F>(&self, read: impl FnOnce(Arc<dyn Store>) -> F) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, StoreError>> + Send + 'static,
    {
        self.call(|store| read(store).err_into()).await
    }

    /// Has everything that waits for news look now.
    pub fn __wake(&self) {
        self.parts().wakeups.wake_all();
    }

    /// Has one part of this process look for work now.
    pub fn __wake_for(&self, wakeup: Wakeup) {
        self.parts().wakeups.wake(wakeup);
    }

    /// Whether this process holds a job, or is claiming one.
    pub fn __has_runs(&self) -> bool {
        !self.parts().shutdown.runs.is_empty()
    }

    /// A token that fires when the subscriptions end.
    pub fn __feed_closed(&self) -> tokio_util::sync::CancellationToken {
        self.parts().events.closed()
    }

    /// Starts to receive other processes' events, ahead of the first subscription.
    pub fn __start_receiving(&self) {
        self.parts().events.start_receiving();
    }

    /// Subscribes to events or to a topic, from any process.
    pub fn __subscribe(&self, interest: Interest) -> Subscription {
        self.parts().events.subscribe(interest)
    }

    /// The output of an execution as JSON, if it was saved.
    pub async fn __saved_output(&self, id: ExecutionId) -> Result<Option<String>, Error> {
        self.call(async move |store| Ok(store.saved_output(id).await?)).await
    }

    /// Counts executions, or estimates when there are too many to count quickly.
    pub async fn __count_quickly(&self, filter: ExecutionFilter) -> Result<Count, Error> {
        self.call(async move |store| Ok(store.count_executions_quickly(&filter).await?)).await
    }
}

impl Trax {
    pub(crate) fn new(running: Running) -> Self {
        Self(Arc::new(running))
    }

    /// Does database work on the engine's runtime, to its end even if the caller stops waiting.
    pub(crate) async fn call<T, F>(
        &self,
        work: impl FnOnce(Arc<dyn Store>) -> F,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let HandleParts { store, engine, shutdown, .. } = self.parts();
        if shutdown.closed.is_cancelled() {
            return Err(Error::Stopped);
        }
        shutdown
            .calls
            .spawn_on(work(Arc::clone(store)), engine)
            .await
            .map_err(|_| Error::Stopped)?
    }

    /// The same for a change that others must act on. If it succeeds, every process is woken.
    async fn change<T, F>(
        &self,
        wakes: &'static [Wakeup],
        change: impl FnOnce(Arc<dyn Store>) -> F,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let wakeups = Arc::clone(&self.parts().wakeups);
        let wake = move |_: &T| wakes.iter().for_each(|wakeup| wakeups.send(*wakeup));
        self.call(|store| change(store).inspect_ok(wake)).await
    }

    pub(crate) fn parts(&self) -> &HandleParts {
        &self.0.parts
    }

    fn requests(&self) -> Requests {
        self.parts().requests.clone()
    }
}

impl fmt::Debug for Trax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trax").field("node_id", &self.node_id()).finish_non_exhaustive()
    }
}
