//! Keeps this process's lease, and registers the process anew if the lease is lost.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use actix::{Message, Recipient};
use tokio::sync::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::store::{NewNode, Store, Wakeup};
use trax_engine::{NodeId, StoreError};

use super::lease::Lease;
use super::wakeups::Wakeups;

const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// A beat that is merely slow must not be given up, since a new connection is slower still.
const MIN_PATIENCE: Duration = Duration::from_secs(2);

/// The cluster has taken this node for dead, and its jobs have gone to others.
pub(crate) struct LeaseLost(pub(crate) NodeId);

impl Message for LeaseLost {
    type Result = ();
}

pub(crate) struct Heartbeat {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) closed: CancellationToken,
    /// What it registers, if it has to do so again.
    pub(crate) node: NewNode,
    pub(crate) interval: Duration,
    pub(crate) on_loss: Recipient<LeaseLost>,
    /// When the last beat was sent, by the one clock that goes on in a frozen process. Locked during a beat.
    pub(crate) last: Mutex<SystemTime>,
}

impl Heartbeat {
    /// Runs go on while the database is away. They stop only once it says that the lease is gone.
    pub(crate) async fn run(&self) {
        // After a restart, part of the interval has passed already.
        let since_last = self.last.lock().await.elapsed().unwrap_or(self.interval);
        let mut pause = self.interval.saturating_sub(since_last);
        while self.closed.run_until_cancelled(sleep(pause)).await.is_some() {
            pause = match self.beat(&mut *self.last.lock().await).await {
                Ok(()) => self.interval,
                Err(error) => {
                    tracing::warn!(%error, "the heartbeat failed");
                    self.interval.min(RETRY_INTERVAL)
                }
            };
        }
        // Returning would count as a death.
        std::future::pending().await
    }

    /// Beats if the process has been frozen for long enough to have lost its lease, or to be about
    /// to. It tries twice, because the first try may meet a connection that has died meanwhile.
    pub(crate) async fn refresh(&self) -> Result<(), StoreError> {
        let mut last = self.last.lock().await;
        if last.elapsed().is_ok_and(|age| age < 2 * self.interval) && self.lease.is_current() {
            return Ok(());
        }
        let Err(error) = self.beat(&mut last).await else { return Ok(()) };
        tracing::debug!(%error, "the first heartbeat after a freeze failed");
        self.beat(&mut last).await
    }

    /// Beats now, and says whether the process had to register anew.
    pub(crate) async fn rejoin(&self) -> Result<bool, StoreError> {
        let before = self.lease.node();
        self.beat(&mut *self.last.lock().await).await?;
        Ok(self.lease.node() != before)
    }

    async fn beat(&self, last: &mut SystemTime) -> Result<(), StoreError> {
        let (began, sent, timeout) =
            (SystemTime::now(), Instant::now(), self.node.visibility_timeout);
        let mut node = self.lease.node();
        let is_live = self.store.heartbeat(node, (timeout / 3).max(MIN_PATIENCE)).await?;
        if !is_live && !self.closed.is_cancelled() {
            self.give_up(node, sent);
            node = self.store.register(&self.node).await?;
        }
        let had_lapsed = !self.lease.is_current();
        self.lease.renew(node, sent + timeout);
        if had_lapsed {
            self.wakeups.wake(Wakeup::Ready);
        }
        *last = began;
        Ok(())
    }

    fn give_up(&self, node: NodeId, since: Instant) {
        if !self.node.is_runner {
            tracing::warn!(%node, "this process was taken for dead; it is stopping its runs and registering anew");
        }
        self.lease.renew(node, since);
        self.on_loss.do_send(LeaseLost(node));
    }
}
