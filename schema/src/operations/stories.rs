//! What the dashboard's timeline, pictures, search and percentile charts are drawn from.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::__internal::store::{Happening, Histogram, Period, StoryEvent};
use trax_engine::ExecutionFilter;

use super::{QUERIES, int, job_id};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

const MAX_ATTEMPTS: usize = 50;

#[derive(Deserialize, JsonSchema)]
struct OfJob {
    external_id: String,
}

#[derive(Deserialize, JsonSchema)]
struct OfTrain {
    train_name: String,
}

#[derive(Deserialize, JsonSchema)]
struct ByKey {
    train_name: String,
    unique_key: String,
}

#[derive(Deserialize, JsonSchema)]
struct OfPeriod {
    period: DurationPeriod,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
enum DurationPeriod {
    Hour,
    Day,
    Week,
}

#[derive(Serialize, JsonSchema)]
struct JobEvent {
    kind: JobEventKind,
    /// The step or the junction. For a choice, `choice/index of the arm`.
    name: String,
    timestamp: DateTime<Utc>,
    /// When a wait or a snooze was to end.
    until: Option<DateTime<Utc>>,
    /// The first 2,000 characters of what a step has stored. Null for a sensitive train.
    value: Option<String>,
    /// Who sent the signal that ended a wait. Empty if nobody is known.
    sender: Option<String>,
}

#[derive(Serialize, JsonSchema)]
enum JobEventKind {
    Stored,
    Chose,
    Waited,
    Undone,
    Snoozed,
}

#[derive(Serialize, JsonSchema)]
struct WaitCount {
    step: String,
    jobs: i32,
}

#[derive(Serialize, JsonSchema)]
struct DurationSpan {
    start: DateTime<Utc>,
    /// From when a job was due until it started.
    wait: Option<Percentiles>,
    run: Option<Percentiles>,
}

/// In milliseconds, each right to within a fifth.
#[derive(Serialize, JsonSchema)]
struct Percentiles {
    p50: f64,
    p95: f64,
    p99: f64,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup(
        (QUERIES, "jobStory"),
        "A job's snoozes, waits, signals, stored steps and undos, oldest first.",
        story,
    )?;
    assembly.lookup(
        (QUERIES, "jobByKey"),
        "The external id of the job that last took a unique key.",
        job_by_key,
    )?;
    assembly.lookup(
        (QUERIES, "trainWaits"),
        "How many of a train's jobs are at each wait.",
        waits,
    )?;
    assembly.lookup(
        (QUERIES, "durations"),
        "How long attempts have waited and run, by span of time.",
        durations,
    )
}

async fn story(call: Call, OfJob { external_id }: OfJob) -> Result<Vec<JobEvent>, ApiError> {
    let job = job_id(&external_id)?;
    let attempts =
        call.trax.executions(ExecutionFilter::new().job(job).limit(MAX_ATTEMPTS)).await?;
    let Some(latest) = attempts.first() else { return Ok(Vec::new()) };
    call.authorize_handling(&latest.train).await?;
    let (ids, shows_kept) = (
        Vec::from_iter(attempts.iter().map(|run| run.id)),
        call.may_see_kept_input(&latest.train).await,
    );
    let events =
        call.trax.__read(async move |store| store.story(job, &ids, shows_kept).await).await?;
    Ok(events.into_iter().filter_map(event).collect())
}

fn event(StoryEvent { kind, name, at, until, value, sender, .. }: StoryEvent) -> Option<JobEvent> {
    let value = value.filter(|_| kind == Happening::Value);
    let kind = match kind {
        Happening::Started => return None,
        Happening::Value => JobEventKind::Stored,
        Happening::Arm => JobEventKind::Chose,
        Happening::Wait => JobEventKind::Waited,
        Happening::Undone => JobEventKind::Undone,
        Happening::Snooze => JobEventKind::Snoozed,
    };
    Some(JobEvent { kind, name, timestamp: at, until, value, sender })
}

async fn job_by_key(
    call: Call,
    ByKey { train_name, unique_key }: ByKey,
) -> Result<Option<String>, ApiError> {
    call.authorize_handling(&train_name).await?;
    let jobs =
        call.trax.__read(async move |store| store.jobs_by_key(&[&train_name], &[unique_key]).await);
    Ok(jobs.await?.first().map(ToString::to_string))
}

async fn waits(call: Call, OfTrain { train_name }: OfTrain) -> Result<Vec<WaitCount>, ApiError> {
    call.authorize_handling(&train_name).await?;
    let all = call.trax.__read(async |store| store.waits().await).await?;
    let own = all.into_iter().filter(|(train, ..)| *train == train_name);
    Ok(own.map(|(_, step, jobs)| WaitCount { step, jobs: int(jobs) }).collect())
}

async fn durations(
    call: Call,
    OfPeriod { period }: OfPeriod,
) -> Result<Vec<DurationSpan>, ApiError> {
    let period = match period {
        DurationPeriod::Hour => Period::HOUR,
        DurationPeriod::Day => Period::DAY,
        DurationPeriod::Week => Period::WEEK,
    };
    let spans = call.trax.__read(async move |store| store.durations(period).await).await?;
    Ok(spans
        .into_iter()
        .map(|(start, all)| DurationSpan {
            start,
            wait: percentiles(&all.waits),
            run: percentiles(&all.runs),
        })
        .collect())
}

fn percentiles(histogram: &Histogram) -> Option<Percentiles> {
    let at = |percent| Some(histogram.percentile(percent)?.as_secs_f64() * 1000.0);
    Some(Percentiles { p50: at(50)?, p95: at(95)?, p99: at(99)? })
}
