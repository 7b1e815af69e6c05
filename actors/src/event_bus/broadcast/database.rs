//! Carries events between processes through the database.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tokio_util::sync::CancellationToken;
use trax_engine::__internal::store::{Mark, Store, Wakeup};
use trax_engine::BoxError;

use super::broadcaster::{Broadcaster, Inbox};
use crate::node::polling::Poller;
use crate::node::wakeups::Wakeups;

/// Messages are rows, and a wake-up says when to read on. So their size is not limited, and none
/// is lost while a listener reconnects.
pub(crate) struct ThroughDatabase {
    store: Arc<dyn Store>,
    wakeups: Arc<Wakeups>,
    poller: Poller,
    closed: CancellationToken,
    last_read: tokio::sync::Mutex<Option<Mark>>,
    /// Reading starts from here, however long the database takes to answer.
    wanted_since: OnceLock<Instant>,
}

impl ThroughDatabase {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        wakeups: Arc<Wakeups>,
        poller: Poller,
        closed: CancellationToken,
    ) -> Self {
        Self {
            store,
            wakeups,
            poller,
            closed,
            last_read: Default::default(),
            wanted_since: OnceLock::new(),
        }
    }
}

impl Broadcaster for ThroughDatabase {
    async fn publish(&self, message: &str) -> Result<(), BoxError> {
        self.store.append_broadcast(message).await?;
        self.wakeups.send(Wakeup::Broadcast);
        Ok(())
    }

    async fn receive(&self, inbox: &Inbox) -> Result<(), BoxError> {
        let since = self.wanted_since.get_or_init(Instant::now);
        let mut last_read = self.last_read.lock().await;
        let mut news = self.poller.listen(Wakeup::Broadcast);
        while !self.closed.is_cancelled() {
            let last = match &mut *last_read {
                Some(last) => last,
                unset => unset.insert(self.store.last_broadcast_before(*since).await?),
            };
            let messages = self.store.broadcasts_after(*last).await?;
            for (mark, message) in &messages {
                inbox.deliver(message);
                last.advance(*mark);
                // The event bus is on this thread too, and its mailbox is bounded.
                tokio::task::yield_now().await;
            }
            if messages.is_empty() {
                news.next().await;
            }
        }
        Ok(())
    }
}
