//! Bounds the requests that a process takes as a runner.

use std::sync::Arc;

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

pub(crate) struct RunnerPlaces {
    free: Arc<Semaphore>,
    total: usize,
    taken: Notify,
}

impl RunnerPlaces {
    pub(crate) fn new(total: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(total)), total, taken: Notify::new() }
    }

    pub(crate) fn take(&self) -> Option<OwnedSemaphorePermit> {
        let place = Arc::clone(&self.free).try_acquire_owned().ok()?;
        self.taken.notify_waiters();
        Some(place)
    }

    /// Waits until the runner has a request.
    pub(super) async fn until_in_use(&self) {
        let taken = self.taken.notified();
        if self.free.available_permits() == self.total {
            taken.await;
        }
    }
}
