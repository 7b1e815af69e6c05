//! Stores the checkpoints of concurrent runs together. Each run waits for its own, which bounds their bytes.

use std::slice;
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::{Store, sql};
use trax_engine::{FailureKind, StoreError};

use crate::outcomes::guard::JobGuard;
use crate::outcomes::locked_rows::{until_unlocked, write_unlocked};
use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::children::Children;

/// A run's checkpoints on their way. The run's timeout stands still, and its outcome waits, until this is dropped.
struct Pending {
    job: Arc<JobGuard>,
    checkpoints: String,
}

impl Pending {
    fn new(job: Arc<JobGuard>, checkpoints: String) -> Self {
        job.checkpoint_writes.start();
        Self { job, checkpoints }
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        self.job.checkpoint_writes.stop();
    }
}

#[derive(Clone)]
enum Stored {
    Yes,
    /// The job is no longer this node's.
    Lost,
    Locked,
    Rejected(StoreError),
}

pub(crate) struct CheckpointWriter {
    store: Arc<dyn Store>,
    /// The runtime that owns the store's connections.
    engine: Handle,
    batcher: Batcher<Arc<Pending>, Stored>,
}

impl CheckpointWriter {
    pub(crate) fn new(store: Arc<dyn Store>, children: &mut Children) -> Self {
        let own = Arc::clone(&store);
        let write = move |entries| write(Arc::clone(&own), entries);
        Self {
            store,
            engine: Handle::current(),
            batcher: Batcher::new("checkpoint writer", children, Batches::LARGE, write),
        }
    }

    /// Waits for as long as the database is away.
    pub(crate) async fn store(
        &self,
        job: &Arc<JobGuard>,
        checkpoints: String,
    ) -> Result<(), Fault> {
        let pending = Arc::new(Pending::new(Arc::clone(job), checkpoints));
        loop {
            match self.batcher.submit(Arc::clone(&pending)).await {
                Some(Stored::Yes) => return Ok(()),
                Some(Stored::Locked) => self.until_unlocked(job.claim).await,
                Some(Stored::Lost) | None => return Err(fate::worker_lost().into()),
                Some(Stored::Rejected(rejection)) => {
                    tracing::error!(%rejection, "the database rejects a checkpoint");
                    let fault =
                        Fault::new(FailureKind::Checkpoint, "the database rejects the checkpoint");
                    return Err(fault.permanent());
                }
            }
        }
    }

    async fn until_unlocked(&self, claim: Claim) {
        let store = Arc::clone(&self.store);
        let waiting = self.engine.spawn(async move { until_unlocked(&store, claim).await });
        // After an error the write is only tried again sooner.
        let _ = AbortOnDropHandle::new(waiting).await;
    }
}

async fn write(store: Arc<dyn Store>, entries: Vec<Arc<Pending>>) -> Vec<Stored> {
    let entries: Vec<_> =
        entries.iter().map(|entry| (entry.job.claim, entry.checkpoints.as_str())).collect();
    let mut results = Vec::with_capacity(entries.len());
    for chunk in sql::chunks(&entries, |(_, json)| json.len()) {
        if let Ok(stored) = write_together(&store, chunk).await {
            results.extend(stored);
            continue;
        }
        for entry in chunk {
            let alone = write_together(&store, slice::from_ref(entry)).await;
            results.extend(alone.unwrap_or_else(|rejection| vec![Stored::Rejected(rejection)]));
        }
    }
    results
}

async fn write_together(
    store: &Arc<dyn Store>,
    entries: &[(Claim, &str)],
) -> Result<Vec<Stored>, StoreError> {
    let write = async |entries: &[(Claim, &str)]| {
        let stored = store.store_checkpoints(entries).await?;
        let is_stored = |claim: &Claim| stored.contains(&(claim.row, claim.holder.ticket));
        Ok(entries
            .iter()
            .map(|(claim, _)| if is_stored(claim) { Stored::Yes } else { Stored::Lost })
            .collect())
    };
    let written = write_unlocked(store, entries, |(claim, _)| *claim, write).await?;
    Ok(written.into_iter().map(|stored| stored.unwrap_or(Stored::Locked)).collect())
}
