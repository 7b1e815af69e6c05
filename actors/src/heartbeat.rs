//! Keeps this process's lease, and registers it anew if that is lost.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use actix::Addr;
use tokio::sync::Mutex;
use trax_engine::__internal::store::{NewNode, Wakeup};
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
    /// When the last beat was sent, by the one clock that goes on in a frozen process. Locked during a beat.
    pub(crate) last: Arc<Mutex<SystemTime>>,
}

impl Heartbeat {
    /// Runs go on while the database is away. They stop only once it says that the lease is gone.
    pub(crate) async fn run(&self) {
        let interval = self.shared.settings.workers.heartbeat_interval();
        let mut pause = interval;
        while self.shared.closed.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
            pause = match self.beat(&mut *self.last.lock().await).await {
                Ok(()) => interval,
                Err(error) => {
                    tracing::warn!(%error, "the heartbeat failed");
                    interval.min(RETRY_INTERVAL)
                }
            };
        }
        std::future::pending().await
    }

    /// Beats if the process has been frozen for long enough to have lost its lease, or to be about
    /// to. The first try may meet a connection that has died meanwhile.
    pub(crate) async fn refresh(&self) -> Result<(), StoreError> {
        let (mut last, interval) =
            (self.last.lock().await, self.shared.settings.workers.heartbeat_interval());
        if last.elapsed().is_ok_and(|age| age < 2 * interval) && self.shared.lease.is_current() {
            return Ok(());
        }
        match self.beat(&mut last).await {
            Ok(()) => Ok(()),
            Err(_) => self.beat(&mut last).await,
        }
    }

    /// Beats now, and says whether the process had to register anew.
    pub(crate) async fn rejoin(&self) -> Result<bool, StoreError> {
        let before = self.shared.lease.node();
        self.beat(&mut *self.last.lock().await).await?;
        Ok(self.shared.lease.node() != before)
    }

    async fn beat(&self, last: &mut SystemTime) -> Result<(), StoreError> {
        let began = SystemTime::now();
        let Shared { store, lease, wakeups, closed, .. } = &*self.shared;
        let (sent, timeout) = (Instant::now(), self.node.visibility_timeout);
        let mut node = lease.node();
        if !store.heartbeat(node, (timeout / 3).max(MIN_PATIENCE)).await? && !closed.is_cancelled()
        {
            if !self.node.is_runner {
                tracing::warn!(%node, "this process was taken for dead; it is stopping its runs and registering anew");
            }
            lease.renew(node, sent);
            self.cancellations.do_send(NodeLost(node));
            node = store.register(&self.node).await?;
        }
        if !lease.is_current() {
            wakeups.wake(Wakeup::Ready);
        }
        lease.renew(node, sent + timeout);
        *last = began;
        Ok(())
    }
}
