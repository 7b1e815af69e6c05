//! Something that the manager does again and again.

use std::any::type_name;
use std::sync::Arc;

use trax_engine::StoreError;

use crate::ledger::Ledger;

pub(super) trait Duty: 'static {
    fn new(ledger: Arc<Ledger>) -> Self;
    async fn round(&mut self) -> Result<(), StoreError>;
    async fn rest(&self);
}

/// A round that fails is only logged quietly, since the heartbeat already reports an outage.
pub(super) async fn perform<D: Duty>(ledger: Arc<Ledger>) {
    let closed = ledger.shared.closed.clone();
    let mut duty = D::new(ledger);
    while !closed.is_cancelled() {
        if let Err(error) = duty.round().await {
            tracing::debug!(%error, duty = type_name::<D>(), "a round of supervision failed");
        }
        duty.rest().await;
    }
}
