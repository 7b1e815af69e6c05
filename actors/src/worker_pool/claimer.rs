//! Takes ready jobs from the queue.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::OwnedSemaphorePermit;
use trax_engine::__internal::job::QueuePosition;
use trax_engine::__internal::store::Store;
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::StoreError;

use crate::node::lease::Lease;
use crate::outcomes::guard::{JobGuard, JobGuards};

/// A job that a pool has claimed and not yet started.
pub(super) struct Claimed {
    pub(super) job: JobGuard,
    pub(super) train: Arc<TrainEntry>,
    pub(super) since: Instant,
    /// Only a suspect has this.
    pub(super) quarantine: Option<OwnedSemaphorePermit>,
}

impl Claimed {
    /// A suspect starts before the others, so that it is never blamed for a crash while it only waits.
    /// So does a job under a rate, since its start counts from its claim.
    pub(super) fn is_urgent(&self) -> bool {
        self.quarantine.is_some()
            || (self.job.watchers.limit && self.train.limits.longest_period().is_some())
    }
}

pub(crate) struct Claimer {
    store: Arc<dyn Store>,
    lease: Arc<Lease>,
    guards: JobGuards,
    registry: Arc<Registry>,
    trains: Vec<String>,
}

impl Claimer {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        guards: JobGuards,
        registry: Arc<Registry>,
    ) -> Self {
        Self { trains: registry.names(), store, lease, guards, registry }
    }

    /// Claims up to `limit` jobs, best first, and one suspect besides if it is given the quarantine.
    pub(super) async fn claim(
        &self,
        limit: usize,
        after: Option<QueuePosition>,
        mut quarantine: Option<OwnedSemaphorePermit>,
    ) -> Result<Vec<Claimed>, StoreError> {
        let claim =
            |holder| self.store.claim(holder, &self.trains, limit, quarantine.is_some(), after);
        let (jobs, ticket) = self.lease.claim(claim).await?;
        let since = Instant::now();
        let claimed = |job| {
            let job = self.guards.guard(job, &ticket);
            let train = Arc::clone(self.registry.get(&job.train)?);
            let quarantine = quarantine.take_if(|_| job.is_suspect());
            Some(Claimed { job, train, since, quarantine })
        };
        Ok(jobs.into_iter().filter_map(claimed).collect())
    }
}
