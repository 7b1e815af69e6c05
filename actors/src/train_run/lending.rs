//! Lets a junction that waits for another job give up its worker meanwhile.
//!
//! Otherwise jobs that wait for their children could take every worker, and no child would run.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use trax_engine::JobId;

tokio::task_local! {
    static CURRENT: Option<Arc<dyn Worker>>;
}

/// The place in a pool that a run holds.
pub(crate) trait Worker: Send + Sync {
    /// The run has begun to wait for this job.
    fn lend(&self, job: JobId);

    /// Waits until the run may go on. What it gives holds its turn until after [`take_back`](Self::take_back).
    fn turn(&self) -> BoxFuture<'_, Option<Box<dyn Send + '_>>>;

    /// The run has stopped waiting for this job.
    fn take_back(&self, job: JobId);
}

/// Runs the user's code as the holder of `worker`.
pub(super) fn holding<F: Future>(
    worker: Option<Arc<dyn Worker>>,
    code: F,
) -> impl Future<Output = F::Output> {
    CURRENT.scope(worker, code)
}

/// The worker of the run that is calling, for a child that it runs directly.
pub(crate) fn current_worker() -> Option<Arc<dyn Worker>> {
    CURRENT.try_with(Clone::clone).ok().flatten()
}

/// If the caller is a run that has a worker, that is lent until `wait` has ended.
pub(crate) async fn lending<T>(job: JobId, wait: impl Future<Output = T>) -> T {
    let Some(worker) = current_worker() else { return wait.await };
    worker.lend(job);
    let loan = Loan { worker: &*worker, job };
    let result = wait.await;
    let _turn = worker.turn().await;
    drop(loan);
    result
}

/// A wait that is dropped cannot wait its turn, so its pool runs one job too many for a while.
struct Loan<'a> {
    worker: &'a dyn Worker,
    job: JobId,
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.worker.take_back(self.job);
    }
}
