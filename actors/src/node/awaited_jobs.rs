//! The jobs that callers in this process wait for, so that the end of one wakes only its own callers.

use std::collections::HashMap;

use parking_lot::Mutex;
use tokio::sync::watch;
use trax_engine::JobId;

#[derive(Default)]
pub(crate) struct AwaitedJobs(Mutex<HashMap<JobId, watch::Sender<()>>>);

impl AwaitedJobs {
    pub(crate) fn watch(&self, job: JobId) -> Watch<'_> {
        Watch { ended: self.0.lock().entry(job).or_default().subscribe(), job, jobs: self }
    }

    /// An attempt of each of these jobs has ended.
    pub(crate) fn wake(&self, jobs: impl IntoIterator<Item = JobId>) {
        let awaited = self.0.lock();
        if !awaited.is_empty() {
            jobs.into_iter()
                .filter_map(|job| awaited.get(&job))
                .for_each(|ended| ended.send_replace(()));
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().len()
    }
}

/// One caller's interest in a job.
pub(crate) struct Watch<'a> {
    ended: watch::Receiver<()>,
    job: JobId,
    jobs: &'a AwaitedJobs,
}

impl Watch<'_> {
    /// Waits for an attempt that has ended since the last call.
    pub(crate) async fn next_end(&mut self) {
        if self.ended.changed().await.is_err() {
            std::future::pending().await
        }
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        let mut awaited = self.jobs.0.lock();
        let Some(sender) = awaited.remove(&self.job) else { return };
        // Its receiver must go under the lock, or two callers who leave together could each count the other.
        self.ended = watch::channel(()).1;
        if sender.receiver_count() > 0 {
            awaited.insert(self.job, sender);
        }
    }
}
