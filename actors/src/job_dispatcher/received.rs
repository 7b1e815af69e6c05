//! The far end of a forwarder: starts the jobs that another process's dispatcher sends to this one.

use std::sync::Arc;
use std::time::Instant;

use actix::ArbiterHandle;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio_util::task::TaskTracker;
use trax_engine::__internal::request::AnyValue;
use trax_engine::__internal::store::Store;
use trax_engine::__internal::train::Registry;
use trax_engine::{Error, ExecutionId, StoreError};

use crate::node::heartbeat::Heartbeat;
use crate::node::lease::Lease;
use crate::node::runner_places::RunnerPlaces;
use crate::outcomes::guard::{JobGuard, JobGuards};
use crate::train_run::owner::RunOwner;
use crate::train_run::starter::RunStarter;

/// How a run ended, once it has.
pub(crate) type Ended = oneshot::Receiver<Result<AnyValue, Error>>;

pub(crate) struct ReceivedJobs {
    pub(crate) places: Arc<RunnerPlaces>,
    pub(crate) heartbeat: Arc<Heartbeat>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) guards: JobGuards,
    pub(crate) starter: Arc<RunStarter>,
    pub(crate) runs: TaskTracker,
    pub(crate) actors_thread: ArbiterHandle,
}

impl ReceivedJobs {
    /// Claims a job and starts it, even if this future is dropped. `None` if it is not there to be claimed.
    pub(crate) async fn start(
        self: Arc<Self>,
        id: ExecutionId,
        deadline: Option<Instant>,
        place: OwnedSemaphorePermit,
    ) -> Result<Option<Ended>, Error> {
        let (reply, started) = oneshot::channel();
        let (thread, tracked) = (self.actors_thread.clone(), self.runs.token());
        thread.spawn(async move {
            let _tracked = tracked;
            // The request may have timed out.
            let _ = reply.send(self.start_here(id, deadline, place).await);
        });
        started.await.map_err(|_| Error::Stopped)?
    }

    async fn start_here(
        &self,
        id: ExecutionId,
        deadline: Option<Instant>,
        place: OwnedSemaphorePermit,
    ) -> Result<Option<Ended>, Error> {
        let Some(job) = self.claim_under_live_lease(id).await? else { return Ok(None) };
        let train = self.registry.get(&job.train).filter(|_| !job.needs_readmission);
        let Some(train) = train.cloned() else {
            self.starter.recorder.give_back(vec![job]).await;
            return Ok(None);
        };
        let (reply, ended) = oneshot::channel();
        let owner = Box::new(Requester { reply: Some(reply), _place: place });
        self.starter.start_queued(job, train, owner, deadline);
        Ok(Some(ended))
    }

    /// A runner may have been frozen for longer than its lease, without any of its clocks showing that.
    async fn claim_under_live_lease(
        &self,
        id: ExecutionId,
    ) -> Result<Option<JobGuard>, StoreError> {
        self.heartbeat.refresh().await?;
        match self.claim(id).await? {
            None if self.heartbeat.rejoin().await? => self.claim(id).await,
            claimed => Ok(claimed),
        }
    }

    async fn claim(&self, id: ExecutionId) -> Result<Option<JobGuard>, StoreError> {
        let trains = self.registry.names();
        let claim = |holder| self.store.claim_one(holder, id, &trains, None);
        let (job, ticket) = self.lease.claim(claim).await?;
        Ok(job.map(|job| self.guards.guard(job, &ticket)))
    }
}

struct Requester {
    reply: Option<oneshot::Sender<Result<AnyValue, Error>>>,
    _place: OwnedSemaphorePermit,
}

impl RunOwner for Requester {
    fn is_waiting(&self) -> bool {
        true
    }

    fn deliver(&mut self, result: Result<AnyValue, Error>) {
        // The request may have timed out.
        let _ = self.reply.take().map(|reply| reply.send(result));
    }
}
