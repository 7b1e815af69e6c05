//! Checks a request on the caller's own thread, and passes it to the [`TrainBus`].

use std::sync::Arc;
use std::time::Duration;

use actix::{Addr, Handler, Message};
use futures_util::future::BoxFuture;
use serde_json::Value;
use trax_engine::__internal::check;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::job::{Claim, JobExtras, NewJob};
use trax_engine::__internal::request::{
    Activation, AnyValue, Caller, CallerConnection, Gateway, QueueOrder, Receipt, RunOrder,
    SignalOrder, TrainKey,
};
use trax_engine::__internal::store::{JobResult, LatestAttempt};
use trax_engine::__internal::train::{Operation, Registry, TrainEntry};
use trax_engine::workflow::Sent;
use trax_engine::{Completed, Error, Job, JobId, Progress, TrainError, TrainState};

use super::Enqueue;
use super::TrainBus;
use super::acceptance::{Template, accept};
use super::direct::DirectRun;
use super::enqueue::{Activate, Enqueuer, SendSignal};
use super::limits::PlaceRequest;
use super::remote_run::{RemoteRun, RemoteRuns};
use super::vetting::vet;
use super::waiters::Waiters;
use crate::remote::runners::{RemoteRunner, RemoteRunners};
use crate::train_run::lending::{current_worker, lending};
use crate::train_run::log_writer::LogWriter;

pub(crate) struct BusGateway {
    pub(crate) bus: Addr<TrainBus>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) effects: Arc<Effects>,
    pub(crate) runners: Arc<RemoteRunners>,
    pub(crate) enqueuer: Arc<Enqueuer>,
    pub(crate) remote_runs: Arc<RemoteRuns>,
    pub(crate) waiters: Waiters,
    pub(crate) logs: Arc<LogWriter>,
}

impl Gateway for BusGateway {
    fn run(&self, mut order: RunOrder) -> BoxFuture<'_, Result<Completed<AnyValue>, Error>> {
        Box::pin(async move {
            let train = self.registry.find(&order.train)?;
            order.caller = self.traced(order.caller);
            let wants_json = matches!(order.train, TrainKey::Name(_));
            let completed = self.run_directly(train, order).await?;
            if wants_json {
                completed.try_map(|output| as_json(train, &output))
            } else {
                Ok(completed)
            }
        })
    }

    fn queue<'a>(
        &'a self,
        mut order: QueueOrder,
        connection: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Receipt, Error>> {
        Box::pin(async move {
            order.caller = self.traced(order.caller);
            let principal = order.caller.principal.clone();
            let submission = accept(&self.registry, order)?;
            vet(&self.registry, &submission, principal.as_deref()).await?;
            match connection {
                None => self.ask(Enqueue(submission)).await,
                // The one write that bypasses the bus, because the connection belongs to the caller's task.
                Some(connection) => self.enqueuer.enqueue_on(connection, submission).await,
            }
        })
    }

    fn signal<'a>(
        &'a self,
        order: SignalOrder,
        connection: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Sent, Error>> {
        Box::pin(async move {
            let takers = self.registry.takers(&order.name, &order.payload)?;
            match connection {
                None => self.ask(SendSignal { order, takers }).await,
                Some(connection) => self.enqueuer.signal_on(connection, &order, &takers).await,
            }
        })
    }

    fn output<'a>(
        &'a self,
        train: &'a TrainKey,
        job: JobId,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<Result<String, String>, Error>> {
        Box::pin(async move {
            let train = self.registry.find(train)?.name;
            match lending(job, self.waiters.wait(job, timeout)).await? {
                JobResult::Unfinished => Err(Error::still_waiting(job, timeout)),
                JobResult::Finished(attempt) if attempt.train == train => {
                    conclusion(train, *attempt)
                }
                _ => Err(Error::unknown_job(job, train)),
            }
        })
    }

    fn report(&self, claim: Claim, progress: Progress) {
        self.logs.update(claim, |status| status.progress = Some(progress));
    }

    fn activate(&self, order: Activation) -> BoxFuture<'_, Result<Vec<Option<Job>>, Error>> {
        Box::pin(async move {
            let train = self.registry.find(&order.train)?;
            let Some((first, _)) = order.children.first() else { return Ok(Vec::new()) };
            let outsider =
                || Error::invalid_activation(first.clone(), "this run belongs to no manifest");
            let parent = (order.manifest.ok_or_else(outsider)?, order.execution);
            let accept = |(id, input)| {
                let mut accepted = train.accept_for_later(&input)?;
                accepted.tags = check::tags_with(accepted.tags, &order.tags)?;
                Ok((id, accepted))
            };
            let children = order.children.into_iter().map(accept).collect::<Result<_, Error>>()?;
            self.ask(Activate { parent, train: train.name, children }).await
        })
    }
}

