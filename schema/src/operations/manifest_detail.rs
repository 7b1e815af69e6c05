//! All of one manifest's settings, and changing them.

use std::time::Duration;

use chrono::{DateTime, NaiveDate, NaiveTime, Utc, Weekday};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::__internal::schedule::{ScheduleParts, Span};
use trax_engine::__internal::store::{ManifestEdit, NewSchedule};
use trax_engine::{Error, Manifest, Misfire, ScheduleKind};

use super::manifests::{ManifestSummary, ScheduleType, find, seconds};
use super::response::{Answer, OperationResponse};
use super::{ById, ByManifest, MUTATIONS, QUERIES};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

const MAX_NEXT_RUNS: i32 = 100;

#[derive(Serialize, JsonSchema)]
struct ManifestDetail {
    #[serde(flatten)]
    summary: ManifestSummary,
    /// The input of its jobs as JSON text, unless the train is sensitive.
    properties: Option<String>,
    property_type_name: Option<&'static str>,
    misfire_policy: MisfirePolicy,
    misfire_threshold_seconds: Option<i32>,
    /// The time of a one-off.
    scheduled_at: Option<DateTime<Utc>>,
    /// The same as `nextRunAt`.
    next_scheduled_run: Option<DateTime<Utc>>,
    variance_seconds: Option<i32>,
}

#[derive(Serialize, JsonSchema)]
enum MisfirePolicy {
    FireOnceNow,
    DoNothing,
    FireEach,
}

#[derive(Default, Serialize, JsonSchema)]
struct ManifestExclusion {
    r#type: ExclusionType,
    days_of_week: Option<Vec<DayOfWeek>>,
    dates: Option<Vec<NaiveDate>>,
    start_date: Option<NaiveDate>,
    end_date: Option<NaiveDate>,
    start_time: Option<NaiveTime>,
    end_time: Option<NaiveTime>,
}

#[derive(Default, Serialize, JsonSchema)]
enum ExclusionType {
    #[default]
    DaysOfWeek,
    Dates,
    DateRange,
    TimeWindow,
}

#[derive(Serialize, JsonSchema)]
enum DayOfWeek {
    Sunday,
    Monday,
    Tuesday,
    Wednesday,
    Thursday,
    Friday,
    Saturday,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct NextRuns {
    /// At most 100.
    count: i32,
}

impl Default for NextRuns {
    fn default() -> Self {
        Self { count: 5 }
    }
}

#[derive(Deserialize, JsonSchema)]
struct Update {
    id: i64,
    input: UpdateManifestInput,
}

/// What is left out stays as it is.
#[derive(Deserialize, JsonSchema)]
struct UpdateManifestInput {
    is_enabled: Option<bool>,
    /// How many attempts each job has, the first included.
    max_retries: Option<i32>,
    priority: Option<i32>,
    timeout_seconds: Option<i32>,
    /// Leaves the timeout to the train.
    #[serde(default)]
    clear_timeout: bool,
    /// NONE, CRON or INTERVAL.
    schedule_type: Option<ScheduleType>,
    cron_expression: Option<String>,
    interval_seconds: Option<i32>,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup((QUERIES, "manifestDetail"), "One manifest, with its input.", detail)?;
    assembly.lookup(
        (QUERIES, "manifestExclusions"),
        "The local times at which a manifest does not fire.",
        exclusions,
    )?;
    for object in ["ManifestSummary", "ManifestDetail"] {
        assembly.lookup((object, "nextRuns"), "When it will fire next.", next_runs)?;
    }
    assembly.lookup(
        (MUTATIONS, "updateManifest"),
        "Changes a manifest, until code declares it differently than before.",
        update,
    )
}

/// The manifest, if the caller has the right to its train.
pub(super) async fn find_open(call: &Call, id: i64) -> Result<Option<Manifest>, ApiError> {
    let Some(manifest) = find(call, id.into()).await? else { return Ok(None) };
    call.authorize_handling(&manifest.train).await.map(|()| Some(manifest))
}

async fn detail(call: Call, ById { id }: ById) -> Result<Option<ManifestDetail>, ApiError> {
    let Some(manifest) = find_open(&call, id).await? else { return Ok(None) };
    let properties = if call.may_see_kept_input(&manifest.train).await {
        call.trax.__read(async move |store| store.manifest_input(id.into()).await).await?
    } else {
        None
    };
    let parts = ScheduleParts::of(&manifest.schedule);
    Ok(Some(ManifestDetail {
        properties,
        property_type_name: call
            .trax
            .__registry()
            .get(&manifest.train)
            .map(|train| train.type_name),
        misfire_policy: match parts.misfire {
            Misfire::Skip => MisfirePolicy::DoNothing,
            Misfire::FireEach(_) => MisfirePolicy::FireEach,
            _ => MisfirePolicy::FireOnceNow,
        },
        misfire_threshold_seconds: parts.misfire_threshold.map(seconds),
        scheduled_at: parts.once_at,
        next_scheduled_run: manifest.next_run_at,
        variance_seconds: Some(seconds(parts.variance)).filter(|bound| *bound > 0),
        summary: manifest.into(),
    }))
}

async fn exclusions(
    call: Call,
    ByManifest { manifest_id }: ByManifest,
) -> Result<Vec<ManifestExclusion>, ApiError> {
    let manifest = find_open(&call, manifest_id).await?;
    let spans =
        manifest.into_iter().flat_map(|manifest| ScheduleParts::of(&manifest.schedule).exclusions);
    Ok(spans.map(Into::into).collect())
}

async fn next_runs(
    call: Call,
    NextRuns { count }: NextRuns,
) -> Result<Vec<DateTime<Utc>>, ApiError> {
    let count = usize::try_from(count).ok().filter(|_| count <= MAX_NEXT_RUNS);
    let count = count.ok_or_else(|| {
        ApiError::input("count", format_args!("it must be from 0 to {MAX_NEXT_RUNS}"))
    })?;
    let Some(manifest) = find(&call, call.parent()).await? else { return Ok(Vec::new()) };
    Ok(call.trax.scheduler().next_fire_times(&manifest.external_id, count).await?)
}

async fn update(call: Call, Update { id, input }: Update) -> Answer {
    let Some(manifest) = find(&call, id.into()).await? else {
        return Ok(OperationResponse::refused("there is no such manifest"));
    };
    call.authorize(&manifest.train).await?;
    let edited = async {
        call.trax.scheduler().__edit(&manifest.external_id, input.edit_of(&manifest)?).await
    };
    OperationResponse::about(edited.await.map(|()| id), "updated")
}

impl UpdateManifestInput {
    fn edit_of(&self, manifest: &Manifest) -> Result<ManifestEdit, Error> {
        let timeout = self.timeout_seconds.map(|count| Some(duration(count)));
        Ok(ManifestEdit {
            is_enabled: self.is_enabled,
            max_attempts: self.max_retries.map(|count| count.try_into().unwrap_or(0)),
            priority: self.priority,
            timeout: if self.clear_timeout { Some(None) } else { timeout },
            timing: self.timing(manifest)?,
        })
    }

