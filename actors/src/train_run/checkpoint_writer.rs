//! Stores the checkpoints of concurrent runs together.

use std::slice;
use std::sync::Arc;

use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::{Store, sql};
use trax_engine::{FailureKind, StoreError};

use crate::runtime::batcher::Batcher;
use crate::runtime::children::Children;
use crate::runtime::persist::persist;

type Entry = (Claim, String);
/// False if the job is no longer this node's.
type Stored = Result<bool, StoreError>;

pub(crate) struct CheckpointWriter(Batcher<Entry, Stored>);

impl CheckpointWriter {
    pub(crate) fn new(store: Arc<dyn Store>, children: &mut Children) -> Self {
        Self(Batcher::new("checkpoint writer", children, usize::MAX, move |entries| {
            write(Arc::clone(&store), entries)
        }))
    }

    /// Waits for as long as the database is away.
    pub(crate) async fn store(&self, claim: Claim, checkpoints: String) -> Result<(), Fault> {
        match self.0.submit((claim, checkpoints)).await {
            Some(Ok(true)) => Ok(()),
            Some(Err(rejection)) => {
                tracing::error!(%rejection, "the database rejects a checkpoint");
                Err(Fault::new(FailureKind::Checkpoint, "the database rejects the checkpoint")
                    .permanent())
            }
            Some(Ok(false)) | None => Err(fate::worker_lost().into()),
        }
    }
}

async fn write(store: Arc<dyn Store>, entries: Vec<Entry>) -> Vec<Stored> {
    let attempt = async |entries: &[Entry]| {
        let stored = persist(|| store.store_checkpoints(entries)).await?;
        Ok::<Vec<_>, _>(
            entries
                .iter()
                .map(|(claim, _)| stored.contains(&(claim.execution, claim.holder.ticket)))
                .collect(),
        )
    };
    let mut results = Vec::with_capacity(entries.len());
    for chunk in sql::chunks(&entries, |(_, json)| json.len()) {
        if let Ok(stored) = attempt(chunk).await {
            results.extend(stored.into_iter().map(Ok));
            continue;
        }
        for entry in chunk {
            results.push(attempt(slice::from_ref(entry)).await.map(|stored| stored == [true]));
        }
    }
    results
}
