//! How messages get from one process to the others.

use std::collections::VecDeque;
use std::fmt;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use trax_engine::__internal::text::panic_message;
use trax_engine::BoxError;

use super::wire;
use crate::event_bus::deliveries::Deliveries;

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
    deliveries: Deliveries,
    seen: Mutex<VecDeque<(u64, u64)>>,
}

impl Inbox {
    pub(super) fn new(own_origin: u64, deliveries: Deliveries) -> Self {
        Self { own_origin, deliveries, seen: Mutex::default() }
    }

    /// Passes a message's events to this process's subscribers, unless they have had them.
    pub fn deliver(&self, message: &str) {
        match wire::decode(message) {
            Ok((origin, number, notices))
                if origin != self.own_origin && self.is_new((origin, number)) =>
            {
                notices.for_each(|notice| self.deliveries.send(notice));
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
