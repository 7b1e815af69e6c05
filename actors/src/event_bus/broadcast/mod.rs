//! Exchanges notices with other processes: the events of `broadcast` trains, and messages on topics.

pub(crate) mod broadcaster;
pub(crate) mod database;
mod outbox;
#[cfg(feature = "rabbitmq")]
pub(crate) mod rabbitmq;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use self::broadcaster::{AnyBroadcaster, Inbox};
use self::outbox::Outbox;
use super::deliveries::Deliveries;
use super::subscriber::Notice;
use crate::runtime::child::Child;
use crate::runtime::children::Children;
use crate::runtime::health::Alarm;

const RETRY_PAUSE: Duration = Duration::from_millis(500);
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);
/// Lets events gather, since each message costs a commit.
const SEND_GAP: Duration = Duration::from_millis(5);

/// A broadcaster, and the runtime to call it on: a user's own is user code.
pub(crate) struct Transport {
    pub(crate) broadcaster: Arc<dyn AnyBroadcaster>,
    pub(crate) runtime: Handle,
}

/// Only its tasks have the broadcaster, so that a shutdown frees that however long handles and events live.
pub(super) struct Broadcasts {
    outbox: Outbox,
    inbox: Inbox,
    is_failing: watch::Sender<bool>,
    alarm: Alarm,
    /// Fires once this process may have subscribers.
    wanted: CancellationToken,
}

impl Broadcasts {
    pub(super) fn new(
        transport: Transport,
        deliveries: Deliveries,
        children: &mut Children,
    ) -> Arc<Self> {
        let (Transport { broadcaster, runtime }, outbox) = (transport, Outbox::new());
        let broadcasts = Arc::new(Self {
            inbox: Inbox::new(outbox.origin, deliveries),
            outbox,
            is_failing: watch::Sender::new(false),
            alarm: children.alarm("broadcasting of events"),
            wanted: CancellationToken::new(),
        });
        let (sender, receiver) = (Arc::clone(&broadcasts), Arc::clone(&broadcasts));
        let publisher = Arc::clone(&broadcaster);
        children.add(Child::task_on(runtime.clone(), "broadcast sender", move || {
            Arc::clone(&sender).keep_sending(Arc::clone(&publisher))
        }));
        children.add(Child::task_on(runtime, "broadcast receiver", move || {
            Arc::clone(&receiver).keep_receiving(Arc::clone(&broadcaster))
        }));
        broadcasts
    }

    /// Never waits, so that a broker cannot slow a train.
    pub(super) fn send(&self, notice: Notice) {
        self.outbox.push(notice);
    }

    pub(super) fn start_receiving(&self) {
        self.wanted.cancel();
    }

    pub(super) async fn all_sent(&self) {
        self.outbox.emptied().await;
    }

    /// Waits until all has been sent, unless the broker is away or slow.
    pub(super) async fn flush(&self) {
        let mut is_failing = self.is_failing.subscribe();
        tokio::select! {
            () = self.all_sent() => {}
            _ = is_failing.wait_for(|is_failing| *is_failing) => {}
            () = sleep(FLUSH_PATIENCE) => {}
        }
    }

    /// A message is sent again until that succeeds. Receivers drop repeats.
    async fn keep_sending(self: Arc<Self>, broadcaster: Arc<dyn AnyBroadcaster>) {
        loop {
            let message = self.outbox.next_message().await;
            while let Err(error) = broadcaster.publish(&message).await {
                tracing::warn!(%error, "cannot broadcast events; trying again");
                self.is_failing.send_replace(true);
                self.alarm.note_failure(&error);
                sleep(RETRY_PAUSE).await;
            }
            self.is_failing.send_replace(false);
            self.alarm.note_success();
            self.outbox.sent();
            sleep(SEND_GAP).await;
        }
    }

    async fn keep_receiving(self: Arc<Self>, broadcaster: Arc<dyn AnyBroadcaster>) {
        self.wanted.cancelled().await;
        loop {
            if let Err(error) = broadcaster.receive(&self.inbox).await {
                tracing::warn!(%error, "cannot receive events; trying again");
            }
            sleep(RETRY_PAUSE).await;
        }
    }
}
