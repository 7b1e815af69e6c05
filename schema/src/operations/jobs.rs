//! What an operator does to jobs that exist: cancel, hasten, requeue and signal them.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Deserialize;
use trax_actors::Requeued;
use trax_engine::workflow::SignalRequest;
use trax_engine::{Execution, ExecutionFilter};

use super::execution_detail::find;
use super::response::{Answer, OperationResponse};
use super::{ByExternalId, ById, ByIds, Given, MUTATIONS, SWEEP, job_id, json_text};
use crate::assembly::Assembly;
use crate::error::{ApiError, Code, SchemaError};
use crate::resolve::Call;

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

#[derive(Deserialize, JsonSchema)]
struct Sending {
    external_id: String,
    /// The signal's NAME.
    name: String,
    /// With the names that its serde code uses. Blank for a signal that has no fields.
    payload_json: Option<String>,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup(
        (MUTATIONS, "cancelJob"),
        "Cancels one job, waiting or running.",
        cancel_job,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelTagged"),
        "Cancels the unfinished jobs that have a tag.",
        cancel_tagged,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelExecution"),
        "Cancels the job of an attempt that has not ended.",
        cancel_execution,
    )?;
    assembly.lookup(
        (MUTATIONS, "cancelExecutions"),
        "The same for up to 1,000. It passes over those that have ended.",
        cancel_executions,
    )?;
    assembly.lookup(
        (MUTATIONS, "runJobNow"),
        "Ends a job's delay, snooze or wait for a retry.",
        run_now,
    )?;
    assembly.dispatch((MUTATIONS, "requeueExecution"), "Requeues an attempt's job if it is a dead letter, or else queues its saved input as a new job.", requeue)?;
    assembly.dispatch(
        (MUTATIONS, "sendSignal"),
        "Sends a job any signal that its train takes.",
        signal,
    )
}

async fn cancel_job(
    call: Call,
    Cancellation { external_id, without_undo }: Cancellation,
) -> Answer {
    let cancel = async |job| match without_undo {
        Some(true) => call.trax.cancel_without_undo(job).await,
        _ => call.trax.cancel(job).await,
    };
    match external_id.parse() {
        Ok(job) if cancel(job).await? => Ok(OperationResponse::done("cancelled", Some(1))),
        _ => Ok(OperationResponse::refused("there is no such job, or it has finished")),
    }
}

async fn cancel_tagged(call: Call, ByTag { tag }: ByTag) -> Answer {
    OperationResponse::of(call.trax.cancel_tagged(&tag).await.map(Some), "cancelled")
}

async fn cancel_execution(call: Call, ById { id }: ById) -> Answer {
    cancel_one(
        &call,
        id,
        |run| !run.state.is_finished(),
        "there is no such execution, or it has ended",
    )
    .await
}

async fn cancel_executions(call: Call, ByIds { ids }: ByIds) -> Answer {
    cancel_each(&call, &ids, |run| !run.state.is_finished()).await
}

pub(super) async fn cancel_one(
    call: &Call,
    id: i64,
    is_meant: fn(&Execution) -> bool,
    why_not: &str,
) -> Answer {
    Ok(match cancel_each(call, &[id], is_meant).await? {
        OperationResponse { count: count @ Some(0), .. } => {
            OperationResponse { count, ..OperationResponse::refused(why_not) }
        }
        done => done,
    })
}

/// Checks the rights to all of them before it cancels any.
pub(super) async fn cancel_each(
    call: &Call,
    ids: &[i64],
    is_meant: fn(&Execution) -> bool,
) -> Answer {
    if !(1..=SWEEP).contains(&ids.len()) {
        return Ok(OperationResponse::refused("give from 1 to 1,000 ids"));
    }
    let mut jobs = BTreeSet::new();
    for id in ids {
        jobs.extend(find(call, *id).await?.filter(is_meant).map(|run| run.job_id));
    }
    let mut count = 0;
    for job in jobs {
        count += usize::from(call.trax.cancel(job).await?);
    }
    Ok(OperationResponse::done("cancelled", Some(count)))
}

async fn latest_attempt(call: &Call, external_id: &str) -> Result<Option<Execution>, ApiError> {
    Ok(call.trax.executions(ExecutionFilter::new().job(job_id(external_id)?).limit(1)).await?.pop())
}

/// It needs the right to the job's train, as triggering a manifest does.
async fn run_now(call: Call, ByExternalId { external_id }: ByExternalId) -> Answer {
    let Some(latest) = latest_attempt(&call, &external_id).await? else {
        return Ok(OperationResponse::refused("there is no such job"));
    };
    call.authorize(&latest.train).await?;
    if !call.trax.run_now(latest.job_id).await? {
        return Ok(OperationResponse::refused("it is not delayed, snoozed or waiting for a retry"));
    }
    Ok(OperationResponse::done("due now", Some(1)))
}

async fn requeue(call: Call, ById { id }: ById) -> Answer {
    let Some(run) = call.trax.execution(id.into()).await? else {
        return Ok(OperationResponse::refused("there is no such execution"));
    };
    call.authorize(&run.train).await?;
    match call.trax.__requeue(&run, true, call.principal.as_ref()).await {
        Ok(Requeued::As(job)) => OperationResponse::about(Ok(job.execution_id), "requeued"),
        Ok(Requeued::Not(why)) => Ok(OperationResponse::refused(format!("its job {why}"))),
        Err(error) => OperationResponse::refusing(error),
    }
}

async fn signal(call: Call, Sending { external_id, name, payload_json }: Sending) -> Answer {
    let payload = json_text("payloadJson", payload_json.as_deref())?.unwrap_or_default();
    let Some(latest) = latest_attempt(&call, &external_id).await? else {
        return Ok(OperationResponse::refused("there is no such job"));
    };
    let train = call.trax.__registry().get(&latest.train);
    let Some((train, signal)) = train.and_then(|train| Some((train, train.signal(&name)?))) else {
        return Ok(OperationResponse::refused(
            "this process knows no such signal of the job's train",
        ));
    };
    if !call.rights.allows_signal(train, signal, call.principal.as_ref()).await {
        return Err(ApiError::new(
            Code::Authorization,
            format_args!("not authorized to send {name} to that job"),
        ));
    }
    let request = call.trax.signal_by_name(latest.job_id, &name, payload);
    let sent = request.given(call.principal.clone(), SignalRequest::principal).await;
    OperationResponse::about(sent.map(|_| latest.id), "sent")
}
