//! Listing manifests, and steering one.

use std::time::Duration;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::{Error, Manifest, ManifestFilter, ManifestId, ScheduleKind};

use super::groups;
use super::page::{Paging, exactly, pages};
use super::response::{Answer, OperationResponse};
use super::{AdminTrains, ByExternalId, ById, Given, MUTATIONS, QUERIES, int};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;
use crate::timespan::TimeSpan;

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub(super) enum ScheduleType {
    None,
    Cron,
    Interval,
    Dependent,
    DormantDependent,
    Once,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct ManifestSummary {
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
    manifest_group_name: String,
    /// Its schedule in words, which may change.
    schedule_text: String,
    /// The first of its parents.
    depends_on_manifest_id: Option<i64>,
    depends_on_manifest_ids: Vec<i64>,
    priority: i32,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    #[serde(flatten)]
    paging: Paging,
    is_enabled: Option<bool>,
    schedule_type: Option<ScheduleType>,
    /// Only those whose train's name has this text, in any ASCII case.
    name_contains: Option<String>,
    manifest_group_id: Option<i64>,
    #[serde(flatten)]
    _admin: AdminTrains,
}

#[derive(Deserialize, JsonSchema)]
struct Delayed {
    external_id: String,
    delay: TimeSpan,
}

pages!(ManifestPage of ManifestSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup(
        (QUERIES, "manifests"),
        "Manifests that are not retired, newest first.",
        manifests,
    )?;
    assembly.lookup((QUERIES, "manifest"), "One manifest.", manifest)?;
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
    )
}

async fn manifests(call: Call, search: Search) -> Result<ManifestPage, ApiError> {
    let (scheduler, window) = (call.trax.scheduler(), search.paging.window(&call));
    let mut filter = ManifestFilter::new()
        .given(search.is_enabled, ManifestFilter::enabled)
        .given(search.schedule_type.map(Into::into), ManifestFilter::kind)
        .given(search.name_contains, ManifestFilter::train_containing);
    if let Some(id) = search.manifest_group_id {
        // No group has the empty name.
        filter = filter
            .group(groups::find(&call, id).await?.map(|group| group.name).unwrap_or_default());
    }
    let found = scheduler
        .manifests(filter.clone().before(window.before()).skip(window.skip).limit(window.limit))
        .await?;
    Ok(ManifestPage {
        page: window.page(&call, found, exactly(scheduler.count_manifests(filter))).await?,
    })
}

async fn manifest(call: Call, ById { id }: ById) -> Result<Option<ManifestSummary>, ApiError> {
    Ok(find(&call, id.into()).await?.map(Into::into))
}

/// One manifest, retired or not.
pub(super) async fn find(call: &Call, id: ManifestId) -> Result<Option<Manifest>, Error> {
    Ok(call.trax.__read(async move |store| store.manifests_numbered(&[id]).await).await?.pop())
}

/// Whole seconds, rounded up.
pub(super) fn seconds(duration: Duration) -> i32 {
    int(duration.as_secs() + u64::from(duration.subsec_nanos() > 0))
}

async fn trigger(call: Call, ByExternalId { external_id }: ByExternalId) -> Answer {
    trigger_delayed(call, Delayed { external_id, delay: TimeSpan(Duration::ZERO) }).await
}

async fn trigger_delayed(call: Call, Delayed { external_id, delay }: Delayed) -> Answer {
    authorize_manifest(&call, &external_id).await?;
    let scheduler = call.trax.scheduler().on_behalf_of(call.principal.as_ref());
    match scheduler.trigger_after(&external_id, delay.0).await {
        Ok(job) => OperationResponse::about(Ok(job.execution_id), "triggered"),
        Err(error) => OperationResponse::of(Err(error), "triggered"),
    }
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

/// Checks the caller's right to the manifest's train. An unknown manifest passes, so the operation reports it.
async fn authorize_manifest(call: &Call, id: &str) -> Result<(), ApiError> {
    match call.trax.scheduler().manifest(id).await? {
        Some(manifest) => call.authorize(&manifest.train).await,
        None => Ok(()),
    }
}

impl From<Manifest> for ManifestSummary {
    fn from(manifest: Manifest) -> Self {
        let parents: Vec<i64> = manifest.depends_on.iter().copied().map(Into::into).collect();
        Self {
            id: manifest.id.into(),
            schedule_text: manifest.__when_it_fires(),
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
            manifest_group_name: manifest.group,
            depends_on_manifest_id: parents.first().copied(),
            depends_on_manifest_ids: parents,
            priority: manifest.priority,
        }
    }
}

impl From<ScheduleType> for ScheduleKind {
    fn from(kind: ScheduleType) -> Self {
        match kind {
            ScheduleType::None => Self::Manual,
            ScheduleType::Cron => Self::Cron,
            ScheduleType::Interval => Self::Interval,
            ScheduleType::Dependent => Self::Dependent,
            ScheduleType::DormantDependent => Self::DormantDependent,
            ScheduleType::Once => Self::Once,
        }
    }
}
