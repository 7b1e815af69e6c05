//! Queues by train, pausing them, worker pools, and batches.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::{Batch, BatchFilter, QueueStatus};

use super::page::{Paging, exactly, pages};
use super::response::OperationResponse;
use super::{ById, ByTrain, MUTATIONS, QUERIES, int};
use crate::assembly::{Assembly, NoArguments};
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

#[derive(Serialize, JsonSchema)]
struct TrainQueue {
    train_name: String,
    /// Jobs that are held back until their time, or by a limit or a pause.
    waiting: i32,
    /// Jobs that any worker may take.
    ready: i32,
    in_progress: i32,
    /// How long the oldest ready job has been due.
    oldest_ready_seconds: Option<f64>,
    is_paused: bool,
    /// Whether its jobs go to a runner.
    is_remote: bool,
    /// Live processes that have workers and know the train.
    worker_nodes: i32,
}

#[derive(Serialize, JsonSchema)]
struct BatchSummary {
    id: i64,
    train_name: String,
    total: i32,
    pending: i32,
    completed: i32,
    /// Those that became dead letters.
    failed: i32,
    cancelled: i32,
    /// The job that runs when all have ended.
    follow_up_external_id: Option<String>,
    created_at: DateTime<Utc>,
    finished_at: Option<DateTime<Utc>>,
}

#[derive(Deserialize, JsonSchema)]
struct PoolSize {
    pool_name: String,
    /// For each process that serves the pool. Null goes back to what its code says.
    worker_count: Option<u32>,
}

pages!(BatchPage of BatchSummary);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup(
        (QUERIES, "queues"),
        "The trains that have unfinished jobs or are paused.",
        queues,
    )?;
    assembly.lookup((QUERIES, "batches"), "Batches, newest first.", batches)?;
    assembly.lookup((QUERIES, "batch"), "One batch.", batch)?;
    assembly.lookup(
        (MUTATIONS, "pauseTrain"),
        "Keeps the train's queued jobs from starting.",
        pause,
    )?;
    assembly.lookup(
        (MUTATIONS, "resumeTrain"),
        "Lets the train's queued jobs start again.",
        resume,
    )?;
    assembly.lookup(
        (MUTATIONS, "resizePool"),
        "Changes how many jobs a worker pool runs at once.",
        resize_pool,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelBatch"),
        "Cancels the batch's unfinished jobs.",
        cancel_batch,
    )
}

async fn queues(call: Call, _: NoArguments) -> Result<Vec<TrainQueue>, ApiError> {
    let queue = |queue: QueueStatus| TrainQueue {
        train_name: queue.train,
        waiting: int(queue.waiting),
        ready: int(queue.ready),
        in_progress: int(queue.in_progress),
        oldest_ready_seconds: queue.oldest_ready.map(|age| age.as_secs_f64()),
        is_paused: queue.is_paused,
        is_remote: queue.is_remote,
        worker_nodes: int(queue.worker_nodes),
    };
    Ok(call.trax.queues().await?.into_iter().map(queue).collect())
}

async fn batches(call: Call, paging: Paging) -> Result<BatchPage, ApiError> {
    let window = paging.window(&call);
    let filter = BatchFilter::new().before(window.before()).skip(window.skip).limit(window.limit);
    let found = call.trax.batches(filter).await?;
    Ok(BatchPage {
        page: window
            .page(&call, found, exactly(call.trax.count_batches(BatchFilter::new())))
            .await?,
    })
}

async fn batch(call: Call, ById { id }: ById) -> Result<Option<BatchSummary>, ApiError> {
    Ok(call.trax.batch(id.into()).await?.map(Into::into))
}

async fn pause(call: Call, ByTrain { train_name }: ByTrain) -> Result<OperationResponse, ApiError> {
    OperationResponse::of(call.trax.pause(&train_name).await.map(|()| None), "paused")
}

/// Whoever may pause must be able to undo it, so this needs no right to the train either.
async fn resume(
    call: Call,
    ByTrain { train_name }: ByTrain,
) -> Result<OperationResponse, ApiError> {
    OperationResponse::of(call.trax.resume(&train_name).await.map(|()| None), "resumed")
}

async fn resize_pool(
    call: Call,
    PoolSize { pool_name, worker_count }: PoolSize,
) -> Result<OperationResponse, ApiError> {
    let resized = call.trax.resize_pool(&pool_name, worker_count.map(|count| count as usize)).await;
    OperationResponse::of(resized.map(|()| None), "resized")
}

async fn cancel_batch(call: Call, ById { id }: ById) -> Result<OperationResponse, ApiError> {
    if call.trax.batch(id.into()).await?.is_none() {
        return Ok(OperationResponse::refused("there is no such batch"));
    }
    OperationResponse::of(call.trax.cancel_batch(id.into()).await.map(Some), "cancelled")
}

impl From<Batch> for BatchSummary {
    fn from(batch: Batch) -> Self {
        Self {
            id: batch.id.into(),
            total: int(batch.total),
            pending: int(batch.pending()),
            completed: int(batch.completed),
            failed: int(batch.failed),
            cancelled: int(batch.cancelled),
            follow_up_external_id: batch.follow_up.map(|job| job.to_string()),
            created_at: batch.created_at,
            finished_at: batch.finished_at,
            train_name: batch.train,
        }
    }
}
