//! Writes for running jobs in batches, so that one job's lock or bad data holds up no other.

use std::slice;
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::{Store, sql};
use trax_engine::{FailureKind, StoreError};

use super::locked_rows::{until_unlocked, write_unlocked};
use crate::runtime::batcher::Batcher;

/// What became of a write under a claim.
#[derive(Clone)]
pub(crate) enum Fenced {
    Stored,
    /// The claim no longer allows it.
    Lost,
    Locked,
    Rejected(StoreError),
}

impl Fenced {
    /// What a run makes of it.
    pub(crate) fn into_result(self) -> Result<(), Fault> {
        match self {
            Self::Stored => Ok(()),
            Self::Lost | Self::Locked => Err(fate::worker_lost().into()),
            Self::Rejected(rejection) => {
                tracing::error!(%rejection, "the database rejects a checkpoint");
                Err(Fault::new(FailureKind::Checkpoint, "the database rejects the checkpoint")
                    .permanent())
            }
        }
    }
}

/// Submits an item again for as long as its job's row is locked. `engine` owns the store's connections.
pub(crate) async fn submit_fenced<T: 'static>(
    batcher: &Batcher<Arc<T>, Fenced>,
    item: Arc<T>,
    claim: Claim,
    store: &Arc<dyn Store>,
    engine: &Handle,
) -> Fenced {
    loop {
        match batcher.submit(Arc::clone(&item)).await.unwrap_or(Fenced::Lost) {
            Fenced::Locked => {
                let store = Arc::clone(store);
                let waiting = engine.spawn(async move { until_unlocked(&store, claim).await });
                // After an error the write is only tried again sooner.
                let _ = AbortOnDropHandle::new(waiting).await;
            }
            settled => return settled,
        }
    }
}

/// `describe` gives an item's claim and its bytes. `write` says of each item whether its claim held.
pub(crate) async fn write_fenced<T: Copy>(
    store: &Arc<dyn Store>,
    items: &[T],
    describe: impl Fn(&T) -> (Claim, usize),
    write: impl AsyncFn(&[T]) -> Result<Vec<bool>, StoreError>,
) -> Vec<Fenced> {
    let together = async |items: &[T]| {
        let written = write_unlocked(store, items, |item| describe(item).0, &write).await?;
        let fate = |is_stored| match is_stored {
            Some(true) => Fenced::Stored,
            Some(false) => Fenced::Lost,
            None => Fenced::Locked,
        };
        Ok(Vec::from_iter(written.into_iter().map(fate)))
    };
    let mut results = Vec::with_capacity(items.len());
    for chunk in sql::chunks(items, |item| describe(item).1) {
        if let Ok(stored) = together(chunk).await {
            results.extend(stored);
            continue;
        }
        for item in chunk {
            let alone = together(slice::from_ref(item)).await;
            results.extend(alone.unwrap_or_else(|rejection| vec![Fenced::Rejected(rejection)]));
        }
    }
    results
}
