//! Supervises runs across the cluster.

mod recovery;

use std::sync::Arc;
use std::time::Duration;

use actix::prelude::*;
use trax_engine::StoreError;

use crate::ledger::Ledger;

const MAX_SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Every process has one, so that recovery never waits for a particular role. One leads at a time.
pub(crate) struct ManifestManager {
    pub(crate) ledger: Arc<Ledger>,
}

impl Actor for ManifestManager {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        let heartbeat = self.ledger.shared.settings.workers.heartbeat_interval();
        self.repeat(ctx, (heartbeat * 2).min(MAX_SWEEP_INTERVAL), recovery::rescue_orphans);
        self.repeat(ctx, heartbeat, recovery::rescue_strays);
    }
}

impl Supervised for ManifestManager {}

impl ManifestManager {
    fn repeat<F>(&self, ctx: &mut Context<Self>, pause: Duration, duty: fn(Arc<Ledger>) -> F)
    where
        F: Future<Output = Result<(), StoreError>> + 'static,
    {
        let ledger = Arc::clone(&self.ledger);
        let rounds = async move {
            while !ledger.shared.closed.is_cancelled() {
                if let Err(error) = duty(Arc::clone(&ledger)).await {
                    tracing::debug!(%error, "a round of supervision failed");
                }
                tokio::time::sleep(pause).await;
            }
        };
        ctx.spawn(rounds.into_actor(self));
    }
}
