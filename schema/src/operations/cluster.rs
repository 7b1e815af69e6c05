//! The health of the cluster, its processes, and the trains that this one knows.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;
use serde_json::Value;
use trax_engine::__internal::text::short_type_name;
use trax_engine::__internal::train::{Bounds, Operation, TrainEntry};
use trax_engine::{HealthReason, Node};

use super::{AdminTrains, QUERIES, int};
use crate::assembly::{Assembly, NoArguments, TRAX};
use crate::catalog::{Catalog, Direction};
use crate::error::{ApiError, SchemaError};
use crate::model::{Field, Model, Scalar, Type};
use crate::resolve::Call;
use crate::trains::{field_name, input_type};
use crate::translate::Translator;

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
    /// The same.
    full_name: &'static str,
    #[schemars(skip)]
    graphql_name: Option<String>,
    implementation_type_name: &'static str,
    input_type_name: String,
    output_type_name: String,
    /// Always Transient: every run has its own memory.
    lifetime: &'static str,
    input_schema: Vec<InputPropertySchema>,
    /// The JSON Schema of its input.
    input_json_schema: Value,
    /// The JSON Schema of its output.
    output_json_schema: Value,
    /// What its jobs get unless the call says otherwise.
    priority: i32,
    max_attempts: i32,
    /// Null unless the train sets its own.
    timeout_seconds: Option<f64>,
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
    /// The names of its junctions, in order.
    junctions: Vec<String>,
    /// The signals that it waits for.
    signals: Vec<&'static str>,
}

#[derive(Serialize, JsonSchema)]
struct HostInfo {
    instance_id: String,
    name: String,
    environment: String,
    labels: Value,
    started_at: DateTime<Utc>,
    last_heartbeat: DateTime<Utc>,
    /// Always true, since a process that has stopped beating is not listed.
    online: bool,
    /// Whether it may fire manifests. One such process leads at a time.
    runs_manifest_manager: bool,
    /// Whether it runs jobs that are sent to it.
    is_runner: bool,
    /// Null if it has no workers.
    worker_slots: Option<i32>,
    /// The jobs that it holds.
    currently_running: i32,
    train_names: Vec<String>,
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
    /// Its key in the input's JSON.
    json_name: String,
    type_name: String,
    is_nullable: bool,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.lookup((QUERIES, "health"), "Whether the cluster needs attention.", health)?;
    assembly.lookup(
        (QUERIES, "trains"),
        "The trains that this process knows, exposed or not.",
        trains,
    )?;
    // No Rust name turns into this spelling.
    let name = Field::new("graphQLName", Type::required(Scalar::String.name()).nullable());
    let name =
        Field { key: "graphql_name".to_owned(), ..name.described("Its field, if it is exposed.") };
    assembly.model.add_field(&assembly.model.own_name("TrainInfo"), name, TRAX)?;
    assembly.lookup((QUERIES, "hosts"), "The live processes.", hosts)
}

async fn hosts(call: Call, _: NoArguments) -> Result<Vec<HostInfo>, ApiError> {
    // This reads the whole queue.
    let loads = if call.selects("currentlyRunning") {
        call.trax.__read(async |store| store.loads().await).await?
    } else {
        Default::default()
    };
    let info = |node: Node| HostInfo {
        instance_id: node.host.instance_id,
        name: node.host.name,
        environment: node.host.environment,
        labels: node.host.labels.into_iter().collect(),
        started_at: node.started_at,
        last_heartbeat: node.heartbeat_at,
        online: true,
        runs_manifest_manager: node.is_scheduler,
        is_runner: node.is_runner,
        worker_slots: (node.worker_count > 0).then(|| int(node.worker_count)),
        currently_running: loads.get(&node.id).copied().map_or(0, int),
        train_names: node.trains,
    };
    Ok(call.trax.nodes().await?.into_iter().map(info).collect())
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

async fn trains(call: Call, _: AdminTrains) -> Result<Vec<TrainInfo>, ApiError> {
    let info = |train: &TrainEntry| TrainInfo {
        service_type_name: train.name,
        full_name: train.name,
        graphql_name: train.exposure.operation.map(|_| field_name(train)),
        implementation_type_name: train.type_name,
        input_type_name: short_type_name(train.type_name),
        output_type_name: short_type_name(train.output_type_name),
        lifetime: "Transient",
        input_schema: if call.selects("inputSchema") { properties(train) } else { Vec::new() },
        input_json_schema: if call.selects("inputJsonSchema") {
            json_schema(train.input_schema)
        } else {
            Value::Null
        },
        output_json_schema: if call.selects("outputJsonSchema") {
            json_schema(train.output_schema)
        } else {
            Value::Null
        },
        priority: train.priority.into(),
        max_attempts: int(train.retry.max_attempts),
        timeout_seconds: train.timeout.map(|timeout| timeout.as_secs_f64()),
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
        checkpoints: train.chain.checkpoints().map(Into::into).collect(),
        junctions: train.chain.junctions().map(Into::into).collect(),
        signals: BTreeSet::from_iter(train.chain.signals().map(|signal| signal.name))
            .into_iter()
            .collect(),
    };
    Ok(call.trax.__registry().entries().map(|train| info(train)).collect())
}

fn json_schema(describe: fn(&mut SchemaGenerator) -> Schema) -> Value {
    let mut generator = SchemaGenerator::default();
    let mut schema = describe(&mut generator);
    schema.insert("$defs".to_owned(), generator.take_definitions(true).into());
    schema.to_value()
}

/// The fields of a train's input. There are none if it is no struct, or if GraphQL cannot express it.
fn properties(train: &TrainEntry) -> Vec<InputPropertySchema> {
    let fields =
        Translator::new(&mut Model::new(), &mut Catalog::new(Direction::Input), input_type(train))
            .arguments()
            .unwrap_or_default();
    let property = |field: Field| InputPropertySchema {
        name: field.name,
        json_name: field.key,
        is_nullable: !field.ty.is_required(),
        type_name: field.ty.nullable().to_string(),
    };
    fields.into_iter().map(property).collect()
}
