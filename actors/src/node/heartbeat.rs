//! Keeps this process's lease, and registers the process anew if the lease is lost.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use actix::{Message, Recipient};
use tokio::sync::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::store::{Beat, NewNode, Store, Wakeup};
use trax_engine::{NodeId, StoreError};

use super::lease::Lease;
use super::wakeups::Wakeups;
use crate::runtime::health::Alarm;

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
    pub(crate) alarm: Alarm,
    /// Locked during a beat.
    pub(crate) last: Mutex<LastBeat>,
}

pub(crate) struct LastBeat {
    /// By the one clock that goes on in a frozen process.
    sent_at: SystemTime,
    /// How many the database has confirmed for this node.
    count: i64,
}

impl LastBeat {
    pub(crate) fn at_registration() -> Self {
        Self { sent_at: SystemTime::now(), count: 0 }
    }
}

impl Heartbeat {
    /// Runs go on while the database is away. They stop only once it says that the lease is gone.
    pub(crate) async fn run(&self) {
        // After a restart, part of the interval has passed already.
        let since_last = self.last.lock().await.sent_at.elapsed().unwrap_or(self.interval);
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
        if last.sent_at.elapsed().is_ok_and(|age| age < 2 * self.interval)
            && self.lease.is_current()
        {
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

    async fn beat(&self, last: &mut LastBeat) -> Result<(), StoreError> {
        let result = self.renew(last).await;
        self.alarm.note(&result);
        result
    }

    async fn renew(&self, last: &mut LastBeat) -> Result<(), StoreError> {
        let (sent_at, sent, timeout) =
            (SystemTime::now(), Instant::now(), self.node.visibility_timeout);
        let known = self.lease.node();
        let (node, count) =
            match self.store.heartbeat(known, last.count, (timeout / 3).max(MIN_PATIENCE)).await? {
                Beat::Renewed(count) => (known, count),
                _ if self.closed.is_cancelled() => (known, last.count),
                Beat::Ended => {
                    self.give_up(known, sent, "this process was taken for dead");
                    (self.store.register(&self.node).await?, 0)
                }
                Beat::Forgotten => {
                    self.give_up(
                        known,
                        sent,
                        "the database has gone back in time, and has forgotten this process",
                    );
                    (self.register_after_rewind(known).await?, 0)
                }
            };
        let had_lapsed = !self.lease.is_current();
        self.lease.renew(node, sent + timeout);
        if had_lapsed {
            self.wakeups.wake(Wakeup::Ready);
        }
        *last = LastBeat { sent_at, count };
        Ok(())
    }

    /// The database may offer the same id again. It must differ, since that is how the old claims are told apart.
    async fn register_after_rewind(&self, known: NodeId) -> Result<NodeId, StoreError> {
        if let Some(damage) = self.store.missing_key().await? {
            return Err(StoreError::unavailable(damage));
        }
        self.store.mend_sequences().await?;
        let mut node = self.store.register(&self.node).await?;
        if node == known {
            self.store.end_node(node, false).await?;
            node = self.store.register(&self.node).await?;
        }
        self.lease.note_rewind();
        self.wakeups.wake_all();
        Ok(node)
    }

    fn give_up(&self, node: NodeId, since: Instant, why: &str) {
        if !self.node.is_runner {
            tracing::warn!(%node, "{why}; it is stopping its runs and registering anew");
        }
        self.lease.renew(node, since);
        self.on_loss.do_send(LeaseLost(node));
    }
}
