//! Whoever has started a run: a worker pool, a caller of a direct run, or a runner's request.

use std::sync::Arc;

use trax_engine::__internal::request::AnyValue;
use trax_engine::Error;

use super::lending::Worker;

/// It is dropped when the run is over in every respect.
pub(crate) trait RunOwner: Send {
    /// The worker that the run can lend while it waits, given the bytes that the run then still holds.
    fn worker(&self, _train: &'static str, _bytes: usize) -> Option<Arc<dyn Worker>> {
        None
    }

    /// The user's code has ended, so its place can go to another run.
    fn vacate(&mut self) {}

    /// Whether it needs [`deliver`](Self::deliver), even for a queued job that has completed.
    fn is_waiting(&self) -> bool {
        false
    }

    /// The outcome is recorded, and the hooks have heard it.
    fn deliver(&mut self, _result: Result<AnyValue, Error>) {}
}
