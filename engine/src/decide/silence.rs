//! The times during which the database was away, which do not count toward a node's silence.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Older outages are joined into one.
const MAX_OUTAGES: usize = 64;

/// The outages that one process has seen, oldest first.
#[derive(Debug, Default)]
pub struct Outages(VecDeque<Outage>);

/// A time during which other nodes may have been unable to beat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outage {
    /// When the database was back.
    pub ended: Instant,
    /// How long it had been away.
    pub length: Duration,
}

impl Outages {
    /// Notes that the database was away between these times. What is known already counts once.
    pub fn note(&mut self, began: Instant, ended: Instant) {
        let began = self.0.back().map_or(began, |last| began.max(last.ended));
        let mut length = ended.saturating_duration_since(began);
        if let Some(last) = self.0.back().filter(|last| last.ended == began) {
            length += last.length;
            self.0.pop_back();
        }
        self.0.push_back(Outage { ended, length });
        if self.0.len() > MAX_OUTAGES
            && let Some((first, second)) = self.0.pop_front().zip(self.0.front_mut())
        {
            second.length += first.length;
        }
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Outage> {
        self.0.iter().copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlaps_count_once_and_old_outages_are_never_forgotten() {
        let (start, mut outages) = (Instant::now(), Outages::default());
        let at = |seconds| start + Duration::from_secs(seconds);
        for lap in 0..1000 {
            outages.note(at(lap * 10), at(lap * 10 + 2));
            outages.note(at(lap * 10 + 1), at(lap * 10 + 3));
        }
        let lengths: Vec<_> = outages.all().iter().map(|outage| outage.length.as_secs()).collect();
        assert_eq!((lengths.len(), lengths.iter().sum::<u64>(), lengths[63]), (64, 3000, 3));
    }
}
