//! How long attempts have waited and run, by span of time.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::tallies::Period;
use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, sql};

/// Each bucket is √2 times as long as the last, so these reach from a microsecond to nine years.
const BUCKETS: usize = 96;

/// Counts of durations, each known to within a fifth.
#[derive(Clone, Debug)]
pub struct Histogram([u64; BUCKETS]);

/// Those of the attempts that ended in one span.
#[derive(Clone, Debug, Default)]
pub struct Durations {
    /// From when a queued job was due until it was claimed.
    pub waits: Histogram,
    /// From its start to its end. For one that has snoozed or slept, both are of its last run.
    pub runs: Histogram,
}

impl Default for Histogram {
    fn default() -> Self {
        Self([0; BUCKETS])
    }
}

impl Histogram {
    /// Counts one.
    pub fn add(&mut self, duration: Duration) {
        let micros = duration.as_micros().clamp(1, u64::MAX.into());
        self.0[(BUCKETS - 1).min((micros * micros).ilog2() as usize)] += 1;
    }

    /// The duration that this many in a hundred did not exceed. `None` if it has counted nothing.
    pub fn percentile(&self, percent: u64) -> Option<Duration> {
        let rank = (self.0.iter().sum::<u64>() * percent).div_ceil(100).max(1);
        let mut seen = 0;
        let bucket = self.0.iter().position(|count| {
            seen += count;
            seen >= rank
        })?;
        Some(Duration::from_secs_f64(((bucket as f64 + 0.5) / 2.0).exp2() / 1e6))
    }
}

impl Durations {
    /// Adds the counts of another span.
    pub fn merge(&mut self, other: &Self) {
        other.rows().for_each(|(bucket, waits, runs)| self.add_row(bucket, waits, runs));
    }

    fn rows(&self) -> impl Iterator<Item = (usize, u64, u64)> {
        let all = (0..BUCKETS).map(|bucket| (bucket, self.waits.0[bucket], self.runs.0[bucket]));
        all.filter(|(_, waits, runs)| waits + runs > 0)
    }

    fn add_row(&mut self, bucket: usize, waits: u64, runs: u64) {
        self.waits.0[bucket.min(BUCKETS - 1)] += waits;
        self.runs.0[bucket.min(BUCKETS - 1)] += runs;
    }
}

impl dyn Store {
    /// Adds counts to the current span of each period. Rows are written in order, so two processes cannot deadlock.
    pub async fn add_durations(&self, durations: &Durations) -> Result<(), StoreError> {
        let rows =
            Period::ALL.iter().flat_map(|period| durations.rows().map(move |row| (period, row)));
        let rows: Vec<_> = rows.collect();
        if rows.is_empty() {
            return Ok(());
        }
        let now = self.now().await?;
        let rows = Rows::of(&rows)
            .column("minutes", |(period, _)| period.minutes)
            .column("started_at", |(period, _)| period.start(now, 0))
            .column("bucket", |(_, (bucket, ..))| *bucket)
            .column("waits", |(_, (_, waits, _))| *waits)
            .column("runs", |(_, (.., runs))| *runs);
        let statement = sql("
            INSERT INTO trax.duration_tally AS t (minutes, started_at, bucket, waits, runs) SELECT * FROM {given} AS o WHERE true
            ON CONFLICT (minutes, started_at, bucket) DO UPDATE SET waits = t.waits + excluded.waits, runs = t.runs + excluded.runs");
        self.fetch(Workload::General, statement.given(rows)).await.map(drop)
    }

    /// Every span of one of [`Period::ALL`], oldest first.
    pub async fn durations(
        &self,
        period: Period,
    ) -> Result<Vec<(DateTime<Utc>, Durations)>, StoreError> {
        let now = self.now().await?;
        let mut spans = BTreeMap::from_iter(
            (0..period.spans).map(|ago| (period.start(now, ago), Durations::default())),
        );
        let statement = sql(
            "SELECT started_at, bucket, waits, runs FROM trax.duration_tally WHERE minutes = $1 AND started_at >= $2",
        );
        let statement = statement.bind(period.minutes).bind(period.start(now, period.spans - 1));
        let read = |row: &mut Row| {
            Ok((
                row.take::<DateTime<Utc>>("started_at")?,
                row.take("bucket")?,
                row.take("waits")?,
                row.take("runs")?,
            ))
        };
        for (start, bucket, waits, runs) in
            self.fetch_as(Workload::General, statement, read).await?
        {
            spans.entry(start).and_modify(|span| span.add_row(bucket, waits, runs));
        }
        Ok(spans.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_right_to_within_a_fifth() {
        let mut histogram = Histogram::default();
        assert_eq!(histogram.percentile(50), None);
        (1..=1000).for_each(|millis| histogram.add(Duration::from_millis(millis)));
        for percent in 1..=100 {
            let found = histogram.percentile(percent).unwrap().as_secs_f64() * 100.0;
            assert!((found / percent as f64 - 1.0).abs() < 0.2, "{percent}: {found}");
        }
        [Duration::ZERO, Duration::MAX].into_iter().for_each(|extreme| histogram.add(extreme));
        assert!(histogram.percentile(100) > Some(Duration::from_secs(86_400 * 365)));
    }
}
