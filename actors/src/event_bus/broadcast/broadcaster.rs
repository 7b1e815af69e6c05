//! How messages get from one process to the others.

use std::collections::VecDeque;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use trax_engine::__internal::store::Wakeup;
use trax_engine::__internal::text::panic_message;
use trax_engine::BoxError;

use super::wire;
use crate::event_bus::subscriber::Feed;
use crate::shared::Shared;

/// How many messages back a repeat is still recognized.
const REMEMBERED: usize = 4096;

/// Carries events between processes. By default the database does; implement this to use a broker.
///
/// Messages are opaque ASCII text, usually under a megabyte. It may deliver one more than once,
/// and to its sender too. After an error or a panic, either method is called again.
pub trait Broadcaster: Send + Sync + 'static {
    /// Sends a message to every process.
    fn publish(&self, message: &str) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// Gives each message that arrives to `inbox`, for as long as the connection lasts.
    fn receive(&self, inbox: &Inbox) -> impl Future<Output = Result<(), BoxError>> + Send;
}

pub(crate) trait AnyBroadcaster: Send + Sync {
    fn publish<'a>(&'a self, message: &'a str) -> BoxFuture<'a, Result<(), BoxError>>;
    fn receive<'a>(&'a self, inbox: &'a Inbox) -> BoxFuture<'a, Result<(), BoxError>>;
}

impl<B: Broadcaster> AnyBroadcaster for B {
    fn publish<'a>(&'a self, message: &'a str) -> BoxFuture<'a, Result<(), BoxError>> {
        contain(async { Broadcaster::publish(self, message).await }).boxed()
    }

    fn receive<'a>(&'a self, inbox: &'a Inbox) -> BoxFuture<'a, Result<(), BoxError>> {
        contain(async { Broadcaster::receive(self, inbox).await }).boxed()
    }
}

async fn contain(call: impl Future<Output = Result<(), BoxError>>) -> Result<(), BoxError> {
    AssertUnwindSafe(call)
        .catch_unwind()
        .await
        .unwrap_or_else(|panic| Err(panic_message(&*panic).into()))
}

/// Where a [`Broadcaster`] puts what it receives.
pub struct Inbox {
    own_origin: u64,
    feed: Arc<Feed>,
    seen: Mutex<VecDeque<(u64, u64)>>,
}

impl Inbox {
    pub(super) fn new(own_origin: u64, feed: Arc<Feed>) -> Self {
        Self { own_origin, feed, seen: Mutex::default() }
    }

    /// Passes a message's events to this process's subscribers, unless they have had them.
    pub fn deliver(&self, message: &str) {
        match wire::decode(message) {
            Ok((origin, number, notices))
                if origin != self.own_origin && self.is_new((origin, number)) =>
            {
                notices.for_each(|notice| self.feed.deliver(&notice));
            }
            Ok(_) => {}
            Err(error) => tracing::warn!(%error, "a broadcast message cannot be read"),
        }
    }

    fn is_new(&self, message: (u64, u64)) -> bool {
        let mut seen = self.seen.lock();
        let is_new = !seen.contains(&message);
        if is_new {
            seen.truncate(REMEMBERED);
            seen.push_front(message);
        }
        is_new
    }
}

impl fmt::Debug for Inbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox").finish_non_exhaustive()
    }
}

/// Messages are rows, and a wake-up says when to read on. So their size is not limited, and none
/// is lost while a listener reconnects.
pub(super) struct ThroughDatabase {
    shared: Arc<Shared>,
    last_read: tokio::sync::Mutex<Option<i64>>,
    /// Reading starts from here, however long the database takes to answer.
    wanted_since: OnceLock<Instant>,
}

impl ThroughDatabase {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, last_read: tokio::sync::Mutex::default(), wanted_since: OnceLock::new() }
    }
}

impl Broadcaster for ThroughDatabase {
    async fn publish(&self, message: &str) -> Result<(), BoxError> {
        self.shared.store.append_broadcast(message).await?;
        self.shared.wakeups.send(Wakeup::Broadcast);
        Ok(())
    }

    async fn receive(&self, inbox: &Inbox) -> Result<(), BoxError> {
        let Shared { store, tuning, closed, .. } = &*self.shared;
        let since = self.wanted_since.get_or_init(Instant::now);
        let mut last_read = self.last_read.lock().await;
        while !closed.is_cancelled() {
            let after = match *last_read {
                Some(id) => id,
                None => *last_read.insert(store.last_broadcast_before(*since).await?),
            };
            let messages = store.broadcasts_after(after).await?;
            for (id, message) in &messages {
                inbox.deliver(message);
                *last_read = Some(*id);
            }
            if messages.is_empty() {
                tuning.wait(Wakeup::Broadcast, None).await;
            }
        }
        Ok(())
    }
}
