//! What the worker pools of one process share.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::{FutureExt, Stream, stream};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use trax_engine::JobId;

pub(crate) struct Siblings {
    /// The process's one place for a job that may kill it.
    quarantine: Arc<Semaphore>,
    /// The jobs that runs wait for, each with the number of waits. They may be another pool's.
    awaited: Mutex<HashMap<JobId, usize>>,
    news: watch::Sender<()>,
}

impl Default for Siblings {
    fn default() -> Self {
        Self {
            quarantine: Arc::new(Semaphore::new(1)),
            awaited: Mutex::default(),
            news: watch::Sender::default(),
        }
    }
}

impl Siblings {
    pub(super) fn reserve_quarantine(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.quarantine).try_acquire_owned().ok()
    }

    /// Waits in line for it. Those in line come before anyone who only [reserves](Self::reserve_quarantine).
    pub(super) fn await_quarantine(
        &self,
    ) -> impl Future<Output = Option<OwnedSemaphorePermit>> + use<> {
        Arc::clone(&self.quarantine).acquire_owned().map(Result::ok)
    }

    pub(super) fn awaited(&self) -> Vec<JobId> {
        self.awaited.lock().keys().copied().collect()
    }

    pub(super) fn begin_wait(&self, job: JobId) {
        *self.awaited.lock().entry(job).or_default() += 1;
        self.tell();
    }

    pub(super) fn end_wait(&self, job: JobId) {
        let mut awaited = self.awaited.lock();
        if let Some(others @ 1..) = awaited.remove(&job).map(|waits| waits - 1) {
            awaited.insert(job, others);
        }
    }

    /// Tells every pool that it may claim a job which it has passed over: a suspect, or one that a run waits for.
    pub(super) fn tell(&self) {
        self.news.send_replace(());
    }

    /// Gives `message` after each [`tell`](Self::tell).
    pub(super) fn messages<M: Copy>(&self, message: M) -> impl Stream<Item = M> + use<M> {
        stream::unfold(self.news.subscribe(), move |mut news| async move {
            news.changed().await.ok().map(|()| (message, news))
        })
    }
}
