//! Dead letters.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_actors::DeadLetters;
use trax_engine::{DeadLetter, DeadLetterFilter, Error};

use super::manifests;
use super::page::{Paging, exactly, pages};
use super::{ById, ByIds, Given, INSIDE, SWEEP, int, json_text};
use crate::assembly::{Assembly, NoArguments};
use crate::error::{ApiError, SchemaError};
use crate::resolve::{Call, Gate};

const QUERIES: &str = "DeadLetterQueries";
const MUTATIONS: &str = "DeadLetterMutations";
const SUMMARY: &str = "DeadLetterSummary";

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
enum DeadLetterStatus {
    AwaitingIntervention,
    Retried,
    Acknowledged,
}

#[derive(Serialize, JsonSchema)]
struct DeadLetterSummary {
    id: i64,
    /// The id of the job.
    external_id: String,
    /// The job's last attempt.
    metadata_id: i64,
    /// Null for a job that was queued directly.
    manifest_id: Option<i64>,
    /// The train's NAME.
    manifest_name: String,
    tags: Vec<String>,
    status: DeadLetterStatus,
    dead_lettered_at: DateTime<Utc>,
    reason: String,
    /// How many attempts the job has had.
    retry_count_at_dead_letter: i32,
    resolved_at: Option<DateTime<Utc>>,
    resolution_note: Option<String>,
    /// The id of the principal who requeued or acknowledged it.
    resolved_by: Option<String>,
    retry_metadata_id: Option<i64>,
}

