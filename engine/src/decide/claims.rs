//! How many jobs a worker pool should claim, and from where.

use std::time::{Duration, Instant};

use crate::job::QueuePosition;

/// The most jobs in one claim, and the most that wait in a pool for a free worker.
const MAX_CLAIM: usize = 1000;
const MAX_AHEAD: usize = 4 * MAX_CLAIM;
/// The most runs that have ended but are not yet recorded. During an outage, claims stop at this backlog.
const MAX_UNRECORDED: usize = 4 * MAX_CLAIM;
/// A second claim in flight only pays when batches are large, and it can reorder jobs.
const SECOND_CLAIM: usize = 200;
/// A pool claims ahead as many jobs as it finished in this long.
const HORIZON: Duration = Duration::from_millis(50);

/// How long claims continue from a bookmark before one reads the front of the queue again.
const BOOKMARK_LASTS: Duration = Duration::from_millis(250);

/// The work that a pool has at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    /// How many jobs the pool may run at once.
    pub workers: usize,
    /// Jobs that occupy a worker.
    pub running: usize,
    /// Jobs that are claimed and wait for a free worker.
    pub buffered: usize,
    /// The sum of the limits of the claims in flight.
    pub requested: usize,
    /// Claims that the database has not answered yet: at most 2.
    pub claims_in_flight: usize,
    /// Runs that have ended, and whose outcomes are not written yet.
    pub unrecorded: usize,
}

/// How many jobs to claim now, or `None` if a claim is not worthwhile yet. `pace` is from [`Pace::recent`].
pub fn next_claim(load: Load, pace: usize) -> Option<usize> {
    let ahead = pace.min(MAX_AHEAD);
    let room = (load.workers + ahead).saturating_sub(load.running + load.buffered + load.requested);
    let worthwhile = match load.claims_in_flight {
        0 if load.buffered == 0 => 1,
        0 => (ahead / 2).clamp(1, MAX_CLAIM),
        1 => (ahead / 2).clamp(SECOND_CLAIM, MAX_CLAIM),
        _ => return None,
    };
    (room >= worthwhile && load.unrecorded < MAX_UNRECORDED).then(|| room.min(MAX_CLAIM))
}

/// Where the last large claim ended. Under load, the front of the queue is thousands of rows that are claimed or
/// deleted, and continuing from here spares each claim from stepping over them.
#[derive(Clone, Copy, Debug)]
pub struct Bookmark {
    /// `None` for a claim that starts at the front.
    pub position: Option<QueuePosition>,
    /// When the front was last read, and the pool's count of wake-ups then.
    opened: Instant,
    wakes: u64,
}

impl Bookmark {
    /// Where the next claim starts. It returns to the front after any wake-up, which may be for a job up there.
    pub fn for_claim(last: Option<Self>, wakes: u64, now: Instant) -> Self {
        last.filter(|last| last.wakes == wakes && now - last.opened < BOOKMARK_LASTS)
            .unwrap_or(Self { position: None, opened: now, wakes })
    }

    /// The bookmark after a claim that asked for `limit` jobs and got `claimed`, the last of them at `position`. `None`
    /// unless the claim was large and full.
    pub fn moved(
        self,
        limit: usize,
        claimed: usize,
        position: Option<QueuePosition>,
    ) -> Option<Self> {
        (claimed >= limit.max(SECOND_CLAIM)).then_some(Self { position, ..self })
    }
}

/// Counts the runs that ended lately, by a clock that stops while free workers wait for a claim.
/// Otherwise a slow claim would pass for slow jobs, and the next would fetch only one job per worker.
#[derive(Debug)]
pub struct Pace {
    window_start: Instant,
    current: usize,
    previous: usize,
    stopped_at: Option<Instant>,
}

impl Pace {
    /// Starts with no runs counted, so a new pool claims nothing ahead.
    pub fn new(now: Instant) -> Self {
        Self { window_start: now, current: 0, previous: 0, stopped_at: None }
    }

    /// Notes that one run has ended.
    pub fn count(&mut self, now: Instant) {
        self.roll(now);
        self.current += 1;
    }

    /// How many jobs to claim ahead. Slow jobs that happen to end together are no sign of speed,
    /// so one round of `workers` does not count.
    pub fn recent(&mut self, now: Instant, workers: usize) -> usize {
        self.roll(now);
        self.current.max(self.previous).saturating_sub(workers)
    }

