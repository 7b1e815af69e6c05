//! Lists of executions.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::__internal::store::Refinement;
use trax_engine::{Execution, ExecutionFilter, TrainState};

use super::page::Item;
use super::page::{Page, Paging, SortOrder, pages};
use super::{AdminTrains, ById, Given, QUERIES, int, job_id};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "TrainState")]
pub(crate) enum State {
    Pending,
    InProgress,
    Completed,
    Failed,
    Cancelled,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    #[serde(flatten)]
    paging: Paging,
    train_name: Option<String>,
    train_state: Option<State>,
    manifest_id: Option<i64>,
    external_id: Option<String>,
    tag: Option<String>,
    batch_id: Option<i64>,
    /// Only the children of this execution.
    parent_id: Option<i64>,
    /// Only those created at or after this time.
    since: Option<DateTime<Utc>>,
    /// Only those created before this time.
    until: Option<DateTime<Utc>>,
    /// Only those whose `startTime` is this or later.
    started_after: Option<DateTime<Utc>>,
    /// Only those whose `startTime` is this or earlier.
    started_before: Option<DateTime<Utc>>,
    manifest_group_id: Option<i64>,
    host_name: Option<String>,
    /// In any ASCII case. It finds none of a train that the caller may not run.
    failure_reason_contains: Option<String>,
    failure_junction: Option<String>,
    #[serde(default)]
    order: SortOrder,
    #[serde(flatten)]
    _admin: AdminTrains,
}

#[derive(Deserialize, JsonSchema)]
struct Children {
    #[serde(flatten)]
    paging: Paging,
    parent_id: i64,
}

