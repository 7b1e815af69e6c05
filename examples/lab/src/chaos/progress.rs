//! Tells a queue that is stuck from one that drains slowly, as the limited jobs do on a busy machine.

use std::time::{Duration, Instant};

/// How long the queue may go without getting shorter than ever.
const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct Progress {
    fewest: u64,
    since: Instant,
}

impl Progress {
    pub(crate) fn new(now: Instant) -> Self {
        Self { fewest: u64::MAX, since: now }
    }

    /// `unfinished` is `None` if the database did not answer.
    pub(crate) fn is_stuck(&mut self, unfinished: Option<u64>, now: Instant) -> bool {
        if let Some(fewest) = unfinished.filter(|count| *count < self.fewest) {
            *self = Self { fewest, since: now };
        }
        now - self.since >= PATIENCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_new_low_is_progress() {
        let start = Instant::now();
        let mut progress = Progress::new(start);
        let mut at = |round, unfinished| progress.is_stuck(unfinished, start + PATIENCE * round);
        assert_eq!([at(1, Some(9)), at(2, Some(8)), at(3, Some(1))], [false; 3]);
        assert_eq!([at(4, Some(2)), at(5, Some(1)), at(6, None)], [true; 3]);
    }
}
