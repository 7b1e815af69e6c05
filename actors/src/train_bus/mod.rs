//! The front door: every run and every job comes in here.

mod acceptance;
mod direct;
pub(crate) mod gateway;
mod limits;
pub(crate) mod messages;
mod remote_run;
mod reply;

use std::fmt;
use std::sync::Arc;

use actix::prelude::*;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use trax_engine::__internal::job::{NewJob, Submission};
use trax_engine::__internal::request::{AnyValue, Receipt, Requests};
use trax_engine::__internal::store::Wakeup;
use trax_engine::__internal::train::Accepted;
use trax_engine::{Completed, Error, ExecutionId, Job, ManifestId};

use self::direct::DirectRun;
use self::limits::{DirectRunLimits, PlaceRequest, Places};
use self::reply::Reply;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;
use crate::train_run::starter::RunStarter;

/// A mailbox has no limit, so this bounds what senders who do not wait can pile up.
const MAX_REQUESTS: usize = 100_000;

/// The actor that takes [`Run`](crate::Run) and [`Queue`](crate::Queue) messages. Get its address
/// from [`Trax::bus`](crate::Trax::bus).
pub struct TrainBus {
    starter: Arc<RunStarter>,
    requests: Requests,
    limits: Arc<DirectRunLimits>,
    places: Arc<Semaphore>,
}

impl Actor for TrainBus {
    type Context = Context<Self>;
}

impl Supervised for TrainBus {}

impl TrainBus {
    pub(crate) fn new(starter: Arc<RunStarter>, requests: Requests) -> Self {
        let limits = Arc::new(DirectRunLimits::new(&starter.recorder.shared));
        Self { starter, requests, limits, places: Arc::new(Semaphore::new(MAX_REQUESTS)) }
    }

    fn take_place(&self) -> Result<OwnedSemaphorePermit, Error> {
        if self.starter.recorder.shared.closed.is_cancelled() {
            return Err(Error::Stopped);
        }
        let full = |_| Error::limit_reached("requests in flight in one process", MAX_REQUESTS);
        Arc::clone(&self.places).try_acquire_owned().map_err(full)
    }
}

impl fmt::Debug for TrainBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrainBus").finish_non_exhaustive()
    }
}

impl Message for DirectRun {
    type Result = Result<Completed<AnyValue>, Error>;
}

impl Handler<DirectRun> for TrainBus {
    type Result = Reply<Completed<AnyValue>>;

    fn handle(&mut self, run: DirectRun, _: &mut Context<Self>) -> Self::Result {
        let (starter, limits, place) =
            (Arc::clone(&self.starter), Arc::clone(&self.limits), self.take_place());
        Reply::while_awaited(async move { run.carry_out(starter, &limits, place?).await })
    }
}

/// A run that goes to a runner asks only for its places.
impl Message for PlaceRequest {
    type Result = Result<Option<Places>, Error>;
}

impl Handler<PlaceRequest> for TrainBus {
    type Result = Reply<Option<Places>>;

    fn handle(&mut self, run: PlaceRequest, _: &mut Context<Self>) -> Self::Result {
        let (limits, place) = (Arc::clone(&self.limits), self.take_place());
        Reply::while_awaited(async move {
            let place = place?;
            Ok(limits.admit(&run).await?.map(|places| places.into_iter().chain([place]).collect()))
        })
    }
}

/// Checked jobs, to be stored all or none.
struct Enqueue(Submission);

impl Message for Enqueue {
    type Result = Result<Receipt, Error>;
}

impl Handler<Enqueue> for TrainBus {
    type Result = ResponseFuture<Result<Receipt, Error>>;

    fn handle(&mut self, Enqueue(jobs): Enqueue, _: &mut Context<Self>) -> Self::Result {
        let (recorder, place) = (Arc::clone(&self.starter.recorder), self.take_place());
        let tracked = recorder.shared.calls.token();
        Box::pin(async move {
            let _held = (place?, tracked);
            enqueue(&recorder, jobs).await
        })
    }
}

/// Dormant children to queue, as external ids and checked inputs.
struct Activate {
    parent: (ManifestId, ExecutionId),
    train: &'static str,
    children: Vec<(String, Accepted)>,
}

impl Message for Activate {
    type Result = Result<Vec<Option<Job>>, Error>;
}

impl Handler<Activate> for TrainBus {
    type Result = ResponseFuture<Result<Vec<Option<Job>>, Error>>;

    fn handle(
        &mut self,
        Activate { parent, train, children }: Activate,
        _: &mut Context<Self>,
    ) -> Self::Result {
        let shared = Arc::clone(&self.starter.recorder.shared);
        Box::pin(async move {
            let jobs = shared.store.activate(parent, train, &children).await?;
            for ((manifest, _), _) in children.iter().zip(&jobs).filter(|(_, job)| job.is_none()) {
                tracing::warn!(
                    manifest,
                    "not activated: it is already active, has an open dead letter or is disabled"
                );
            }
            shared.wakeups.send(Wakeup::Waiting);
            Ok(jobs)
        })
    }
}

async fn enqueue(recorder: &OutcomeRecorder, submission: Submission) -> Result<Receipt, Error> {
    let shared = &recorder.shared;
    let Some(train) = submission.jobs.first().map(|job| job.train) else {
        return Ok(Receipt::default());
    };
    let wakeups = wakeups_for(shared, &submission);
    let receipt = if submission.is_plain() {
        let ids: Vec<_> = submission.jobs.iter().map(|job| job.id).collect();
        let executions = shared.jobs.insert(submission.jobs).await?;
        Receipt {
            jobs: ids
                .into_iter()
                .zip(executions)
                .map(|(id, execution)| Job::new(id, execution))
                .collect(),
            batch: None,
        }
    } else {
        shared.store.submit(submission).await?
    };
    recorder.events.publish_queued(train, &receipt.jobs).await;
    wakeups.iter().for_each(|wakeup| shared.wakeups.send(*wakeup));
    Ok(receipt)
}

/// Only the database knows for sure whether a job that may meet a gate was born ready.
fn wakeups_for(shared: &Shared, submission: &Submission) -> &'static [Wakeup] {
    let is_free = |job: &NewJob| {
        job.due.is_now()
            && shared.runners.of(job.train).next().is_none()
            && shared.registry.get(job.train).is_some_and(|train| train.limits.is_empty())
    };
    if submission.is_plain()
        && submission.jobs.first().is_some_and(is_free)
        && shared.tuning.cluster().max_active_jobs.is_none()
    {
        &[Wakeup::Ready]
    } else {
        &[Wakeup::Waiting, Wakeup::Ready]
    }
}
