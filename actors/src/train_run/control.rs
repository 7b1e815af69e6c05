//! How a run's actor stops its user code.

use std::cell::{Cell, OnceCell};

use tokio::task::AbortHandle;
use tokio_util::sync::CancellationToken;

use crate::cancellation_registry::active_runs::Stop;

/// The state that a run's actor shares with its attempt.
#[derive(Default)]
pub(super) struct Control {
    pub(super) token: CancellationToken,
    /// The first reason given is the one that counts.
    pub(super) stop: Cell<Option<Stop>>,
    task: OnceCell<AbortHandle>,
    is_aborted: Cell<bool>,
    /// The user's code has ended, so there is nothing left to stop.
    pub(super) is_over: Cell<bool>,
}

impl Control {
    /// Takes charge of the user's task, which may have been told to end before it had begun.
    pub(super) fn adopt(&self, task: AbortHandle) {
        let task = self.task.get_or_init(|| task);
        if self.is_aborted.get() {
            task.abort();
        }
    }

    /// Drops the user's future at its next `await`.
    pub(super) fn abort(&self) {
        self.is_aborted.set(true);
        if let Some(task) = self.task.get() {
            task.abort();
        }
    }
}
