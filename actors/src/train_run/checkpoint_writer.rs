//! Stores the checkpoints of concurrent runs together. Each run waits for its own, which bounds their bytes.

use std::sync::Arc;

use tokio::runtime::Handle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::Store;

use crate::outcomes::fenced_writes::{Fenced, submit_fenced, write_fenced};
use crate::outcomes::guard::{JobGuard, StoreWait};
use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::children::Children;

/// A run's checkpoints on their way.
struct Pending {
    claim: Claim,
    checkpoints: String,
    _wait: StoreWait,
}

pub(crate) struct CheckpointWriter {
    store: Arc<dyn Store>,
    /// The runtime that owns the store's connections.
    engine: Handle,
    batcher: Batcher<Arc<Pending>, Fenced>,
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
        let pending =
            Arc::new(Pending { claim: job.claim, checkpoints, _wait: StoreWait::begin(job) });
        submit_fenced(&self.batcher, pending, job.claim, &self.store, &self.engine)
            .await
            .into_result()
    }
}

async fn write(store: Arc<dyn Store>, entries: Vec<Arc<Pending>>) -> Vec<Fenced> {
    let entries: Vec<_> =
        entries.iter().map(|entry| (entry.claim, entry.checkpoints.as_str())).collect();
    let store_all = async |entries: &[(Claim, &str)]| {
        let stored = store.store_checkpoints(entries).await?;
        Ok(entries
            .iter()
            .map(|(claim, _)| stored.contains(&(claim.row, claim.holder.ticket)))
            .collect())
    };
    write_fenced(&store, &entries, |(claim, json)| (*claim, json.len()), store_all).await
}
