//! The time that junctions see.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

/// This machine's clock, which only the test kit moves ahead.
#[derive(Clone, Debug, Default)]
pub struct Clock(Arc<Mutex<Duration>>);

impl Clock {
    /// How far it has been moved.
    pub fn ahead(&self) -> Duration {
        *self.0.lock()
    }

    /// Moves it, and all its clones. The sum must stay under 100 years.
    pub fn jump(&self, span: Duration) {
        *self.0.lock() += span;
    }

    pub(super) fn now(&self) -> DateTime<Utc> {
        Utc::now() + self.ahead()
    }
}