    /// `None` if it stays, so that a form which sends every field back does not move the next slot.
    fn timing(
        &self,
        Manifest { kind: old, schedule, .. }: &Manifest,
    ) -> Result<Option<NewSchedule>, Error> {
        let refuse = |name, reason| Err(Error::invalid_option(name, reason));
        let (cron, interval) = (self.cron_expression.as_deref(), self.interval_seconds);
        let is_same_cron = cron.is_none_or(|cron| Some(cron) == schedule.cron_expression());
        let is_same_interval =
            interval.is_none_or(|count| Some(count) == schedule.interval().map(seconds));
        let kind = self.schedule_type.map_or(*old, Into::into);
        match (kind, cron, interval) {
            _ if kind == *old && is_same_cron && is_same_interval => Ok(None),
            (ScheduleKind::Cron, Some(cron), _) => Ok(Some(NewSchedule::Cron(cron.to_owned()))),
            (ScheduleKind::Interval, _, Some(count)) => {
                Ok(Some(NewSchedule::Interval(duration(count))))
            }
            (ScheduleKind::Manual, ..) if kind != *old => Ok(Some(NewSchedule::Manual)),
            _ if kind == *old => {
                refuse("scheduleType", "it must name the kind of the new schedule")
            }
            (ScheduleKind::Cron, ..) => refuse("cronExpression", "CRON needs one"),
            (ScheduleKind::Interval, ..) => refuse("intervalSeconds", "INTERVAL needs it"),
            _ => refuse("scheduleType", "it can be changed only to NONE, CRON or INTERVAL"),
        }
    }
}

/// A negative number is refused as zero is.
fn duration(seconds: i32) -> Duration {
    Duration::from_secs(seconds.try_into().unwrap_or(0))
}

impl From<Span> for ManifestExclusion {
    fn from(span: Span) -> Self {
        let blank = Self::default();
        match span {
            Span::Weekdays(days) => {
                Self { days_of_week: Some(days.into_iter().map(Into::into).collect()), ..blank }
            }
            Span::Dates { first, last } if first == last => {
                Self { r#type: ExclusionType::Dates, dates: Some(vec![first]), ..blank }
            }
            Span::Dates { first, last } => Self {
                r#type: ExclusionType::DateRange,
                start_date: Some(first),
                end_date: Some(last),
                ..blank
            },
            Span::Window { from, until } => Self {
                r#type: ExclusionType::TimeWindow,
                start_time: Some(from),
                end_time: Some(until),
                ..blank
            },
        }
    }
}

impl From<Weekday> for DayOfWeek {
    fn from(day: Weekday) -> Self {
        match day {
            Weekday::Sun => Self::Sunday,
            Weekday::Mon => Self::Monday,
            Weekday::Tue => Self::Tuesday,
            Weekday::Wed => Self::Wednesday,
            Weekday::Thu => Self::Thursday,
            Weekday::Fri => Self::Friday,
            Weekday::Sat => Self::Saturday,
        }
    }
}
