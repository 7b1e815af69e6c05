//! The subscription to a job's progress from junction to junction.

use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::{FutureExt, StreamExt, stream};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_actors::{Interest, Notice, Subscription};
use trax_engine::__internal::steps::{JobActivity, progress_topic};
use trax_engine::__internal::train::Registry;
use trax_engine::{Execution, ExecutionFilter, JobId, TrainState, Wait};

use crate::assembly::{Assembly, TRAX};
use crate::catalog::RustType;
use crate::error::{ApiError, SchemaError};
use crate::lifecycle::lagged;
use crate::operations::job_id;
use crate::resolve::{Call, Resolved, Resolver, Source};

/// How long after its last step the end of a job is noticed, at first and at most.
const FIRST_RECHECK: Duration = Duration::from_millis(250);
const LAST_RECHECK: Duration = Duration::from_secs(5);

#[derive(Deserialize, JsonSchema)]
struct Arguments {
    /// The job to follow. The subscription begins with where that is, and ends with it.
    external_id: String,
}

#[derive(Serialize, JsonSchema)]
struct JunctionEvent {
    /// The name of the step.
    junction: String,
    activity: JobActivity,
    /// Which attempt it is, counting from 1.
    attempt: i32,
    timestamp: DateTime<Utc>,
}

/// It is there only if a train asks for it, so that it takes no name from an application that does not.
pub(crate) fn add(assembly: &mut Assembly, registry: &Registry) -> Result<(), SchemaError> {
    if !registry.entries().any(|train| train.exposure.broadcasts_progress) {
        return Ok(());
    }
    let field = assembly.signature(
        "onJunction",
        RustType::of::<Arguments>(),
        RustType::of::<JunctionEvent>(),
    )?;
    let resolver = Resolver::Subscription(Box::new(|call| subscribe(call).boxed()));
    assembly.add(
        "Subscription",
        field.described("A job has come to a step. It carries no data."),
        resolver,
        TRAX,
    )
}

async fn subscribe(mut call: Call) -> Result<Source, ApiError> {
    let job = job_id(&call.take_arguments::<Arguments>()?.external_id)?;
    // Subscribe before reading the record, so that no step falls between the two.
    let subscription = call.trax.__subscribe(Interest::Topic(progress_topic(job)));
    let follower = Follower { call, subscription, job };
    let latest = follower.latest().await?.filter(|run| {
        follower
            .call
            .trax
            .__registry()
            .get(&run.train)
            .is_some_and(|train| train.exposure.broadcasts_progress)
    });
    // A job that the subscriber may not see looks like one that does not exist.
    let Some(latest) = latest else { return Err(unknown()) };
    if !follower.call.may_run(&latest.train).await {
        return Err(unknown());
    }
    let first =
        present(latest).map(|event| serde_json::to_value(event).map_err(ApiError::internal));
    let rest = stream::unfold(follower, async |follower| Some((follower.next().await?, follower)));
    Ok(stream::iter(first).chain(rest).boxed())
}

fn unknown() -> ApiError {
    ApiError::input("externalId", "there is no such job whose progress you may follow")
}

fn present(run: Execution) -> Option<JunctionEvent> {
    let (junction, activity, timestamp) = match run.suspension {
        Some(suspension) if run.waiting_for != Some(Wait::Code) => {
            (suspension.name, JobActivity::Waiting, suspension.since)
        }
        _ => (
            run.current_junction.filter(|_| run.state == TrainState::InProgress)?,
            JobActivity::Running,
            Utc::now(),
        ),
    };
    Some(JunctionEvent {
        junction,
        activity,
        attempt: run.attempt.try_into().unwrap_or(i32::MAX),
        timestamp,
    })
    .filter(|event| !event.junction.is_empty())
}

struct Follower {
    call: Call,
    subscription: Subscription,
    job: JobId,
}

impl Follower {
    async fn latest(&self) -> Result<Option<Execution>, ApiError> {
        Ok(self.call.trax.executions(ExecutionFilter::new().job(self.job).limit(1)).await?.pop())
    }

    /// After the job's end it listens once more, for steps that are still on their way from another process.
    async fn next(&self) -> Option<Resolved> {
        let (mut patience, mut has_ended) = (FIRST_RECHECK, false);
        loop {
            match tokio::time::timeout(patience, self.subscription.next()).await {
                Ok(Some(Notice::Topic { json, .. })) => {
                    return Some(serde_json::from_str(&json).map_err(ApiError::internal));
                }
                Ok(Some(Notice::Missed(count))) => return Some(Err(lagged(count))),
                Ok(Some(Notice::Lifecycle(_))) => {}
                Ok(None) => return None,
                Err(_) if has_ended => return None,
                Err(_) => {
                    has_ended = self
                        .latest()
                        .await
                        .is_ok_and(|latest| latest.is_none_or(|run| run.state.is_finished()));
                    patience =
                        if has_ended { FIRST_RECHECK } else { (patience * 2).min(LAST_RECHECK) };
                }
            }
        }
    }
}
