//! Recovers jobs that are claimed and that nobody is running.

use std::sync::Arc;

use trax_engine::__internal::fate::Abandoned;
use trax_engine::StoreError;

use crate::ledger::Ledger;
use crate::shared::Shared;

/// The leader ends silent nodes, and settles the jobs of every node that has ended.
pub(super) async fn rescue_orphans(ledger: Arc<Ledger>) -> Result<(), StoreError> {
    let Shared { store, lease, settings, .. } = &*ledger.shared;
    if store.leader(settings.workers.visibility_timeout).await? != Some(lease.node()) {
        return Ok(());
    }
    for node in store.expire_nodes(lease.node()).await? {
        tracing::warn!(%node, "a node has stopped beating; recovering its jobs");
    }
    let mut previous = None;
    loop {
        let orphans = store.orphans().await?;
        // The same job again means that the database refuses to let it go.
        let first = orphans.first().map(|job| job.claim);
        if first.is_none() || first == previous {
            return Ok(());
        }
        previous = first;
        ledger.abandon(&orphans, Abandoned::NodeLost).await;
    }
}

/// Each process gives back what the database says it holds and it knows nothing of.
pub(super) async fn rescue_strays(ledger: Arc<Ledger>) -> Result<(), StoreError> {
    let Shared { store, lease, .. } = &*ledger.shared;
    let (next_ticket, in_use) = lease.tickets();
    let strays = store.strays(lease.node(), next_ticket, &in_use).await?;
    if !strays.is_empty() {
        tracing::warn!(jobs = strays.len(), "giving back jobs whose claim never arrived");
        ledger.abandon(&strays, Abandoned::Unused).await;
    }
    Ok(())
}
