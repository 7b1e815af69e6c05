//! Something that the manager does again and again.

use std::any::type_name;
use std::sync::Arc;

use trax_engine::StoreError;

use crate::outcomes::recorder::OutcomeRecorder;

pub(super) trait Duty: 'static {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self;
    async fn round(&mut self) -> Result<(), StoreError>;
    async fn rest(&self);
}

/// A round that fails is only logged quietly, since the heartbeat already reports an outage.
pub(super) async fn perform<D: Duty>(recorder: Arc<OutcomeRecorder>) {
    let closed = recorder.shared.closed.clone();
    let mut duty = D::new(recorder);
    while !closed.is_cancelled() {
        if let Err(error) = duty.round().await {
            tracing::debug!(%error, duty = type_name::<D>(), "a round of supervision failed");
        }
        duty.rest().await;
    }
}
