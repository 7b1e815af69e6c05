//! Keeps a job whose row another transaction has locked from holding up the jobs that are written with it.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::Store;
use trax_engine::StoreError;

use crate::runtime::persist::persist;

const PAUSE: Duration = Duration::from_millis(250);

/// Writes `items` together, and gives one result for each. That is `None` for an item whose row is locked.
pub(crate) async fn write_unlocked<T: Copy, R>(
    store: &Arc<dyn Store>,
    items: &[T],
    claim: impl Fn(&T) -> Claim,
    write: impl AsyncFn(&[T]) -> Result<Vec<R>, StoreError>,
) -> Result<Vec<Option<R>>, StoreError> {
    let mut locked = HashSet::new();
    loop {
        let is_free = |item: &&T| !locked.contains(&claim(item).row);
        let free: Vec<_> = items.iter().filter(is_free).copied().collect();
        let written = persist(async || match write(&free).await {
            Err(error) if error.is_locked() => Ok(None),
            result => result.map(Some),
        });
        if let Some(results) = if free.is_empty() { Some(Vec::new()) } else { written.await? } {
            let mut results = results.into_iter();
            return Ok(items
                .iter()
                .map(|item| is_free(&item).then(|| results.next()).flatten())
                .collect());
        }
        let rows: Vec<_> = items.iter().map(|item| claim(item).row).collect();
        locked = persist(|| store.locked_rows(&rows)).await?;
    }
}

/// It holds no connection meanwhile.
pub(crate) async fn until_unlocked(store: &Arc<dyn Store>, claim: Claim) {
    tracing::warn!(execution = %claim.execution, "another transaction has locked a running job; its write waits");
    let rows = [claim.row];
    while persist(|| store.locked_rows(&rows)).await.is_ok_and(|locked| !locked.is_empty()) {
        sleep(PAUSE).await;
    }
}