    /// Stops the clock if a worker has nothing to do but wait for a claim.
    pub fn observe(&mut self, load: Load, now: Instant) {
        if load.running < load.workers && load.claims_in_flight > 0 {
            self.stopped_at.get_or_insert(now);
        }
    }

    /// Restarts the clock. If the claim was not full, jobs were scarce, so the time spent waiting does count.
    pub fn claim_returned(&mut self, was_full: bool, now: Instant) {
        if let Some(stopped_at) = self.stopped_at.take().filter(|_| was_full) {
            self.window_start += now.saturating_duration_since(stopped_at);
        }
    }

    fn roll(&mut self, now: Instant) {
        let now = self.stopped_at.unwrap_or(now);
        let age = now.saturating_duration_since(self.window_start);
        if age >= HORIZON {
            self.previous = if age < 2 * HORIZON { self.current } else { 0 };
            self.current = 0;
            self.window_start = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IDLE: Load = Load {
        workers: 8,
        running: 0,
        buffered: 0,
        requested: 0,
        claims_in_flight: 0,
        unrecorded: 0,
    };

    #[test]
    fn slow_jobs_are_claimed_only_for_free_workers() {
        assert_eq!(next_claim(IDLE, 0), Some(8));
        assert_eq!(next_claim(Load { running: 7, ..IDLE }, 0), Some(1));
        assert_eq!(next_claim(Load { running: 8, ..IDLE }, 0), None);
        assert_eq!(next_claim(Load { requested: 1, claims_in_flight: 1, ..IDLE }, 0), None);
    }

    #[test]
    fn fast_jobs_get_two_full_claims_and_no_third() {
        assert_eq!(next_claim(IDLE, 9000), Some(1000));
        assert_eq!(
            next_claim(Load { requested: 1000, claims_in_flight: 1, ..IDLE }, 9000),
            Some(1000)
        );
        assert_eq!(next_claim(Load { requested: 2, claims_in_flight: 2, ..IDLE }, 9000), None);
    }

    #[test]
    fn claims_stop_while_outcomes_pile_up() {
        assert_eq!(next_claim(Load { unrecorded: MAX_UNRECORDED, ..IDLE }, 100), None);
    }

    #[test]
    fn a_claim_reads_on_only_after_a_large_full_one_and_until_there_is_news() {
        let (start, position) = (Instant::now(), Some(QueuePosition { rank: 0, row: 7 }));
        let front = Bookmark::for_claim(None, 1, start);
        let next = |last, wakes, now| Bookmark::for_claim(last, wakes, now).position;
        assert_eq!(next(front.moved(500, 500, position), 1, start), position);
        assert_eq!(next(front.moved(500, 499, position), 1, start), None);
        assert_eq!(next(front.moved(8, 8, position), 1, start), None);
        assert_eq!(next(front.moved(500, 500, position), 2, start), None);
        assert_eq!(next(front.moved(500, 500, position), 1, start + BOOKMARK_LASTS), None);
    }

    #[test]
    fn pace_forgets_and_ignores_one_round_of_workers() {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        (0..8).for_each(|_| pace.count(start));
        assert_eq!(pace.recent(start, 8), 0);
        (0..92).for_each(|_| pace.count(start));
        assert_eq!(pace.recent(start + HORIZON, 8), 92);
        assert_eq!(pace.recent(start + 2 * HORIZON, 8), 0);
    }

    /// The limit of the twentieth claim, if each claim takes a second and each round of jobs takes `run`.
    fn after_slow_claims(run: Duration, are_full: bool) -> usize {
        let (mut now, mut limit) = (Instant::now(), 0);
        let mut pace = Pace::new(now);
        for _ in 0..20 {
            limit = next_claim(IDLE, pace.recent(now, IDLE.workers)).unwrap();
            pace.observe(Load { requested: limit, claims_in_flight: 1, ..IDLE }, now);
            now += Duration::from_secs(1);
            pace.recent(now, IDLE.workers);
            pace.claim_returned(are_full, now);
            for job in 0..limit {
                now += run * u32::from(job % IDLE.workers == 0);
                pace.count(now);
            }
        }
        limit
    }

    #[test]
    fn slow_claims_grow_only_for_a_backlog_of_quick_jobs() {
        let quick = Duration::from_micros(100);
        assert_eq!(after_slow_claims(quick, true), MAX_CLAIM);
        assert_eq!(after_slow_claims(quick, false), IDLE.workers);
        assert_eq!(after_slow_claims(HORIZON, true), IDLE.workers);
    }
}
