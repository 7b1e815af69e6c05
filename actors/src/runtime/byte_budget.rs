//! Bounds the bytes that a queue or a buffer holds.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Clones share it.
#[derive(Clone)]
pub(crate) struct ByteBudget {
    free: Arc<Semaphore>,
    total: u32,
}

/// Bytes of a budget, until it is dropped.
pub(crate) type Bytes = OwnedSemaphorePermit;

impl ByteBudget {
    pub(crate) fn new(total: u32) -> Self {
        Self { free: Arc::new(Semaphore::new(total as usize)), total }
    }

    pub(crate) fn try_take(&self, bytes: usize) -> Option<Bytes> {
        Arc::clone(&self.free).try_acquire_many_owned(self.capped(bytes)).ok()
    }

    /// Waits its turn. The `Option` is for a closed semaphore, which this one never is.
    pub(crate) async fn take(&self, bytes: usize) -> Option<Bytes> {
        Arc::clone(&self.free).acquire_many_owned(self.capped(bytes)).await.ok()
    }

    /// An item that is larger than the whole budget takes all of it.
    fn capped(&self, bytes: usize) -> u32 {
        u32::try_from(bytes).map_or(self.total, |bytes| bytes.min(self.total))
    }
}
