//! Tells a busy process, which should open connections at once, from an idle one, which should hold few.

use std::time::{Duration, Instant};

/// An idle process makes about a dozen statements a second, several of them at the same moment.
const BUSY_PER_SECOND: u32 = 50;
const SECOND: Duration = Duration::from_secs(1);
/// A use that takes longer than this makes others wait noticeably.
const LONG_USE: Duration = Duration::from_millis(100);
const BUSY_LASTS: Duration = Duration::from_secs(3);

pub(super) struct Demand {
    counted_since: Instant,
    uses: u32,
    busy_at: Option<Instant>,
}

impl Demand {
    pub(super) fn new(now: Instant) -> Self {
        Self { counted_since: now, uses: 0, busy_at: None }
    }

    pub(super) fn note_use(&mut self, began: Instant, now: Instant) {
        if now - self.counted_since >= SECOND {
            (self.counted_since, self.uses) = (now, 0);
        }
        self.uses += 1;
        if self.uses >= BUSY_PER_SECOND || now - began >= LONG_USE {
            self.busy_at = Some(now);
        }
    }

    pub(super) fn is_busy(&self, now: Instant) -> bool {
        self.busy_at.is_some_and(|time| now - time < BUSY_LASTS)
    }
}
