//! Counts of ended attempts over the last hour, day and week.

use std::collections::BTreeMap;
use std::ops::AddAssign;
use std::time::Duration;

use chrono::{DateTime, DurationRound, TimeDelta, Utc};

use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, sql};

/// Counts of ended attempts, by how they ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Attempts that returned their output.
    pub completed: u64,
    /// Failed attempts, whether or not they were retried.
    pub failed: u64,
    /// Attempts that were cancelled, running or waiting.
    pub cancelled: u64,
}

/// A stretch of time up to now, divided into equal spans.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    /// The length of one span. It also tells this period's rows from the others' in the table `tally`.
    pub minutes: i32,
    /// How many spans there are, the current one included.
    pub spans: i32,
}

/// The attempts that ended during a [`Period`], summed in two ways.
#[derive(Debug)]
pub struct Throughput {
    /// Every span of the period, oldest first.
    pub by_time: Vec<(DateTime<Utc>, Tally)>,
    /// The totals of each train that had any attempts, by name.
    pub by_train: Vec<(String, Tally)>,
}

impl Tally {
    /// All ended attempts, cancelled ones included.
    pub fn total(&self) -> u64 {
        self.completed + self.failed + self.cancelled
    }

    /// The share that completed, from 0 to 1, leaving cancellations out. `None` if none completed or failed.
    pub fn success_rate(&self) -> Option<f64> {
        let judged = self.completed + self.failed;
        (judged > 0).then(|| self.completed as f64 / judged as f64)
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.completed += other.completed;
        self.failed += other.failed;
        self.cancelled += other.cancelled;
    }
}

impl Period {
    /// The last hour, by the minute.
    pub const HOUR: Self = Self { minutes: 1, spans: 60 };
    /// The last 24 hours, by the half hour.
    pub const DAY: Self = Self { minutes: 30, spans: 48 };
    /// The last 7 days, in spans of 3 hours.
    pub const WEEK: Self = Self { minutes: 180, spans: 56 };
    /// The periods for which tallies are stored. Each attempt is counted once in each.
    pub const ALL: [Self; 3] = [Self::HOUR, Self::DAY, Self::WEEK];

    /// The start of the span that is `ago` spans before the one that contains `now`.
    pub(super) fn start(self, now: DateTime<Utc>, ago: i32) -> DateTime<Utc> {
        let span = TimeDelta::minutes(self.minutes.into());
        now.duration_trunc(span).unwrap_or(now) - span * ago
    }
}

impl dyn Store {
    /// Adds counts to the current span of each period. Rows are written in order, so two processes cannot deadlock.
    pub async fn add_tallies(&self, by_train: &BTreeMap<String, Tally>) -> Result<(), StoreError> {
        let now = self.now().await?;
        let rows: Vec<_> = Period::ALL
            .iter()
            .flat_map(|period| by_train.iter().map(move |row| (period, row)))
            .collect();
        let rows = Rows::of(&rows)
            .column("minutes", |(period, _)| period.minutes)
            .column("started_at", |(period, _)| period.start(now, 0))
            .column("train", |(_, (train, _))| train.as_str())
            .column("completed", |(_, (_, tally))| tally.completed)
            .column("failed", |(_, (_, tally))| tally.failed)
            .column("cancelled", |(_, (_, tally))| tally.cancelled);
        let statement = sql("
            INSERT INTO trax.tally AS t (minutes, started_at, train, completed, failed, cancelled) SELECT * FROM {given} AS o WHERE true
            ON CONFLICT (minutes, started_at, train) DO UPDATE SET completed = t.completed + excluded.completed,
                failed = t.failed + excluded.failed, cancelled = t.cancelled + excluded.cancelled");
        self.fetch(Workload::General, statement.given(rows)).await.map(drop)
    }

    /// Sums the stored tallies of one of [`Period::ALL`]. It does not read the history.
    pub async fn throughput(&self, period: Period) -> Result<Throughput, StoreError> {
        self.throughput_of(period, None).await
    }

    /// The same for one train, or for all.
    pub async fn throughput_of(
        &self,
        period: Period,
        train: Option<&str>,
    ) -> Result<Throughput, StoreError> {
        let now = self.now().await?;
        let grouped = |column| {
            let statement = sql(format!(
                "SELECT {column}, CAST(sum(completed) AS bigint) AS completed, CAST(sum(failed) AS bigint) AS failed,
                    CAST(sum(cancelled) AS bigint) AS cancelled
                FROM trax.tally WHERE minutes = $1 AND started_at >= $2 AND {{filter}} GROUP BY {column} ORDER BY {column}"
            ));
            statement
                .bind(period.minutes)
                .bind(period.start(now, period.spans - 1))
                .filter("train = ?", train)
        };
        let by_time = self.fetch_as(Workload::General, grouped("started_at"), |row| {
            Ok((row.take("started_at")?, tally(row)?))
        });
        let by_time: BTreeMap<DateTime<Utc>, _> = by_time.await?.into_iter().collect();
        let starts = (0..period.spans).rev().map(|ago| period.start(now, ago));
        Ok(Throughput {
            by_time: starts
                .map(|start| (start, by_time.get(&start).copied().unwrap_or_default()))
                .collect(),
            by_train: self
                .fetch_as(Workload::General, grouped("train"), |row| {
                    Ok((row.take("train")?, tally(row)?))
                })
                .await?,
        })
    }

    /// Deletes the spans that have dropped out of their period.
    pub async fn delete_old_tallies(&self) -> Result<(), StoreError> {
        for Period { minutes, spans } in Period::ALL {
            let age = Duration::from_secs(60) * (minutes * (spans + 1)).unsigned_abs();
            for table in ["tally", "duration_tally"] {
                let statement = sql(format!(
                    "DELETE FROM trax.{table} WHERE minutes = $1 AND started_at < now() - $2"
                ));
                self.fetch(Workload::General, statement.bind(minutes).bind(age)).await?;
            }
        }
        Ok(())
    }

    /// The time by the database's clock, which all processes share.
    pub async fn now(&self) -> Result<DateTime<Utc>, StoreError> {
        let time = self
            .fetch_as(Workload::Queue, sql("SELECT now() AS time"), |row| row.take("time"))
            .await?
            .pop();
        time.ok_or_else(|| StoreError::unavailable("the time is missing"))
    }
}

fn tally(row: &mut Row) -> Result<Tally, StoreError> {
    Ok(Tally {
        completed: row.take("completed")?,
        failed: row.take("failed")?,
        cancelled: row.take("cancelled")?,
    })
}
