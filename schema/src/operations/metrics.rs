//! `metrics`: the figures of the dashboard's overview. They come from the stored tallies, whatever the history's size.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use chrono::{DateTime, DurationRound, TimeDelta, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::__internal::store::{Period, Tally, Throughput};
use trax_engine::{DeadLetterFilter, Error, ExecutionFilter, TrainState};

use super::statistics::average_milliseconds;
use super::{AdminTrains, INSIDE, int};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

const QUERIES: &str = "MetricsQueries";
/// The trains in a ranking.
const TOP: usize = 10;
/// The trains that have a series of their own.
const SERIES: usize = 3;

type Tallies<Key> = Vec<(Key, Tally)>;

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
enum MetricsRange {
    /// By the minute.
    Last60Minutes,
    /// By the hour.
    #[default]
    Last24Hours,
    /// In spans of 6 hours.
    Last7Days,
}

#[derive(Deserialize, JsonSchema)]
struct Request {
    #[serde(default)]
    range: MetricsRange,
    #[serde(flatten)]
    _admin: AdminTrains,
}

/// An attempt is counted at the time that it ends.
#[derive(Default, Serialize, JsonSchema)]
struct DashboardMetrics {
    kpis: DashboardKpis,
    /// Over the range, oldest first.
    executions_over_time: Vec<ExecutionsBucket>,
    /// Over the range, busiest first.
    executions_by_train: Vec<TrainTally>,
    /// The 10 trains that failed most in 7 days.
    top_failures: Vec<TrainFailureCount>,
    /// The 10 trains that completed most in 7 days, slowest first.
    top_average_durations: Vec<TrainAverageDuration>,
    /// The 3 trains that completed most in 7 days, and then the rest as "Other".
    throughput_series: Vec<ThroughputSeries>,
}

#[derive(Default, Serialize, JsonSchema)]
struct DashboardKpis {
    /// Those that have ended since midnight UTC, and those that run now.
    executions_today: i32,
    /// The percentage that completed, of today's that completed or failed. Zero if there are none.
    success_rate: f64,
    currently_running: i32,
    unresolved_dead_letters: i32,
}

#[derive(Serialize, JsonSchema)]
struct Outcomes {
    completed: i32,
    failed: i32,
    cancelled: i32,
}

#[derive(Serialize, JsonSchema)]
struct ExecutionsBucket {
    timestamp: DateTime<Utc>,
    #[serde(flatten)]
    outcomes: Outcomes,
}

#[derive(Serialize, JsonSchema)]
struct TrainTally {
    train_name: String,
    #[serde(flatten)]
    outcomes: Outcomes,
}

#[derive(Serialize, JsonSchema)]
struct TrainFailureCount {
    train_name: String,
    count: i32,
}

#[derive(Serialize, JsonSchema)]
struct TrainAverageDuration {
    train_name: String,
    /// Of its latest 100 runs that completed.
    average_milliseconds: f64,
}

#[derive(Serialize, JsonSchema)]
struct ThroughputSeries {
    train_name: String,
    /// Spans of 6 hours, oldest first.
    buckets: Vec<ThroughputBucket>,
}

#[derive(Serialize, JsonSchema)]
struct ThroughputBucket {
    timestamp: DateTime<Utc>,
    /// The attempts that completed.
    count: i32,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.own_namespace((super::QUERIES, "metrics"), QUERIES, &INSIDE)?;
    assembly.lookup((QUERIES, "dashboard"), "How the whole cluster is doing.", dashboard)
}

async fn dashboard(
    call: Call,
    Request { range, .. }: Request,
) -> Result<DashboardMetrics, ApiError> {
    let (chosen, week) =
        (read(&call, range, None).await?, read(&call, MetricsRange::Last7Days, None).await?);
    let closed = call.closed_trains().await;
    let ranked = |of: &Throughput, count: fn(&Tally) -> u64| {
        let mut trains = of.by_train.clone();
        trains.retain(|(train, tally)| count(tally) > 0 && !closed.contains(train));
        trains.sort_by_key(|(_, tally)| Reverse(count(tally)));
        trains
    };
    let by_train =
        |(train_name, tally): (String, Tally)| TrainTally { train_name, outcomes: tally.into() };
    let by_time =
        |&(timestamp, tally): &(_, Tally)| ExecutionsBucket { timestamp, outcomes: tally.into() };
    let failures = |(train_name, tally): (_, Tally)| TrainFailureCount {
        train_name,
        count: int(tally.failed),
    };
    let mut metrics = DashboardMetrics {
        executions_over_time: chosen.by_time.iter().map(by_time).collect(),
        executions_by_train: ranked(&chosen, Tally::total).into_iter().map(by_train).collect(),
        top_failures: ranked(&week, |tally| tally.failed)
            .into_iter()
            .take(TOP)
            .map(failures)
            .collect(),
        ..DashboardMetrics::default()
    };
    let busiest: Vec<_> =
        ranked(&week, |tally| tally.completed).into_iter().map(|(train, _)| train).collect();
    if call.selects("kpis") {
        metrics.kpis = kpis(&call).await?;
    }
    if call.selects("topAverageDurations") {
        metrics.top_average_durations = durations(&call, &busiest).await?;
    }
    if call.selects("throughputSeries") {
        metrics.throughput_series = series(&call, &busiest, week.by_time).await?;
    }
    Ok(metrics)
}

