//! Measures how long a run has waited for its checkpoints to be stored.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub(crate) struct WriteClock {
    state: Mutex<State>,
    stopped: Notify,
}

#[derive(Default)]
struct State {
    writes: usize,
    /// Set while there are writes.
    since: Option<Instant>,
    before: Duration,
}

impl WriteClock {
    pub(crate) fn start(&self) {
        let mut state = self.state.lock();
        state.writes += 1;
        state.since.get_or_insert_with(Instant::now);
    }

    pub(crate) fn stop(&self) {
        let mut state = self.state.lock();
        state.writes -= 1;
        if state.writes == 0 {
            let waited = state.since.take().map(|since| since.elapsed());
            state.before += waited.unwrap_or_default();
            self.stopped.notify_waiters();
        }
    }

    pub(crate) fn elapsed(&self) -> Duration {
        let state = self.state.lock();
        state.before + state.since.map(|since| since.elapsed()).unwrap_or_default()
    }

    /// Waits until no write is pending.
    pub(crate) async fn until_stopped(&self) {
        let stopped = self.stopped.notified();
        if self.state.lock().writes > 0 {
            stopped.await;
        }
    }
}
