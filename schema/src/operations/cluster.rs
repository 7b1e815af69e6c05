//! The health of the cluster, and the trains that this process knows.

use schemars::JsonSchema;
use serde::Serialize;
use trax_engine::__internal::text::short_type_name;
use trax_engine::__internal::train::{Bounds, Operation, TrainEntry};
use trax_engine::HealthReason;

use super::{QUERIES, int};
use crate::assembly::{Assembly, NoArguments};
use crate::error::{ApiError, SchemaError};
use crate::model::Model;
use crate::resolve::Call;
use crate::trains::input_type;
use crate::translate::{Direction, Translator};

#[derive(Serialize, JsonSchema)]
struct HealthStatus {
    /// Healthy, Degraded or Unhealthy.
    status: &'static str,
    /// Why it is not healthy, gravest first.
    reasons: Vec<TraxHealthReason>,
    description: String,
    queue_depth: i32,
    in_progress: i32,
    failed_last_hour: i32,
    dead_letters: i32,
}

#[derive(Serialize, JsonSchema)]
struct TraxHealthReason {
    /// A fixed word, such as no_worker.
    kind: &'static str,
    /// The train, manifest or part of Trax that it is about.
    subject: String,
    detail: String,
    /// What to do about it.
    advice: &'static str,
}

impl From<HealthReason> for TraxHealthReason {
    fn from(HealthReason { kind, subject, detail, .. }: HealthReason) -> Self {
        Self { kind: kind.as_str(), subject, detail, advice: kind.advice() }
    }
}

#[derive(Serialize, JsonSchema)]
struct TrainInfo {
    /// The train's NAME.
    service_type_name: &'static str,
    implementation_type_name: &'static str,
    input_type_name: String,
    output_type_name: String,
    /// Always Transient: every run has its own memory.
    lifetime: &'static str,
    input_schema: Vec<InputPropertySchema>,
    required_policies: Vec<String>,
    required_roles: Vec<String>,
    is_query: bool,
    is_mutation: bool,
    is_broadcast_enabled: bool,
    /// Its limits as this process declares them.
    limits: Limits,
    limits_per_key: Limits,
    is_ordered_per_key: bool,
    keys_take_turns: bool,
    /// How long a job waits before it goes ahead of all later ones.
    promote_after_seconds: Option<f64>,
    /// The junctions whose values outlive an attempt.
    checkpoints: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "TrainLimits")]
struct Limits {
    max_concurrent: Option<i32>,
    rate_starts: Option<i32>,
    rate_period_seconds: Option<f64>,
}

impl From<Bounds> for Limits {
    fn from(Bounds { concurrency, rate }: Bounds) -> Self {
        Self {
            max_concurrent: concurrency.map(int),
            rate_starts: rate.map(|rate| int(rate.starts)),
            rate_period_seconds: rate.map(|rate| rate.period.as_secs_f64()),
        }
    }
}

#[derive(Serialize, JsonSchema)]
struct InputPropertySchema {
    name: String,
    type_name: String,
    is_nullable: bool,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup((QUERIES, "health"), "Whether the cluster needs attention.", health)?;
    assembly.lookup(
        (QUERIES, "trains"),
        "The trains that this process knows, exposed or not.",
        trains,
    )
}

async fn health(call: Call, _: NoArguments) -> Result<HealthStatus, ApiError> {
    let diagnosis = call.trax.diagnose().await;
    // The status and its reasons need no database, so they can say that it is away.
    let counts = ["description", "failedLastHour", "deadLetters"]
        .into_iter()
        .any(|field| call.selects(field));
    let health = if counts { Some(call.trax.health().await?) } else { None };
    // These two read the whole queue.
    let queues = if call.selects("queueDepth") || call.selects("inProgress") {
        call.trax.queues().await?
    } else {
        Vec::new()
    };
    let (failed, dead) =
        health.map_or((0, 0), |health| (health.failed_last_hour, health.open_dead_letters));
    Ok(HealthStatus {
        status: diagnosis.status().as_str(),
        reasons: diagnosis.reasons.into_iter().map(Into::into).collect(),
        description: format!("Open dead letters: {dead}. Failures in the last hour: {failed}."),
        queue_depth: int(queues.iter().map(|queue| queue.waiting + queue.ready).sum::<u64>()),
        in_progress: int(queues.iter().map(|queue| queue.in_progress).sum::<u64>()),
        failed_last_hour: int(failed),
        dead_letters: int(dead),
    })
}

async fn trains(call: Call, _: NoArguments) -> Result<Vec<TrainInfo>, ApiError> {
    let info = |train: &TrainEntry| TrainInfo {
        service_type_name: train.name,
        implementation_type_name: train.type_name,
        input_type_name: short_type_name(train.type_name),
        output_type_name: short_type_name(train.output_type_name),
        lifetime: "Transient",
        input_schema: properties(train),
        required_policies: train.exposure.policies().cloned().collect(),
        required_roles: train.exposure.roles().cloned().collect(),
        is_query: train.exposure.operation == Some(Operation::Query),
        is_mutation: matches!(train.exposure.operation, Some(Operation::Mutation { .. })),
        is_broadcast_enabled: train.exposure.broadcast,
        limits: train.limits.overall.into(),
        limits_per_key: train.limits.per_key.into(),
        is_ordered_per_key: train.limits.is_ordered,
        keys_take_turns: train.limits.takes_turns,
        promote_after_seconds: train.promote_after.map(|wait| wait.as_secs_f64()),
        checkpoints: train
            .chain
            .outline()
            .filter(|junction| junction.is_checkpoint)
            .map(|junction| junction.name.to_owned())
            .collect(),
    };
    Ok(call.trax.__registry().entries().map(|train| info(train)).collect())
}

/// The fields of a train's input. There are none if it is no struct, or if GraphQL cannot express it.
fn properties(train: &TrainEntry) -> Vec<InputPropertySchema> {
    let fields = Translator::new(&mut Model::new(), input_type(train), Direction::Input)
        .arguments()
        .unwrap_or_default();
    let property = |field: crate::model::Field| InputPropertySchema {
        name: field.name,
        is_nullable: !field.ty.is_required(),
        type_name: field.ty.nullable().to_string(),
    };
    fields.into_iter().map(property).collect()
}