impl BusGateway {
    async fn run_directly(
        &self,
        train: &Arc<TrainEntry>,
        order: RunOrder,
    ) -> Result<Completed<AnyValue>, Error> {
        let RunOrder {
            input, mut caller, cancel_on, parent_hold, id, deadline, stays_here, ..
        } = order;
        if train.chain.needs_queue() {
            return Err(Error::must_be_queued(train.name));
        }
        let (input, json) = train.accept(input)?;
        caller.tags = check::tags_with(
            [caller.tags, train.tags_of(&input)?].concat(),
            &caller.inherited_tags,
        )?;
        let request = PlaceRequest { train: train.name, caller, cancel_on, runner: None };
        // A run that is cancelled before it has a runner's places stays here, to be recorded as cancelled.
        if let Some(runner) = self.runner_for(train).filter(|_| !stays_here)
            && let Some(places) = self
                .ask(PlaceRequest { runner: runner.direct_runs.clone(), ..request.clone() })
                .await?
        {
            let PlaceRequest { caller, cancel_on, .. } = request;
            let run = RemoteRun { json, caller, cancel_on, parent_hold, places };
            return self.remote_runs.send(runner, train, run).await;
        }
        let template = Template::new(train, &request.caller, false)?.job;
        let job = NewJob {
            id: id.unwrap_or(template.id),
            input: self.effects.saves(train).then_some(json),
            max_attempts: 1,
            extras: JobExtras { tags: request.caller.tags.clone(), ..JobExtras::default() }
                .to_json()
                .map(Arc::from),
            ..template
        };
        let (train, may_repeat) = (Arc::clone(train), id.is_some());
        self.ask(DirectRun {
            train,
            input,
            job,
            may_repeat,
            request,
            parent_hold,
            worker: current_worker(),
            deadline,
        })
        .await
    }

    /// The runner that takes this train's direct runs. A GraphQL query always runs here.
    fn runner_for(&self, train: &TrainEntry) -> Option<&Arc<RemoteRunner>> {
        let may_leave = train.exposure.operation != Some(Operation::Query);
        self.runners.of(train.name).find(|runner| may_leave && runner.direct_runs.is_some())
    }

    async fn ask<M, T>(&self, message: M) -> Result<T, Error>
    where
        TrainBus: Handler<M>,
        M: Message<Result = Result<T, Error>> + Send + 'static,
        T: Send + 'static,
    {
        self.bus.send(message).await.map_err(|_| Error::Stopped)?
    }

    /// A run or a job that is started within a span is part of that span's trace.
    fn traced(&self, mut caller: Caller) -> Caller {
        let is_inherited = caller.trace.is_none() || caller.inherits_trace;
        let current = self
            .effects
            .propagator
            .as_ref()
            .filter(|_| is_inherited)
            .and_then(|propagator| propagator.current());
        caller.trace = current.map(Arc::new).or(caller.trace);
        caller
    }
}

/// The output as JSON, or why there is none.
fn conclusion(
    train: &'static str,
    attempt: LatestAttempt,
) -> Result<Result<String, String>, Error> {
    match (attempt.state, attempt.failure) {
        (TrainState::Completed, _) => {
            let why = || {
                attempt
                    .output_omitted
                    .unwrap_or_else(|| "it was not saved; queue the job as `awaitable`".to_owned())
            };
            Ok(attempt.output.ok_or_else(why))
        }
        (TrainState::Failed, Some(failure)) => {
            Err(TrainError::new(train, attempt.job, failure.into()).into())
        }
        _ => Err(Error::Cancelled(attempt.job)),
    }
}

fn as_json(train: &TrainEntry, output: &AnyValue) -> Result<AnyValue, Error> {
    let invalid = |reason: String| Error::invalid_output(train.name, reason);
    let json =
        train.output.encode(output, usize::MAX).map_err(|error| invalid(error.to_string()))?;
    Ok(Box::new(serde_json::from_str::<Value>(&json).map_err(|error| invalid(error.to_string()))?))
}
