//! How far a shutdown has got, and the work that it waits for.

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Shutdown {
    /// Fires when a shutdown begins: no new claims or direct runs.
    pub(crate) closing: CancellationToken,
    /// Everything that holds a job, or may come to hold one. A shutdown waits for these first.
    pub(crate) runs: TaskTracker,
    /// Fires when the runs are over: no more calls or heartbeats.
    pub(crate) closed: CancellationToken,
    /// Statements in flight that may need to send a wake-up. A shutdown waits for these next.
    pub(crate) calls: TaskTracker,
}
