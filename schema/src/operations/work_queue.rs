//! `workQueue`: the attempts that were queued, and queueing or running any train by its name.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use trax_engine::__internal::store::Refinement;
use trax_engine::{Error, Execution, ExecutionFilter, QueueRequest, RunRequest, TrainState};

use super::execution_detail::{dead_letter_id, find};
use super::executions::{open_to, page};
use super::jobs::{cancel_each, cancel_one};
use super::page::{Paging, SortOrder, pages};
use super::response::{Answer, OperationResponse};
use super::{ById, ByIds, Given, INSIDE, int, json_text};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;
use crate::trains::takes_unit;

const QUERIES: &str = "WorkQueueQueries";
const MUTATIONS: &str = "WorkQueueMutations";

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
enum WorkQueueStatus {
    /// It waits, whether for a worker, its time or a signal.
    Queued,
    /// It runs, or has run.
    Dispatched,
    /// It was cancelled before it started.
    Cancelled,
}

#[derive(Serialize, JsonSchema)]
struct WorkQueueSummary {
    id: i64,
    external_id: String,
    train_name: String,
    status: WorkQueueStatus,
    created_at: DateTime<Utc>,
    dispatched_at: Option<DateTime<Utc>>,
    /// When it is due, if that is later than `createdAt`.
    scheduled_at: Option<DateTime<Utc>>,
    priority: i32,
    /// Which attempt of its job it is, counting from 1.
    attempt: i32,
    manifest_id: Option<i64>,
    /// The same as `id`: an entry and its execution are one record.
    metadata_id: i64,
    /// While it is queued: time, signal, children, code, limit, key, batch or worker.
    waiting_for: Option<&'static str>,
}

#[derive(Serialize, JsonSchema)]
struct WorkQueueDetail {
    #[serde(flatten)]
    summary: WorkQueueSummary,
    /// JSON text. Null for a sensitive train, and once it has ended unless inputs are saved.
    input: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    #[serde(flatten)]
    paging: Paging,
    status: Option<WorkQueueStatus>,
    train_name: Option<String>,
    manifest_id: Option<i64>,
}

#[derive(Deserialize, JsonSchema)]
struct Running {
    input: RunTrainInput,
}