#[derive(Serialize, JsonSchema)]
struct DeadLetterResult {
    success: bool,
    work_queue_id: Option<i64>,
    message: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct BatchResult {
    count: i32,
    message: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    #[serde(flatten)]
    paging: Paging,
    status: Option<DeadLetterStatus>,
    tag: Option<String>,
    train_name: Option<String>,
    manifest_id: Option<i64>,
}

#[derive(Deserialize, JsonSchema)]
struct Tagged {
    /// Only those whose jobs have this tag.
    tag: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Requeueing {
    id: i64,
    /// Another input for the job, with the names that the train's serde code uses.
    input_json: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Noted<Selection> {
    #[serde(flatten)]
    selection: Selection,
    note: String,
}

pages!(DeadLetterPage of DeadLetterSummary);

pub(super) fn add(assembly: &mut Assembly, gate: &Gate) -> Result<(), SchemaError> {
    assembly.own_namespace(("Query", "deadLetters"), QUERIES, gate)?;
    assembly.own_namespace(("Mutation", "deadLetters"), MUTATIONS, gate)?;
    assembly.own_namespace((super::QUERIES, "deadLetters"), QUERIES, &INSIDE)?;
    assembly.own_namespace((super::MUTATIONS, "deadLetters"), MUTATIONS, &INSIDE)?;
    for (all, one) in [("deadLetters", "deadLetter"), ("getDeadLetters", "getDeadLetter")] {
        assembly.lookup((QUERIES, all), "Jobs that gave up, newest first.", list)?;
        assembly.lookup((QUERIES, one), "One dead letter.", get)?;
    }
    assembly.lookup(
        (SUMMARY, "input"),
        "Its job's input as JSON text, unless the train is sensitive or the caller may not run it.",
        input,
    )?;
    assembly.lookup((SUMMARY, "manifestExternalId"), "The name of its manifest.", manifest_name)?;
    assembly.lookup(
        (MUTATIONS, "requeueDeadLetter"),
        "Queues its job again, with a fresh budget of attempts.",
        requeue,
    )?;
    assembly.lookup(
        (MUTATIONS, "acknowledgeDeadLetter"),
        "Closes it without a retry.",
        acknowledge,
    )?;
    assembly.lookup(
        (MUTATIONS, "requeueDeadLetters"),
        "Requeues those of these that are open.",
        requeue_many,
    )?;
    assembly.lookup(
        (MUTATIONS, "acknowledgeDeadLetters"),
        "Acknowledges those of these that are open.",
        acknowledge_many,
    )?;
    assembly.lookup(
        (MUTATIONS, "requeueAllDeadLetters"),
        "Requeues all that are open and that the caller may run.",
        requeue_all,
    )?;
    assembly.lookup(
        (MUTATIONS, "acknowledgeAllDeadLetters"),
        "Acknowledges all that are open.",
        acknowledge_all,
    )
}

async fn list(
    call: Call,
    Search { paging, status, tag, train_name, manifest_id }: Search,
) -> Result<DeadLetterPage, ApiError> {
    let (letters, window) = (call.trax.dead_letters(), paging.window(&call));
    let filter = DeadLetterFilter::new()
        .given(status.map(Into::into), DeadLetterFilter::status)
        .given(tag, DeadLetterFilter::tag)
        .given(train_name, DeadLetterFilter::train)
        .given(manifest_id.map(Into::into), DeadLetterFilter::manifest);
    let found = letters
        .list(filter.clone().before(window.before()).skip(window.skip).limit(window.limit))
        .await?;
    Ok(DeadLetterPage { page: window.page(&call, found, exactly(letters.count(filter))).await? })
}

async fn get(call: Call, ById { id }: ById) -> Result<Option<DeadLetterSummary>, ApiError> {
    Ok(call.trax.dead_letters().get(id.into()).await?.map(Into::into))
}

async fn input(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    let letters = call.trax.dead_letters();
    match letters.get(call.parent()).await? {
        Some(letter) if call.may_see_kept_input(&letter.train).await => {
            Ok(letters.input(letter.id).await?.map(|json| json.to_string()))
        }
        _ => Ok(None),
    }
}

async fn manifest_name(call: Call, _: NoArguments) -> Result<Option<String>, ApiError> {
    let letter = call.trax.dead_letters().get(call.parent()).await?;
    let Some(id) = letter.and_then(|letter| letter.manifest_id) else { return Ok(None) };
    Ok(manifests::find(&call, id).await?.map(|manifest| manifest.external_id))
}

async fn authorize(call: &Call, id: i64) -> Result<(), ApiError> {
    let Some(letter) = call.trax.dead_letters().get(id.into()).await? else { return Ok(()) };
    call.authorize(&letter.train).await
}

async fn requeue(
    call: Call,
    Requeueing { id, input_json }: Requeueing,
) -> Result<DeadLetterResult, ApiError> {
    authorize(&call, id).await?;
    let requeued = match json_text("inputJson", input_json.as_deref())? {
        Some(input) => letters(&call).requeue_with(id.into(), input).await,
        None => letters(&call).requeue(id.into()).await,
    };
    single(requeued.map(|job| Some(job.execution_id.into())), "requeued")
}

async fn acknowledge(
    call: Call,
    Noted { selection: ById { id }, note }: Noted<ById>,
) -> Result<DeadLetterResult, ApiError> {
    single(letters(&call).acknowledge(id.into(), &note).await.map(|()| None), "acknowledged")
}

async fn requeue_many(call: Call, ByIds { ids }: ByIds) -> Result<BatchResult, ApiError> {
    if ids.len() > SWEEP {
        return Err(ApiError::over_limit("dead letters to requeue by id", SWEEP));
    }
    for id in &ids {
        authorize(&call, *id).await?;
    }
    Ok(batch(letters(&call).requeue_many(ids.into_iter().map(Into::into)).await?, "requeued"))
}

async fn acknowledge_many(
    call: Call,
    Noted { selection: ByIds { ids }, note }: Noted<ByIds>,
) -> Result<BatchResult, ApiError> {
    Ok(batch(
        letters(&call).acknowledge_many(ids.into_iter().map(Into::into), &note).await?,
        "acknowledged",
    ))
}

async fn requeue_all(call: Call, Tagged { tag }: Tagged) -> Result<BatchResult, ApiError> {
    let open = DeadLetterFilter::open().given(tag, DeadLetterFilter::tag);
    let (letters, mut filter, mut count) = (letters(&call), open.limit(SWEEP), 0);
    loop {
        let page = letters.list(filter.clone()).await?;
        let Some(last) = page.last() else { return Ok(batch(count, "requeued")) };
        filter = filter.before(last.id);
        let mut allowed = Vec::new();
        for letter in page {
            allowed.extend(call.may_run(&letter.train).await.then_some(letter.id));
        }
        count += letters.requeue_many(allowed).await?;
    }
}

async fn acknowledge_all(
    call: Call,
    Noted { note, .. }: Noted<NoArguments>,
) -> Result<BatchResult, ApiError> {
    Ok(batch(letters(&call).acknowledge_all(&note).await?, "acknowledged"))
}

fn letters(call: &Call) -> DeadLetters<'_> {
    call.trax.dead_letters().on_behalf_of(call.principal.as_ref())
}

fn single(result: Result<Option<i64>, Error>, done: &str) -> Result<DeadLetterResult, ApiError> {
    match result {
        Ok(work_queue_id) => {
            Ok(DeadLetterResult { success: true, work_queue_id, message: Some(done.to_owned()) })
        }
        Err(error @ Error::DeadLetterNotOpen { .. }) => Ok(DeadLetterResult {
            success: false,
            work_queue_id: None,
            message: Some(error.to_string()),
        }),
        Err(Error::InvalidInput { path, reason, .. })
            if !reason.starts_with("its serde code panicked") =>
        {
            Err(ApiError::input("inputJson", format_args!("{path}: {reason}")))
        }
        Err(error) => Err(error.into()),
    }
}

fn batch(count: usize, done: &str) -> BatchResult {
    BatchResult { count: int(count), message: Some(format!("{count} {done}")) }
}

impl From<DeadLetter> for DeadLetterSummary {
    fn from(letter: DeadLetter) -> Self {
        let reason = letter.public_reason().to_owned();
        Self {
            id: letter.id.into(),
            external_id: letter.job_id.to_string(),
            metadata_id: letter.execution_id.into(),
            manifest_id: letter.manifest_id.map(Into::into),
            manifest_name: letter.train,
            tags: letter.tags,
            status: match letter.status {
                trax_engine::DeadLetterStatus::Retried => DeadLetterStatus::Retried,
                trax_engine::DeadLetterStatus::Acknowledged => DeadLetterStatus::Acknowledged,
                _ => DeadLetterStatus::AwaitingIntervention,
            },
            dead_lettered_at: letter.created_at,
            reason,
            retry_count_at_dead_letter: int(letter.attempts),
            resolved_at: letter.resolved_at,
            resolution_note: letter.resolution_note,
            resolved_by: letter.resolved_by,
            retry_metadata_id: letter.retry_execution_id.map(Into::into),
        }
    }
}

impl From<DeadLetterStatus> for trax_engine::DeadLetterStatus {
    fn from(status: DeadLetterStatus) -> Self {
        match status {
            DeadLetterStatus::AwaitingIntervention => Self::AwaitingIntervention,
            DeadLetterStatus::Retried => Self::Retried,
            DeadLetterStatus::Acknowledged => Self::Acknowledged,
        }
    }
}
