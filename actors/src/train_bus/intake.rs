//! Checks a request on the caller's own thread, and passes it to the [`TrainBus`].

use std::sync::Arc;

use actix::Addr;
use futures_util::future::BoxFuture;
use serde_json::Value;
use trax_engine::__internal::{
    Activation, AnyValue, Caller, CallerConnection, Due, Gateway, NewJob, QueueOrder, RunOrder,
    TrainEntry, TrainKey, check,
};
use trax_engine::{Completed, Error, Job, JobId};

use super::direct::DirectRun;
use super::{Activate, Enqueue, TrainBus, paired, signals_for};
use crate::shared::Shared;

const MAX_PRINCIPAL_BYTES: usize = 64 * 1024;

pub(crate) struct Intake {
    pub(crate) shared: Arc<Shared>,
    pub(crate) bus: Addr<TrainBus>,
}

impl Gateway for Intake {
    fn run(&self, order: RunOrder) -> BoxFuture<'_, Result<Completed<AnyValue>, Error>> {
        Box::pin(async move {
            let train = self.shared.registry.find(&order.train)?;
            let (input, json) = train.accept(order.input)?;
            let saved = self.shared.effects.saves(train).then_some(json);
            let job = NewJob { input: saved, max_attempts: 1, ..template(train, &order.caller)? };
            let run = DirectRun {
                train: Arc::clone(train),
                input,
                job,
                caller: order.caller,
                cancel_on: order.cancel_on,
                parent_hold: order.parent_hold,
            };
            let completed = self.bus.send(run).await.map_err(|_| Error::Stopped)??;
            match order.train {
                TrainKey::Type(..) => Ok(completed),
                TrainKey::Name(_) => completed.try_map(|output| as_json(train, &output)),
            }
        })
    }

    fn queue<'a>(
        &'a self,
        order: QueueOrder,
        connection: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Vec<Job>, Error>> {
        Box::pin(async move {
            let jobs = self.accept(order)?;
            match connection {
                Some(connection) => self.insert_for_caller(connection, jobs).await,
                None => self.bus.send(Enqueue(jobs)).await.map_err(|_| Error::Stopped)?,
            }
        })
    }

    fn activate(&self, order: Activation) -> BoxFuture<'_, Result<Vec<Option<Job>>, Error>> {
        Box::pin(async move {
            let train = self.shared.registry.find(&order.train)?;
            let Some((first, _)) = order.children.first() else { return Ok(Vec::new()) };
            let outsider = || Error::InvalidActivation {
                manifest: first.clone(),
                reason: "this run belongs to no manifest",
            };
            let parent = (order.manifest.ok_or_else(outsider)?, order.execution);
            let accept = |(id, input)| Ok((id, train.accept_for_later(&input)?));
            let children = order.children.into_iter().map(accept).collect::<Result<_, Error>>()?;
            self.bus
                .send(Activate { parent, train: train.name, children })
                .await
                .map_err(|_| Error::Stopped)?
        })
    }
}

impl Intake {
    fn accept(&self, order: QueueOrder) -> Result<Vec<NewJob>, Error> {
        let train = self.shared.registry.find(&order.train)?;
        let priority = order.priority.map_or(Ok(train.priority), check::priority)?;
        if let Due::After(delay) = order.due {
            check::delay("delay", delay)?;
        }
        let template = NewJob { priority, due: order.due, ..template(train, &order.caller)? };
        let job = |input| {
            Ok(NewJob {
                id: JobId::generate(),
                input: Some(train.accept_for_later(&input)?),
                ..template.clone()
            })
        };
        order.inputs.into_iter().map(job).collect()
    }

    /// The one write that bypasses the bus, because the connection belongs to the caller's task.
    async fn insert_for_caller(
        &self,
        connection: CallerConnection<'_>,
        jobs: Vec<NewJob>,
    ) -> Result<Vec<Job>, Error> {
        let Some(first) = jobs.first() else { return Ok(Vec::new()) };
        let signals = self.shared.signals.for_transaction(signals_for(&self.shared, first));
        let executions = self
            .shared
            .store
            .enqueue_for_caller(connection, &jobs.iter().collect::<Vec<_>>(), signals)
            .await?;
        Ok(paired(jobs.iter().map(|job| job.id), executions))
    }
}

fn template(train: &TrainEntry, caller: &Caller) -> Result<NewJob, Error> {
    let principal =
        caller.principal.as_ref().and_then(|principal| serde_json::to_string(principal).ok());
    if principal.as_ref().is_some_and(|json| json.len() > MAX_PRINCIPAL_BYTES) {
        return Err(Error::LimitReached {
            what: "bytes in a principal",
            limit: MAX_PRINCIPAL_BYTES,
        });
    }
    Ok(NewJob {
        id: JobId::generate(),
        train: train.name,
        input: None,
        priority: train.priority,
        is_exempt: train.is_exempt,
        due: Due::NOW,
        max_attempts: train.retry.max_attempts,
        parent: caller.parent,
        principal: principal.map(Arc::from),
        holder: None,
    })
}

fn as_json(train: &TrainEntry, output: &AnyValue) -> Result<AnyValue, Error> {
    let invalid = |reason: String| Error::InvalidOutput { train: train.name, reason };
    let json =
        train.output.encode(output, usize::MAX).map_err(|error| invalid(error.to_string()))?;
    Ok(Box::new(serde_json::from_str::<Value>(&json).map_err(|error| invalid(error.to_string()))?))
}