#[derive(Deserialize, JsonSchema)]
struct RunTrainInput {
    train_name: String,
    /// With the names that the train's serde code uses. Blank stands for no fields.
    input_json: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Queueing {
    input: QueueTrainInput,
}

#[derive(Deserialize, JsonSchema)]
struct QueueTrainInput {
    #[serde(flatten)]
    job: RunTrainInput,
    /// From 0 to 31, higher first.
    priority: Option<i32>,
    scheduled_at: Option<DateTime<Utc>>,
}

pages!(WorkQueuePage of WorkQueueSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.own_namespace((super::QUERIES, "workQueue"), QUERIES, &INSIDE)?;
    assembly.own_namespace((super::MUTATIONS, "workQueue"), MUTATIONS, &INSIDE)?;
    assembly.lookup((QUERIES, "workQueues"), "Attempts that were queued, newest first.", list)?;
    assembly.lookup((QUERIES, "workQueue"), "One of them.", get)?;
    assembly.lookup((QUERIES, "detail"), "One of them, with its input.", detail)?;
    for object in ["WorkQueueSummary", "WorkQueueDetail"] {
        assembly.lookup(
            (object, "deadLetterId"),
            "The dead letter that it is the retry of.",
            dead_letter_id,
        )?;
    }
    assembly.dispatch(
        (MUTATIONS, "queueTrain"),
        "Queues a job of any train, exposed or not.",
        queue,
    )?;
    assembly.dispatch(
        (MUTATIONS, "runTrain"),
        "Runs any train now, and waits for its end.",
        run,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelWorkQueueEntry"),
        "Cancels a job that is queued.",
        cancel,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelWorkQueueEntries"),
        "The same for up to 1,000. It passes over those that are not queued.",
        cancel_many,
    )
}

async fn list(call: Call, search: Search) -> Result<WorkQueuePage, ApiError> {
    let filter = ExecutionFilter::new()
        .__refine([Refinement::Queued])
        .given(search.train_name, ExecutionFilter::train)
        .given(search.manifest_id.map(Into::into), ExecutionFilter::manifest)
        .given(search.status, |filter, status| match status {
            WorkQueueStatus::Queued => filter.state(TrainState::Pending),
            WorkQueueStatus::Dispatched => filter.__refine([Refinement::Dispatched]),
            WorkQueueStatus::Cancelled => {
                filter.state(TrainState::Cancelled).__refine([Refinement::Unstarted])
            }
        });
    let filter = open_to(&call, filter).await;
    Ok(WorkQueuePage { page: page(&call, filter, search.paging, SortOrder::Newest).await? })
}

async fn get(call: Call, ById { id }: ById) -> Result<Option<WorkQueueSummary>, ApiError> {
    Ok(find(&call, id).await?.filter(|run| !run.is_direct).map(Into::into))
}

async fn detail(call: Call, ById { id }: ById) -> Result<Option<WorkQueueDetail>, ApiError> {
    let Some(run) = find(&call, id).await?.filter(|run| !run.is_direct) else { return Ok(None) };
    let (id, is_shown) = (run.id, call.may_see_kept_input(&run.train).await);
    let saved =
        call.trax.__read(async move |store| store.parameters(id, |_| is_shown).await).await?;
    let input = saved.and_then(|saved| saved.input).map(|json| json.to_string());
    Ok(Some(WorkQueueDetail { summary: run.into(), input }))
}

async fn queue(
    call: Call,
    Queueing { input: QueueTrainInput { job, priority, scheduled_at } }: Queueing,
) -> Answer {
    let Some(input) = job.accept(&call).await? else { return Ok(no_such_train()) };
    let request = call
        .trax
        .queue_by_name(job.train_name, input)
        .given(priority, QueueRequest::priority)
        .given(scheduled_at, QueueRequest::at)
        .given(call.principal.clone(), QueueRequest::principal);
    match request.await {
        Ok(same) if !same.is_new => {
            let answer = OperationResponse::done("this job has the unique key already", Some(0));
            Ok(OperationResponse { id: Some(same.execution_id.into()), ..answer })
        }
        queued => OperationResponse::about(queued.map(|job| job.execution_id), "queued"),
    }
}

async fn run(call: Call, Running { input: job }: Running) -> Answer {
    let Some(input) = job.accept(&call).await? else { return Ok(no_such_train()) };
    let request = call.trax.run_by_name(job.train_name, input);
    let (id, answer) =
        match request.given(call.principal.clone(), RunRequest::principal).with_ids().await {
            Ok(run) => {
                let output = Some(run.output.to_string());
                (
                    run.execution_id,
                    OperationResponse { output, ..OperationResponse::done("completed", Some(1)) },
                )
            }
            Err(Error::Train(failed)) => (
                failed.execution_id(),
                OperationResponse::refused(failed.failure().public_message()),
            ),
            Err(Error::Cancelled(job)) => {
                (job.execution_id, OperationResponse::refused("it was cancelled"))
            }
            Err(error) => return OperationResponse::refusing(error),
        };
    Ok(OperationResponse { id: Some(id.into()), ..answer })
}

fn no_such_train() -> OperationResponse {
    OperationResponse::refused("this process knows no such train")
}

impl RunTrainInput {
    /// Checks the caller's right, and reads the input. `None` if there is no such train.
    async fn accept(&self, call: &Call) -> Result<Option<Value>, ApiError> {
        let Some(train) = call.trax.__registry().get(&self.train_name) else { return Ok(None) };
        call.authorize(train.name).await?;
        let blank = || if takes_unit(train) { Value::Null } else { Map::new().into() };
        Ok(Some(json_text("input.inputJson", self.input_json.as_deref())?.unwrap_or_else(blank)))
    }
}

async fn cancel(call: Call, ById { id }: ById) -> Answer {
    cancel_one(&call, id, is_queued, "there is no such entry, or it is not queued").await
}

async fn cancel_many(call: Call, ByIds { ids }: ByIds) -> Answer {
    cancel_each(&call, &ids, is_queued).await
}

fn is_queued(run: &Execution) -> bool {
    run.state == TrainState::Pending
}

impl From<Execution> for WorkQueueSummary {
    fn from(run: Execution) -> Self {
        Self {
            id: run.id.into(),
            external_id: run.job_id.to_string(),
            train_name: run.train,
            status: match (run.state, run.started_at) {
                (TrainState::Pending, _) => WorkQueueStatus::Queued,
                (TrainState::Cancelled, None) => WorkQueueStatus::Cancelled,
                _ => WorkQueueStatus::Dispatched,
            },
            created_at: run.created_at,
            dispatched_at: run.started_at,
            scheduled_at: Some(run.run_at).filter(|due| *due > run.created_at),
            priority: run.priority,
            attempt: int(run.attempt),
            manifest_id: run.manifest_id.map(Into::into),
            metadata_id: run.id.into(),
            waiting_for: run.waiting_for.map(|wait| wait.as_str()),
        }
    }
}
