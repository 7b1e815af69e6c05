//! Executions: listing them, reading what they saved, and cancelling them.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use trax_engine::{Execution, ExecutionFilter, Parameters, TrainState};

use super::page::{Paging, pages};
use super::{ById, MUTATIONS, OperationResponse, QUERIES, int, job_id};
use crate::assembly::{Assembly, NoArguments};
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
}

#[derive(Deserialize, JsonSchema)]
struct Cancellation {
    external_id: String,
    /// Ends a workflow and its children without the undos that have yet to run.
    without_undo: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
struct ByTag {
    tag: String,
}

#[derive(Serialize, JsonSchema)]
struct ExecutionSummary {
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
    manifest_id: Option<i64>,
    parent_id: Option<i64>,
    batch_id: Option<i64>,
    cancellation_requested: bool,
    host_name: Option<String>,
    host_environment: Option<String>,
    host_instance_id: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct ByJob {
    external_id: String,
}

#[derive(Serialize, JsonSchema)]
struct ExecutionLogEntry {
    timestamp: DateTime<Utc>,
    level: String,
    target: String,
    message: String,
    fields: Value,
}

pages!(ExecutionPage of ExecutionSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    const SUMMARY: &str = "ExecutionSummary";
    assembly.lookup((QUERIES, "executions"), "Attempts of jobs, newest first.", executions)?;
    assembly.lookup((QUERIES, "execution"), "One attempt.", execution)?;
    assembly.lookup((SUMMARY, "input"), "Its input as JSON text, if that is saved.", input)?;
    assembly.lookup((SUMMARY, "output"), "Its output as JSON text, if that is saved.", output)?;
    assembly.lookup(
        (SUMMARY, "outputOmitted"),
        "Why an output that should have been saved was not.",
        output_omitted,
    )?;
    assembly.lookup((SUMMARY, "logs"), "Its stored tracing events, oldest first.", logs)?;
    assembly.lookup(
        (MUTATIONS, "cancelTagged"),
        "Cancels the unfinished jobs that have a tag.",
        cancel_tagged,
    )?;
    assembly.lookup(
        (MUTATIONS, "runJobNow"),
        "Ends a job's delay, snooze or wait for a retry.",
        run_now,
    )?;
    assembly.lookup((MUTATIONS, "cancelJob"), "Cancels one job, waiting or running.", cancel_job)
}

async fn executions(call: Call, search: Search) -> Result<ExecutionPage, ApiError> {
    fn narrow<T>(
        filter: ExecutionFilter,
        value: Option<T>,
        by: fn(ExecutionFilter, T) -> ExecutionFilter,
    ) -> ExecutionFilter {
        value.into_iter().fold(filter, by)
    }

    let filter = narrow(ExecutionFilter::new(), search.train_name, ExecutionFilter::train);
    let filter = narrow(filter, search.train_state.map(Into::into), ExecutionFilter::state);
    let filter = narrow(filter, search.manifest_id.map(Into::into), ExecutionFilter::manifest);
    let filter = narrow(
        filter,
        search.external_id.as_deref().map(job_id).transpose()?,
        ExecutionFilter::job,
    );
    let filter = narrow(filter, search.tag, ExecutionFilter::tag);
    let filter = narrow(filter, search.batch_id.map(Into::into), ExecutionFilter::batch);
    let filter = narrow(filter, search.parent_id.map(Into::into), ExecutionFilter::parent);
    let filter = narrow(
        narrow(filter, search.since, ExecutionFilter::since),
        search.until,
        ExecutionFilter::until,
    );

    let window = search.paging.window(&call);
    let found = call
        .trax
        .executions(
            filter.clone().before(window.before.into()).skip(window.skip).limit(window.limit),
        )
        .await?;
    Ok(ExecutionPage { page: window.page(&call, found, call.trax.__count_quickly(filter)).await? })
}

async fn execution(call: Call, ById { id }: ById) -> Result<Option<ExecutionSummary>, ApiError> {
    Ok(call.trax.execution(id.into()).await?.map(Into::into))
}

async fn parameters(call: &Call) -> Result<Parameters, ApiError> {
    Ok(call.trax.parameters(call.parent_id.unwrap_or(0).into()).await?.unwrap_or_default())
}

async fn input(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    Ok(parameters(&call).await?.input.map(|json| json.to_string()))
}

async fn output(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    Ok(call.trax.__saved_output(call.parent_id.unwrap_or(0).into()).await?)
}

async fn output_omitted(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    Ok(parameters(&call).await?.output_omitted)
}

async fn logs(call: Call, _: NoArguments) -> Result<Vec<ExecutionLogEntry>, ApiError> {
    let entry = |log: trax_engine::LogEntry| ExecutionLogEntry {
        timestamp: log.logged_at,
        level: log.level.to_string(),
        target: log.target,
        message: log.message,
        fields: log.fields.into(),
    };
    Ok(call.trax.logs(call.parent_id.unwrap_or(0).into()).await?.into_iter().map(entry).collect())
}

async fn cancel_job(
    call: Call,
    Cancellation { external_id, without_undo }: Cancellation,
) -> Result<OperationResponse, ApiError> {
    let cancel = async |job| match without_undo {
        Some(true) => call.trax.cancel_without_undo(job).await,
        _ => call.trax.cancel(job).await,
    };
    match external_id.parse() {
        Ok(job) if cancel(job).await? => OperationResponse::of(Ok(Some(1)), "cancelled"),
        _ => Ok(OperationResponse::refused("there is no such job, or it has finished")),
    }
}

/// It needs the right to the job's train, as triggering a manifest does.
async fn run_now(call: Call, ByJob { external_id }: ByJob) -> Result<OperationResponse, ApiError> {
    let job = job_id(&external_id)?;
    let Some(latest) = call.trax.executions(ExecutionFilter::new().job(job).limit(1)).await?.pop()
    else {
        return Ok(OperationResponse::refused("there is no such job"));
    };
    call.authorize(&latest.train).await?;
    if !call.trax.run_now(job).await? {
        return Ok(OperationResponse::refused("it is not delayed, snoozed or waiting for a retry"));
    }
    OperationResponse::of(Ok(Some(1)), "due now")
}

async fn cancel_tagged(call: Call, ByTag { tag }: ByTag) -> Result<OperationResponse, ApiError> {
    OperationResponse::of(call.trax.cancel_tagged(&tag).await.map(Some), "cancelled")
}

impl From<Execution> for ExecutionSummary {
    fn from(run: Execution) -> Self {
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
