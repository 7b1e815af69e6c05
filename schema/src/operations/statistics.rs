//! Sums of the kept executions of a train, a manifest or a group.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::__internal::store::{Refinement, StateTotal};
use trax_engine::{Error, ExecutionFilter, ManifestFilter, TrainState};

use super::executions::open_to;
use super::{ByManifest, ByTrain, QUERIES, groups, manifest_detail};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

/// How many of a train's runs its average is taken over.
const SAMPLE: usize = 100;

#[derive(Serialize, JsonSchema)]
struct Totals {
    total: u64,
    completed: u64,
    failed: u64,
    in_progress: u64,
    pending: u64,
    cancelled: u64,
    /// When the last one started.
    last_run: Option<DateTime<Utc>>,
    /// When the last one completed.
    last_successful_run: Option<DateTime<Utc>>,
}

#[derive(Serialize, JsonSchema)]
struct TrainExecutionStats {
    train_name: String,
    #[serde(flatten)]
    totals: Totals,
    /// Of the latest 100 that completed.
    average_milliseconds: Option<f64>,
}

#[derive(Serialize, JsonSchema)]
struct ManifestExecutionStats {
    manifest_id: i64,
    #[serde(flatten)]
    totals: Totals,
}

#[derive(Serialize, JsonSchema)]
struct ManifestGroupStats {
    group_id: i64,
    manifest_count: u64,
    total_executions: u64,
    completed: u64,
    failed: u64,
    in_progress: u64,
    last_run: Option<DateTime<Utc>>,
    last_ended_run_failed: bool,
}

#[derive(Deserialize, JsonSchema)]
struct ByGroups {
    /// As many as a page may have.
    group_ids: Vec<i64>,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup((QUERIES, "trainStats"), "Counts the kept attempts of a train.", of_train)?;
    assembly.lookup(
        (QUERIES, "manifestStats"),
        "Counts the kept attempts of a manifest.",
        of_manifest,
    )?;
    assembly.lookup(
        (groups::QUERIES, "stats"),
        "Counts the kept attempts of each of these groups.",
        of_groups,
    )
}

async fn of_train(
    call: Call,
    ByTrain { train_name }: ByTrain,
) -> Result<TrainExecutionStats, ApiError> {
    call.authorize_handling(&train_name).await?;
    let totals = Totals::of(&by_state(&call, ExecutionFilter::new().train(&train_name)).await?);
    let average_milliseconds = average_milliseconds(&call, &train_name).await?;
    Ok(TrainExecutionStats { train_name, totals, average_milliseconds })
}

async fn of_manifest(
    call: Call,
    ByManifest { manifest_id }: ByManifest,
) -> Result<ManifestExecutionStats, ApiError> {
    manifest_detail::find_open(&call, manifest_id).await?;
    let totals = by_state(&call, ExecutionFilter::new().manifest(manifest_id.into())).await?;
    Ok(ManifestExecutionStats { manifest_id, totals: Totals::of(&totals) })
}

async fn of_groups(
    call: Call,
    ByGroups { mut group_ids }: ByGroups,
) -> Result<Vec<ManifestGroupStats>, ApiError> {
    let mut seen = HashSet::new();
    group_ids.retain(|id| seen.insert(*id));
    if group_ids.len() > call.limits.page_size {
        return Err(ApiError::over_limit("groups in one list", call.limits.page_size));
    }
    let (open, mut all) = (open_to(&call, ExecutionFilter::new()).await, Vec::new());
    for id in group_ids {
        all.push(of_group(&call, id, open.clone()).await?);
    }
    Ok(all)
}

async fn of_group(
    call: &Call,
    group_id: i64,
    open: ExecutionFilter,
) -> Result<ManifestGroupStats, Error> {
    let manifest_count = match groups::find(call, group_id).await? {
        Some(group) => {
            call.trax.scheduler().count_manifests(ManifestFilter::new().group(group.name)).await?
        }
        None => 0,
    };
    let states = by_state(call, open.__refine([Refinement::InGroup(group_id.into())])).await?;
    let last_ended =
        states.iter().filter(|of| of.state.is_finished()).max_by_key(|of| of.last_start);
    let Totals { total, completed, failed, in_progress, last_run, .. } = Totals::of(&states);
    Ok(ManifestGroupStats {
        group_id,
        manifest_count,
        total_executions: total,
        completed,
        failed,
        in_progress,
        last_run,
        last_ended_run_failed: last_ended.is_some_and(|of| of.state == TrainState::Failed),
    })
}

async fn by_state(call: &Call, filter: ExecutionFilter) -> Result<Vec<StateTotal>, Error> {
    call.trax.__read(async move |store| store.state_totals(&filter).await).await
}

/// How long the train's latest completed runs took.
pub(super) async fn average_milliseconds(call: &Call, train: &str) -> Result<Option<f64>, Error> {
    let latest = ExecutionFilter::new().train(train).state(TrainState::Completed).limit(SAMPLE);
    let runs = call.trax.executions(latest).await?;
    let times: Vec<_> = runs
        .iter()
        .filter_map(|run| Some((run.finished_at? - run.started_at?).as_seconds_f64()))
        .collect();
    Ok((!times.is_empty()).then(|| 1000.0 * times.iter().sum::<f64>() / times.len() as f64))
}

impl Totals {
    fn of(states: &[StateTotal]) -> Self {
        let only = |state| states.iter().find(|of| of.state == state);
        let count = |state| only(state).map_or(0, |of| of.count);
        Self {
            total: states.iter().map(|of| of.count).sum(),
            completed: count(TrainState::Completed),
            failed: count(TrainState::Failed),
            in_progress: count(TrainState::InProgress),
            pending: count(TrainState::Pending),
            cancelled: count(TrainState::Cancelled),
            last_run: states.iter().filter_map(|of| of.last_start).max(),
            last_successful_run: only(TrainState::Completed).and_then(|of| of.last_end),
        }
    }
}
