//! What one request or socket may ask for.

use std::time::Duration;

/// What one request or socket may ask for. Beyond a limit it is refused before anything runs, and
/// the refusal names the limit.
///
/// ```
/// # use trax_schema::Limits;
/// let mut limits = Limits::default();
/// limits.trains_per_request = 100;
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The bytes of a request's body: 2 MiB.
    pub body_bytes: usize,
    /// The bytes of the bodies over 64 KiB that are being served at once: 32 MiB. Further ones wait to be read.
    pub large_bodies_bytes: usize,
    /// The bytes of a socket's message: 2 MiB.
    pub message_bytes: usize,
    /// How deep a document nests, with its fragments spread: 20. At most 128.
    pub depth: usize,
    /// The tokens of a document, and its fields with its fragments spread: 15,000.
    pub tokens: usize,
    /// The operations in a batch: 10.
    pub batch_size: usize,
    /// The trains that a request runs or queues, over its whole batch: 25.
    pub trains_per_request: usize,
    /// The other fields of a request that ask the database: 100. One in a list counts once.
    pub lookups_per_request: usize,
    /// The largest `take`: 500. At most 1,000.
    pub page_size: usize,
    /// The largest `skip`: 10,000. `afterId` goes deeper.
    pub skip: usize,
    /// The bytes of text in one response: 64 MiB. Fields that come after are errors.
    pub response_bytes: usize,
    /// The subscriptions and other operations open on one socket: 100.
    pub subscriptions_per_socket: usize,
    /// How long a new socket has to send `connection_init`: 5 seconds.
    pub init_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 2 << 20,
            large_bodies_bytes: 32 << 20,
            message_bytes: 2 << 20,
            depth: 20,
            tokens: 15_000,
            batch_size: 10,
            trains_per_request: 25,
            lookups_per_request: 100,
            page_size: 500,
            skip: 10_000,
            response_bytes: 64 << 20,
            subscriptions_per_socket: 100,
            init_timeout: Duration::from_secs(5),
        }
    }
}
