//! The way from a run's chain, on the user's threads, to its job's steps in the database.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::steps::{
    ChildResult, Mail, Phase, Records, SavedSteps, StepChange, StepStore, Stored,
};
use trax_engine::__internal::store::Store;
use trax_engine::chrono::{DateTime, Utc};
use trax_engine::{FailureKind, JobId, StoreError};

use super::checkpoint_writer::CheckpointWriter;
use crate::outcomes::guard::{JobGuard, StoreWait};
use crate::outcomes::step_writer::StepWriter;
use crate::runtime::persist::persist;

/// What all runs store their steps with.
pub(crate) struct StepStorage {
    pub(crate) store: Arc<dyn Store>,
    /// The runtime that owns the store's connections.
    pub(crate) engine: Handle,
    pub(crate) checkpoints: CheckpointWriter,
    pub(crate) steps: Arc<StepWriter>,
}

pub(super) struct JobSteps {
    pub(super) storage: Arc<StepStorage>,
    pub(super) job: Arc<JobGuard>,
}

impl JobSteps {
    /// `checkpoints` is what the claim has read of the job's own row.
    pub(super) async fn open(
        self,
        checkpoints: Option<String>,
        undoes: bool,
    ) -> Result<Arc<SavedSteps>, Fault> {
        let stored = match self.job.phase.get() {
            None => Stored::Checkpoints(checkpoints),
            Some(phase @ (Phase::Fresh | Phase::Undone)) => {
                Stored::Steps(phase, Records::default())
            }
            Some(phase) => {
                Stored::Steps(phase, self.read(async |store, job| store.steps(job).await).await?)
            }
        };
        SavedSteps::open(Box::new(self), stored, undoes)
    }

    /// Waits for as long as the database is away.
    fn read<T, F>(
        &self,
        read: impl Fn(Arc<dyn Store>, JobId) -> F + Send + Sync + 'static,
    ) -> BoxFuture<'static, Result<T, Fault>>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, StoreError>> + Send,
    {
        let (store, job, wait) =
            (Arc::clone(&self.storage.store), self.job.id, StoreWait::begin(&self.job));
        let reading = self
            .storage
            .engine
            .spawn(async move { persist(|| read(Arc::clone(&store), job)).await });
        Box::pin(async move {
            let (read, _wait) = (AbortOnDropHandle::new(reading).await, wait);
            let read = read.map_err(|_| Fault::from(fate::worker_lost()))?;
            read.map_err(|rejection| Fault::new(FailureKind::Checkpoint, rejection).permanent())
        })
    }
}

impl StepStore for JobSteps {
    fn store_checkpoints(&self, json: String) -> BoxFuture<'_, Result<(), Fault>> {
        self.storage.checkpoints.store(&self.job, json).boxed()
    }

    fn change(&self, change: StepChange) -> BoxFuture<'_, Result<(), Fault>> {
        self.job.phase.set(change.phase);
        self.storage
            .steps
            .store(&self.job, change, StoreWait::begin(&self.job))
            .map(|fenced| fenced.into_result())
            .boxed()
    }

    fn next_signal(
        &self,
        name: &'static str,
        until: Option<DateTime<Utc>>,
    ) -> BoxFuture<'_, Result<Option<Mail>, Fault>> {
        self.read(move |store, job| async move { store.next_signal(job, name, until).await })
    }

    fn children(&self, name: String) -> BoxFuture<'_, Result<Option<Vec<ChildResult>>, Fault>> {
        self.read(move |store, job| {
            let name = name.clone();
            async move { store.child_results(job, &name).await }
        })
    }

    fn has_unfinished_children(&self) -> BoxFuture<'_, Result<bool, Fault>> {
        self.read(async |store, job| store.has_unfinished_children(job).await)
    }
}