#[derive(Serialize, JsonSchema)]
enum FailureClass {
    Unclassified,
    /// No retry would help.
    Permanent,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct ExecutionSummary {
    id: i64,
    /// The id that dispatch returned; every attempt of a job shares it.
    external_id: String,
    name: String,
    tags: Vec<String>,
    train_state: State,
    /// Which attempt it is, counting from 1.
    attempt: i32,
    priority: i32,
    /// When it was queued, if it has not started.
    start_time: DateTime<Utc>,
    end_time: Option<DateTime<Utc>>,
    current_junction: Option<String>,
    /// The same as `currentJunction`.
    currently_running_junction: Option<String>,
    /// From 0 to 1, if it is in progress and has reported.
    progress: Option<f64>,
    progress_message: Option<String>,
    /// While it is pending: time, signal, children, code, limit, key, batch or worker.
    waiting_for: Option<String>,
    /// The step at which a workflow waits.
    waiting_at: Option<String>,
    /// The name of the signal that it waits for.
    waiting_signal: Option<String>,
    waiting_since: Option<DateTime<Utc>>,
    /// When it goes on at the latest.
    waiting_until: Option<DateTime<Utc>>,
    failure_junction: Option<String>,
    failure_reason: Option<String>,
    failure_class: FailureClass,
    manifest_id: Option<i64>,
    parent_id: Option<i64>,
    batch_id: Option<i64>,
    cancellation_requested: bool,
    host_name: Option<String>,
    host_environment: Option<String>,
    host_instance_id: Option<String>,
}

pages!(ExecutionPage of ExecutionSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup((QUERIES, "executions"), "Attempts of jobs, newest first.", executions)?;
    assembly.lookup((QUERIES, "execution"), "One attempt.", execution)?;
    assembly.lookup(
        (QUERIES, "executionChildren"),
        "The attempts of the jobs that one started, newest first.",
        children,
    )
}

async fn executions(call: Call, search: Search) -> Result<ExecutionPage, ApiError> {
    let refinements = [
        search.started_after.map(Refinement::StartedAfter),
        search.started_before.map(Refinement::StartedBefore),
        search.manifest_group_id.map(|id| Refinement::InGroup(id.into())),
        search.host_name.map(Refinement::OnHost),
        search.failure_junction.map(Refinement::FailedIn),
    ];
    let mut filter = ExecutionFilter::new()
        .given(search.train_name, ExecutionFilter::train)
        .given(search.train_state.map(Into::into), ExecutionFilter::state)
        .given(search.manifest_id.map(Into::into), ExecutionFilter::manifest)
        .given(search.external_id.as_deref().map(job_id).transpose()?, ExecutionFilter::job)
        .given(search.tag, ExecutionFilter::tag)
        .given(search.batch_id.map(Into::into), ExecutionFilter::batch)
        .given(search.parent_id.map(Into::into), ExecutionFilter::parent)
        .given(search.since, ExecutionFilter::since)
        .given(search.until, ExecutionFilter::until)
        .__refine(refinements.into_iter().flatten());
    if let Some(text) = search.failure_reason_contains {
        // The search reads the words that `failureReason` masks, and so takes the right that `executionDetail` does.
        filter = open_to(&call, filter.failure_text(text)).await;
    }
    Ok(ExecutionPage { page: page(&call, filter, search.paging, search.order).await? })
}

async fn execution(call: Call, ById { id }: ById) -> Result<Option<ExecutionSummary>, ApiError> {
    Ok(call.trax.execution(id.into()).await?.map(Into::into))
}

async fn children(
    call: Call,
    Children { paging, parent_id }: Children,
) -> Result<ExecutionPage, ApiError> {
    let filter = open_to(&call, ExecutionFilter::new().parent(parent_id.into())).await;
    Ok(ExecutionPage { page: page(&call, filter, paging, SortOrder::Newest).await? })
}

/// Leaves out the trains that the caller may not run.
pub(super) async fn open_to(call: &Call, filter: ExecutionFilter) -> ExecutionFilter {
    filter.__refine(call.closed_trains().await.into_iter().map(Refinement::NotOf))
}

pub(super) async fn page<T: From<Execution> + Item>(
    call: &Call,
    filter: ExecutionFilter,
    paging: Paging,
    order: SortOrder,
) -> Result<Page<T>, ApiError> {
    let window = paging.window(call);
    let rest = match order {
        SortOrder::Newest => filter.clone().before(window.before()),
        SortOrder::Oldest => filter
            .clone()
            .__oldest_first()
            .given(window.cursor.map(Into::into), ExecutionFilter::after),
    };
    let found = call.trax.executions(rest.skip(window.skip).limit(window.limit)).await?;
    window.page(call, found, call.trax.__count_quickly(filter)).await
}

impl From<Execution> for ExecutionSummary {
    fn from(run: Execution) -> Self {
        let is_permanent = run.failure.as_ref().is_some_and(|failure| failure.is_permanent);
        let (failure_junction, failure_reason) = run
            .failure
            .map(|failure| (failure.junction.clone(), failure.public_message().to_owned()))
            .unzip();
        Self {
            id: run.id.into(),
            external_id: run.job_id.to_string(),
            name: run.train,
            tags: run.tags,
            train_state: run.state.into(),
            attempt: int(run.attempt),
            priority: run.priority,
            start_time: run.started_at.unwrap_or(run.created_at),
            end_time: run.finished_at,
            currently_running_junction: run.current_junction.clone(),
            current_junction: run.current_junction,
            waiting_for: run.waiting_for.map(|wait| wait.as_str().to_owned()),
            waiting_since: run.suspension.as_ref().map(|suspension| suspension.since),
            waiting_until: run.suspension.as_ref().and_then(|suspension| suspension.until),
            waiting_signal: run
                .suspension
                .as_ref()
                .and_then(|suspension| suspension.signal.clone()),
            waiting_at: run.suspension.map(|suspension| suspension.name),
            failure_junction: failure_junction.flatten(),
            failure_reason,
            failure_class: if is_permanent {
                FailureClass::Permanent
            } else {
                FailureClass::Unclassified
            },
            progress: run.progress.as_ref().map(|progress| progress.fraction),
            progress_message: run.progress.map(|progress| progress.message),
            batch_id: run.batch_id.map(Into::into),
            manifest_id: run.manifest_id.map(Into::into),
            parent_id: run.parent_id.map(Into::into),
            cancellation_requested: run.cancellation_requested,
            host_name: run.host.as_ref().map(|host| host.name.clone()),
            host_environment: run.host.as_ref().map(|host| host.environment.clone()),
            host_instance_id: run.host.map(|host| host.instance_id),
        }
    }
}

impl From<TrainState> for State {
    fn from(state: TrainState) -> Self {
        match state {
            TrainState::InProgress => Self::InProgress,
            TrainState::Completed => Self::Completed,
            TrainState::Failed => Self::Failed,
            TrainState::Cancelled => Self::Cancelled,
            _ => Self::Pending,
        }
    }
}

impl From<State> for TrainState {
    fn from(state: State) -> Self {
        match state {
            State::Pending => Self::Pending,
            State::InProgress => Self::InProgress,
            State::Completed => Self::Completed,
            State::Failed => Self::Failed,
            State::Cancelled => Self::Cancelled,
        }
    }
}
