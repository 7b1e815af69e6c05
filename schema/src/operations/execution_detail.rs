//! All that is stored of one execution.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use trax_engine::__internal::chain::JunctionTime;
use trax_engine::{
    DeadLetterFilter, Execution, ExecutionFilter, ExecutionId, LogEntry, Parameters, TrainState,
};

use super::executions::ExecutionSummary;
use super::{ById, QUERIES, int};
use crate::assembly::{Assembly, NoArguments};
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

const DETAIL: &str = "ExecutionDetail";

#[derive(Serialize, JsonSchema)]
struct ExecutionDetail {
    #[serde(flatten)]
    summary: ExecutionSummary,
    /// The error's own words, even where `failureReason` masks them.
    failure_message: Option<String>,
    /// What caused the error, nearest first.
    failure_causes: Vec<String>,
    /// The error's Rust type.
    failure_exception: Option<String>,
    stack_trace: Option<String>,
    created_at: DateTime<Utc>,
    /// When it was due.
    scheduled_time: DateTime<Utc>,
    /// Null for a direct run.
    work_queue_entry_id: Option<i64>,
    /// The id of the principal on whose behalf it runs.
    principal_id: Option<String>,
    /// How many times its process died under it.
    workers_lost: i32,
    /// A JSON object, as text.
    host_labels: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct ExecutionLogEntry {
    timestamp: DateTime<Utc>,
    level: String,
    target: String,
    message: String,
    fields: Value,
}

#[derive(Deserialize, JsonSchema)]
struct Steps {
    metadata_id: i64,
    /// The last `position` of the page before.
    after_position: Option<i32>,
    take: Option<i32>,
}

#[derive(Serialize, JsonSchema)]
struct JunctionStep {
    /// Counting from 0.
    position: i32,
    name: String,
    state: JunctionRunState,
    duration_ms: Option<f64>,
    /// Whether its value came from a checkpoint.
    replayed: bool,
    /// For an undo, the step that it undid.
    undoes: Option<String>,
}

#[derive(Clone, Copy, Serialize, JsonSchema)]
enum JunctionRunState {
    InProgress,
    Completed,
    Failed,
    Cancelled,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup(
        (QUERIES, "executionDetail"),
        "One attempt, with the whole of its error.",
        detail,
    )?;
    assembly.lookup(
        (QUERIES, "junctionRuns"),
        "The junctions that an attempt entered, if junction progress was on.",
        junction_runs,
    )?;
    for object in ["ExecutionSummary", DETAIL] {
        assembly.lookup((object, "input"), "Its input as JSON text, if that is saved.", input)?;
        assembly.lookup(
            (object, "output"),
            "Its output as JSON text, if that is saved.",
            output,
        )?;
        assembly.lookup(
            (object, "outputOmitted"),
            "Why an output that should have been saved was not.",
            output_omitted,
        )?;
        assembly.lookup((object, "logs"), "Its stored tracing events, oldest first.", logs)?;
    }
    assembly.lookup(
        (DETAIL, "childCount"),
        "The attempts of the jobs that it started.",
        child_count,
    )?;
    assembly.lookup(
        (DETAIL, "checkpoints"),
        "The junctions whose values are stored, until its job has finished.",
        checkpoints,
    )?;
    assembly.lookup(
        (DETAIL, "deadLetterId"),
        "The dead letter that it is the retry of.",
        dead_letter_id,
    )
}

/// The execution, if the caller has the right to its train.
pub(super) async fn find(call: &Call, id: i64) -> Result<Option<Execution>, ApiError> {
    let Some(run) = call.trax.execution(id.into()).await? else { return Ok(None) };
    call.authorize_handling(&run.train).await.map(|()| Some(run))
}

async fn detail(call: Call, ById { id }: ById) -> Result<Option<ExecutionDetail>, ApiError> {
    Ok(find(&call, id).await?.map(Into::into))
}

async fn junction_runs(
    call: Call,
    Steps { metadata_id, after_position, take }: Steps,
) -> Result<Vec<JunctionStep>, ApiError> {
    let Some(run) = find(&call, metadata_id).await? else { return Ok(Vec::new()) };
    let times = call
        .trax
        .__read(async move |store| store.attempt_detail(run.id).await)
        .await?
        .junction_times;
    let count = times.len();
    let steps = times.into_iter().enumerate().map(|(index, time)| JunctionStep {
        position: int(index),
        state: if index + 1 == count {
            state_of_last(&run, &time)
        } else {
            JunctionRunState::Completed
        },
        name: time.junction,
        duration_ms: time.micros.map(|micros| micros as f64 / 1000.0),
        replayed: time.is_restored,
        undoes: time.undoes,
    });
    let take = take.and_then(|take| take.try_into().ok()).unwrap_or(call.limits.page_size);
    Ok(steps.filter(|step| Some(step.position) > after_position).take(take).collect())
}

fn state_of_last(run: &Execution, last: &JunctionTime) -> JunctionRunState {
    // An undo that comes last has done its work, unless the failure is its own.
    let is_undo = last.undoes.is_some();
    let failed_in = run.failure.as_ref().and_then(|failure| failure.junction.as_deref());
    let failed_in_one = failed_in.is_some_and(|name| !is_undo || name == last.junction);
    match run.state {
        TrainState::Pending | TrainState::InProgress => JunctionRunState::InProgress,
        TrainState::Failed if failed_in_one => JunctionRunState::Failed,
        TrainState::Cancelled if !is_undo => JunctionRunState::Cancelled,
        _ => JunctionRunState::Completed,
    }
}

async fn parameters(call: &Call) -> Result<Parameters, ApiError> {
    Ok(call.trax.parameters(call.parent()).await?.unwrap_or_default())
}

async fn input(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    Ok(parameters(&call).await?.input.map(|json| json.to_string()))
}

async fn output(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    Ok(call.trax.__saved_output(call.parent()).await?)
}

async fn output_omitted(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    Ok(parameters(&call).await?.output_omitted)
}

async fn logs(call: Call, _: NoArguments) -> Result<Vec<ExecutionLogEntry>, ApiError> {
    let entry = |log: LogEntry| ExecutionLogEntry {
        timestamp: log.logged_at,
        level: log.level.to_string(),
        target: log.target,
        message: log.message,
        fields: log.fields.into(),
    };
    Ok(call.trax.logs(call.parent()).await?.into_iter().map(entry).collect())
}

async fn child_count(call: Call, _: NoArguments) -> Result<i32, ApiError> {
    Ok(int(call.trax.count_executions(ExecutionFilter::new().parent(call.parent())).await?))
}

async fn checkpoints(call: Call, _: NoArguments) -> Result<Vec<String>, ApiError> {
    let id = call.parent();
    let detail = call.trax.__read(async move |store| store.attempt_detail(id).await).await?;
    let run = call.trax.execution(id).await?.filter(|run| !run.state.is_finished());
    let workflow = match run {
        Some(run) => call.trax.workflow(run.job_id).await?,
        None => None,
    };
    Ok(workflow.map_or_else(|| detail.checkpoints.into_keys().collect(), |status| status.stored))
}

pub(super) async fn dead_letter_id(call: Call, _: NoArguments) -> Result<Option<i64>, ApiError> {
    let id: ExecutionId = call.parent();
    let Some(run) = call.trax.execution(id).await? else { return Ok(None) };
    let letters = call.trax.dead_letters().list(DeadLetterFilter::new().job(run.job_id)).await?;
    Ok(letters
        .into_iter()
        .find(|letter| letter.retry_execution_id == Some(id))
        .map(|letter| letter.id.into()))
}

impl From<Execution> for ExecutionDetail {
    fn from(run: Execution) -> Self {
        let failure = run.failure.as_ref();
        Self {
            failure_message: failure.map(|failure| failure.message.clone()),
            failure_causes: failure.map(|failure| failure.sources.clone()).unwrap_or_default(),
            failure_exception: failure.and_then(|failure| failure.error_type.clone()),
            stack_trace: failure.and_then(|failure| failure.backtrace.clone()),
            created_at: run.created_at,
            scheduled_time: run.run_at,
            work_queue_entry_id: (!run.is_direct).then(|| run.id.into()),
            principal_id: run.principal.as_ref().map(|caller| caller.id().to_owned()),
            workers_lost: int(run.workers_lost),
            host_labels: run
                .host
                .as_ref()
                .map(|host| Value::from_iter(host.labels.clone()).to_string()),
            summary: run.into(),
        }
    }
}