/// The tallies of a range, with the stored spans merged into the range's own.
async fn read(
    call: &Call,
    range: MetricsRange,
    train: Option<String>,
) -> Result<Throughput, Error> {
    let (period, span, count) = match range {
        MetricsRange::Last60Minutes => (Period::HOUR, TimeDelta::minutes(1), 60),
        MetricsRange::Last24Hours => (Period::DAY, TimeDelta::hours(1), 24),
        MetricsRange::Last7Days => (Period::WEEK, TimeDelta::hours(6), 28),
    };
    let stored = call
        .trax
        .__read(async move |store| store.throughput_of(period, train.as_deref()).await)
        .await?;
    let merged = merged(&stored.by_time, span);
    let by_time = merged[merged.len().saturating_sub(count)..].to_vec();
    Ok(Throughput { by_time, ..stored })
}

fn merged(tallies: &[(DateTime<Utc>, Tally)], span: TimeDelta) -> Tallies<DateTime<Utc>> {
    let mut merged = BTreeMap::<_, Tally>::new();
    for (start, tally) in tallies {
        *merged.entry(start.duration_trunc(span).unwrap_or(*start)).or_default() += *tally;
    }
    merged.into_iter().collect()
}

async fn kpis(call: &Call) -> Result<DashboardKpis, Error> {
    let hours = read(call, MetricsRange::Last24Hours, None).await?.by_time;
    let (_, today) = merged(&hours, TimeDelta::days(1)).pop().unwrap_or_default();
    let running =
        call.trax.count_executions(ExecutionFilter::new().state(TrainState::InProgress)).await?;
    Ok(DashboardKpis {
        executions_today: int(today.total() + running),
        success_rate: today.success_rate().map_or(0.0, |rate| 100.0 * rate),
        currently_running: int(running),
        unresolved_dead_letters: int(call
            .trax
            .dead_letters()
            .count(DeadLetterFilter::open())
            .await?),
    })
}

async fn durations(call: &Call, busiest: &[String]) -> Result<Vec<TrainAverageDuration>, Error> {
    let mut durations = Vec::new();
    for train in busiest.iter().take(TOP) {
        if let Some(average_milliseconds) = average_milliseconds(call, train).await? {
            durations
                .push(TrainAverageDuration { train_name: train.clone(), average_milliseconds });
        }
    }
    durations.sort_by(|one, other| other.average_milliseconds.total_cmp(&one.average_milliseconds));
    Ok(durations)
}

async fn series(
    call: &Call,
    busiest: &[String],
    all: Tallies<DateTime<Utc>>,
) -> Result<Vec<ThroughputSeries>, Error> {
    let completed = |tallies: Tallies<_>| {
        BTreeMap::from_iter(tallies.into_iter().map(|(start, tally)| (start, tally.completed)))
    };
    let (mut rest, mut series) = (completed(all), Vec::new());
    for train in busiest.iter().take(SERIES) {
        let own =
            completed(read(call, MetricsRange::Last7Days, Some(train.clone())).await?.by_time);
        for (start, count) in &mut rest {
            *count = count.saturating_sub(own.get(start).copied().unwrap_or(0));
        }
        series.push(ThroughputSeries::new(train, own));
    }
    if rest.values().any(|count| *count > 0) {
        series.push(ThroughputSeries::new("Other", rest));
    }
    Ok(series)
}

impl ThroughputSeries {
    fn new(name: &str, counts: BTreeMap<DateTime<Utc>, u64>) -> Self {
        let bucket = |(timestamp, count)| ThroughputBucket { timestamp, count: int(count) };
        Self { train_name: name.to_owned(), buckets: counts.into_iter().map(bucket).collect() }
    }
}

impl From<Tally> for Outcomes {
    fn from(tally: Tally) -> Self {
        Self {
            completed: int(tally.completed),
            failed: int(tally.failed),
            cancelled: int(tally.cancelled),
        }
    }
}
