//! Events for subscribers anywhere in the cluster: those of `broadcast` trains, and messages on topics.

pub(crate) mod broadcaster;
mod outbox;
#[cfg(feature = "rabbitmq")]
pub(crate) mod rabbitmq;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use self::broadcaster::{AnyBroadcaster, Inbox, ThroughDatabase};
use self::outbox::Outbox;
use super::subscriber::{Feed, Interest, Notice, Subscription};
use crate::shared::Shared;

const RETRY_PAUSE: Duration = Duration::from_millis(500);
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);
/// Lets events gather, since each message costs a commit.
const SEND_GAP: Duration = Duration::from_millis(5);

pub(crate) struct Broadcasts {
    feed: Arc<Feed>,
    outbox: Outbox,
    is_failing: watch::Sender<bool>,
    /// A process receives only once it may have subscribers.
    wanted: Notify,
    /// Fires before the subscriptions end.
    pub(crate) closed: CancellationToken,
}

impl Broadcasts {
    pub(crate) fn start(
        shared: &Arc<Shared>,
        custom: Option<Arc<dyn AnyBroadcaster>>,
    ) -> Arc<Self> {
        let broadcasts = Arc::new(Self {
            feed: Arc::default(),
            outbox: Outbox::new(),
            is_failing: watch::Sender::new(false),
            wanted: Notify::new(),
            closed: CancellationToken::new(),
        });
        let runtime = if custom.is_some() { &shared.user } else { &shared.engine };
        let broadcaster =
            custom.unwrap_or_else(|| Arc::new(ThroughDatabase::new(Arc::clone(shared))));
        runtime.spawn(Arc::clone(&broadcasts).send(Arc::clone(&broadcaster)));
        runtime.spawn(Arc::clone(&broadcasts).receive(broadcaster));
        broadcasts
    }

    /// Never waits, so that neither a subscriber nor a broker can slow a train.
    pub(crate) fn publish(&self, notice: Notice) {
        self.feed.deliver(&notice);
        self.outbox.push(notice);
    }

    pub(crate) fn start_receiving(&self) {
        self.wanted.notify_one();
    }

    pub(crate) fn subscribe(&self, interest: Interest) -> Subscription {
        self.start_receiving();
        self.feed.subscribe(interest)
    }

    /// Waits until what is published has been sent, unless the broker is away or slow.
    pub(crate) async fn flush(&self) {
        let mut is_failing = self.is_failing.subscribe();
        tokio::select! {
            () = self.outbox.emptied() => {}
            _ = is_failing.wait_for(|is_failing| *is_failing) => {}
            () = sleep(FLUSH_PATIENCE) => {}
        }
    }

    /// Ends the subscriptions, and waits until what is published has been sent.
    pub(crate) async fn close(&self) {
        self.closed.cancel();
        self.feed.close();
        self.outbox.emptied().await;
    }

    /// A message is sent again until that succeeds. Receivers drop repeats.
    async fn send(self: Arc<Self>, broadcaster: Arc<dyn AnyBroadcaster>) {
        loop {
            let message = self.outbox.next_message().await;
            while let Err(error) = broadcaster.publish(&message).await {
                tracing::warn!(%error, "cannot broadcast events; trying again");
                self.is_failing.send_replace(true);
                sleep(RETRY_PAUSE).await;
            }
            self.is_failing.send_replace(false);
            self.outbox.sent();
            sleep(SEND_GAP).await;
        }
    }

    async fn receive(self: Arc<Self>, broadcaster: Arc<dyn AnyBroadcaster>) {
        self.wanted.notified().await;
        let inbox = Inbox::new(self.outbox.origin, Arc::clone(&self.feed));
        loop {
            if let Err(error) = broadcaster.receive(&inbox).await {
                tracing::warn!(%error, "cannot receive events; trying again");
            }
            sleep(RETRY_PAUSE).await;
        }
    }
}
