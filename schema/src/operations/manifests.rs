//! Manifests and their groups.

use std::collections::HashSet;
use std::time::Duration;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::{Error, GroupFilter, Manifest, ManifestFilter, ManifestGroup, ScheduleKind};

use super::page::{Paging, exactly, pages};
use super::{ByExternalId, ById, MUTATIONS, OperationResponse, QUERIES, SWEEP, int};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;
use crate::timespan::TimeSpan;

type Answer = Result<OperationResponse, ApiError>;

#[derive(Serialize, JsonSchema)]
enum ScheduleType {
    None,
    Cron,
    Interval,
    Dependent,
    DormantDependent,
    Once,
}

#[derive(Serialize, JsonSchema)]
struct ManifestSummary {
    id: i64,
    external_id: String,
    /// The train's NAME.
    name: String,
    is_enabled: bool,
    schedule_type: ScheduleType,
    cron_expression: Option<String>,
    interval_seconds: Option<i32>,
    time_zone: String,
    /// How many attempts each job has, the first included.
    max_retries: i32,
    timeout_seconds: Option<i32>,
    last_successful_run: Option<DateTime<Utc>>,
    next_run_at: Option<DateTime<Utc>>,
    manifest_group_id: i64,
    /// The first of its parents.
    depends_on_manifest_id: Option<i64>,
    depends_on_manifest_ids: Vec<i64>,
    priority: i32,
}

#[derive(Serialize, JsonSchema)]
struct ManifestGroupSummary {
    id: i64,
    name: String,
    max_active_jobs: Option<i32>,
    priority: i32,
    is_enabled: bool,
    created_at: DateTime<Utc>,
    updated_at: DateTime<Utc>,
}

#[derive(Deserialize, JsonSchema)]
struct Delayed {
    external_id: String,
    delay: TimeSpan,
}

#[derive(Deserialize, JsonSchema)]
struct ByGroupId {
    group_id: i64,
}

pages!(ManifestPage of ManifestSummary, ManifestGroupPage of ManifestGroupSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup(
        (QUERIES, "manifests"),
        "Manifests that are not retired, newest first.",
        manifests,
    )?;
    assembly.lookup((QUERIES, "manifest"), "One manifest.", manifest)?;
    assembly.lookup((QUERIES, "manifestGroups"), "Groups, newest first.", groups)?;
    assembly.lookup((MUTATIONS, "triggerManifest"), "Queues a job of the manifest.", trigger)?;
    assembly.lookup(
        (MUTATIONS, "triggerManifestDelayed"),
        "Queues a job of the manifest for later.",
        trigger_delayed,
    )?;
    assembly.lookup((MUTATIONS, "disableManifest"), "Stops the manifest from firing.", disable)?;
    assembly.lookup((MUTATIONS, "enableManifest"), "Lets the manifest fire again.", enable)?;
    assembly.lookup(
        (MUTATIONS, "cancelManifest"),
        "Cancels the manifest's unfinished jobs.",
        cancel,
    )?;
    assembly.lookup(
        (MUTATIONS, "triggerGroup"),
        "Triggers the group's enabled manifests that are no dependents.",
        trigger_group,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelGroup"),
        "Cancels the unfinished jobs of the group's manifests.",
        cancel_group,
    )
}

async fn manifests(call: Call, paging: Paging) -> Result<ManifestPage, ApiError> {
    let (scheduler, window) = (call.trax.scheduler(), paging.window(&call));
    let found = scheduler
        .manifests(
            ManifestFilter::new()
                .before(window.before.into())
                .skip(window.skip)
                .limit(window.limit),
        )
        .await?;
    Ok(ManifestPage {
        page: window
            .page(&call, found, exactly(scheduler.count_manifests(ManifestFilter::new())))
            .await?,
    })
}

async fn manifest(call: Call, ById { id }: ById) -> Result<Option<ManifestSummary>, ApiError> {
    let up_to_it =
        ManifestFilter::new().with_retired().before(id.saturating_add(1).into()).limit(1);
    Ok(call
        .trax
        .scheduler()
        .manifests(up_to_it)
        .await?
        .pop()
        .filter(|found| found.id == id.into())
        .map(Into::into))
}

async fn groups(call: Call, paging: Paging) -> Result<ManifestGroupPage, ApiError> {
    let (scheduler, window) = (call.trax.scheduler(), paging.window(&call));
    let found = scheduler
        .groups(
            GroupFilter::new().before(window.before.into()).skip(window.skip).limit(window.limit),
        )
        .await?;
    Ok(ManifestGroupPage {
        page: window
            .page(&call, found, exactly(scheduler.count_groups(GroupFilter::new())))
            .await?,
    })
}

async fn trigger(call: Call, ByExternalId { external_id }: ByExternalId) -> Answer {
    trigger_delayed(call, Delayed { external_id, delay: TimeSpan(Duration::ZERO) }).await
}

