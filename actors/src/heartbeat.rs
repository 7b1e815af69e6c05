//! Keeps this process's lease, and registers it anew if that is lost.

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::Addr;
use trax_engine::__internal::{NewNode, Signal};
use trax_engine::StoreError;

use crate::cancellation_registry::{CancellationRegistry, NodeLost};
use crate::shared::Shared;

const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// A beat that is merely slow must not be given up, since a new connection is slower still.
const MIN_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Heartbeat {
    pub(crate) shared: Arc<Shared>,
    pub(crate) node: NewNode,
    pub(crate) cancellations: Addr<CancellationRegistry>,
}

impl Heartbeat {
    /// Runs go on while the database is away. They stop only once it says that the lease is gone.
    pub(crate) async fn run(self) {
        let interval = self.shared.settings.workers.heartbeat_interval();
        let mut pause = interval;
        while self.shared.closed.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
            pause = match self.beat().await {
                Ok(()) => interval,
                Err(error) => {
                    tracing::warn!(%error, "the heartbeat failed");
                    interval.min(RETRY_INTERVAL)
                }
            };
        }
    }

    async fn beat(&self) -> Result<(), StoreError> {
        let Shared { store, lease, signals, closed, .. } = &*self.shared;
        let (sent, timeout) = (Instant::now(), self.node.visibility_timeout);
        let mut node = lease.node();
        if !store.heartbeat(node, (timeout / 3).max(MIN_PATIENCE)).await? && !closed.is_cancelled()
        {
            tracing::warn!(%node, "this process was taken for dead; it is stopping its runs and registering anew");
            lease.renew(node, sent);
            self.cancellations.do_send(NodeLost(node));
            node = store.register(&self.node).await?;
        }
        if !lease.is_current() {
            signals.wake(Signal::Ready);
        }
        lease.renew(node, sent + timeout);
        Ok(())
    }
}