async fn trigger_delayed(call: Call, Delayed { external_id, delay }: Delayed) -> Answer {
    authorize_manifest(&call, &external_id).await?;
    OperationResponse::of(
        call.trax
            .scheduler()
            .on_behalf_of(call.principal.as_ref())
            .trigger_after(&external_id, delay.0)
            .await
            .map(|_| Some(1)),
        "triggered",
    )
}

async fn disable(call: Call, ByExternalId { external_id }: ByExternalId) -> Answer {
    OperationResponse::of(
        call.trax.scheduler().disable(&external_id).await.map(|()| None),
        "disabled",
    )
}

async fn enable(call: Call, ByExternalId { external_id }: ByExternalId) -> Answer {
    authorize_manifest(&call, &external_id).await?;
    OperationResponse::of(
        call.trax.scheduler().enable(&external_id).await.map(|()| None),
        "enabled",
    )
}

async fn cancel(call: Call, ByExternalId { external_id }: ByExternalId) -> Answer {
    OperationResponse::of(call.trax.scheduler().cancel(&external_id).await.map(Some), "cancelled")
}

async fn trigger_group(call: Call, ByGroupId { group_id }: ByGroupId) -> Answer {
    let name = match group_name(&call, group_id).await {
        Ok(name) => name,
        Err(error) => return OperationResponse::of(Err(error), "triggered"),
    };
    authorize_group(&call, &name).await?;
    let triggered =
        call.trax.scheduler().on_behalf_of(call.principal.as_ref()).trigger_group(&name);
    OperationResponse::of(triggered.await.map(|jobs| Some(jobs.len())), "triggered")
}

async fn cancel_group(call: Call, ByGroupId { group_id }: ByGroupId) -> Answer {
    let cancelled =
        async { call.trax.scheduler().cancel_group(&group_name(&call, group_id).await?).await };
    OperationResponse::of(cancelled.await.map(Some), "cancelled")
}

/// Checks the caller's right to the manifest's train. An unknown manifest passes, so the operation reports it.
async fn authorize_manifest(call: &Call, id: &str) -> Result<(), ApiError> {
    match call.trax.scheduler().manifest(id).await? {
        Some(manifest) => call.authorize(&manifest.train).await,
        None => Ok(()),
    }
}

async fn authorize_group(call: &Call, name: &str) -> Result<(), ApiError> {
    let (mut filter, mut seen) = (ManifestFilter::new().group(name).limit(SWEEP), HashSet::new());
    loop {
        let page = call.trax.scheduler().manifests(filter.clone()).await?;
        let Some(last) = page.last() else { return Ok(()) };
        filter = filter.before(last.id);
        for manifest in page {
            if seen.insert(manifest.train.clone()) {
                call.authorize(&manifest.train).await?;
            }
        }
    }
}

async fn group_name(call: &Call, id: i64) -> Result<String, Error> {
    let found = call
        .trax
        .scheduler()
        .groups(GroupFilter::new().before(id.saturating_add(1).into()).limit(1))
        .await?
        .pop();
    found
        .filter(|group| group.id == id.into())
        .map(|group| group.name)
        .ok_or_else(|| Error::unknown_group(&id.to_string()))
}

impl From<Manifest> for ManifestSummary {
    fn from(manifest: Manifest) -> Self {
        let seconds =
            |duration: Duration| int(duration.as_secs() + u64::from(duration.subsec_nanos() > 0));
        let parents: Vec<i64> = manifest.depends_on.into_iter().map(Into::into).collect();
        Self {
            id: manifest.id.into(),
            external_id: manifest.external_id,
            name: manifest.train,
            is_enabled: manifest.is_enabled && !manifest.is_retired,
            schedule_type: match manifest.kind {
                ScheduleKind::Cron => ScheduleType::Cron,
                ScheduleKind::Interval => ScheduleType::Interval,
                ScheduleKind::Once => ScheduleType::Once,
                ScheduleKind::Dependent => ScheduleType::Dependent,
                ScheduleKind::DormantDependent => ScheduleType::DormantDependent,
                _ => ScheduleType::None,
            },
            cron_expression: manifest.schedule.cron_expression().map(Into::into),
            interval_seconds: manifest.schedule.interval().map(seconds),
            time_zone: manifest.schedule.zone().to_owned(),
            max_retries: int(manifest.max_attempts),
            timeout_seconds: manifest.timeout.map(seconds),
            last_successful_run: manifest.last_successful_run,
            next_run_at: manifest.next_run_at,
            manifest_group_id: manifest.group_id.into(),
            depends_on_manifest_id: parents.first().copied(),
            depends_on_manifest_ids: parents,
            priority: manifest.priority,
        }
    }
}

impl From<ManifestGroup> for ManifestGroupSummary {
    fn from(group: ManifestGroup) -> Self {
        let ManifestGroup {
            id,
            name,
            max_active_jobs,
            priority,
            is_enabled,
            created_at,
            updated_at,
            ..
        } = group;
        Self {
            id: id.into(),
            name,
            max_active_jobs: max_active_jobs.map(int),
            priority,
            is_enabled,
            created_at,
            updated_at,
        }
    }
}
