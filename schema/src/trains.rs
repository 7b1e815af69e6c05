//! The fields that are generated from trains.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::FutureExt;
use heck::{ToLowerCamelCase, ToUpperCamelCase};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use trax_engine::__internal::check;
use trax_engine::__internal::train::{Operation, Registry, TrainEntry};
use trax_engine::{Error, QueueRequest};

use crate::access::Access;
use crate::assembly::{Assembly, TRAX};
use crate::catalog::{Catalog, Direction, RustType};
use crate::coerce::graphql_path;
use crate::error::{ApiError, SchemaError};
use crate::model::{Field, Model, Scalar, Shape, Type};
use crate::resolve::{Call, Gate, Resolved, Resolver};
use crate::timespan::TimeSpan;
use crate::translate::Translator;

/// Whether to run a train now or to queue it.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
enum ExecutionMode {
    /// Run it now, and wait for its output.
    Run,
    /// Queue it, and return once the job is durable.
    Queue,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Arguments {
    input: Option<Value>,
    mode: Option<ExecutionMode>,
    priority: Option<i32>,
    idempotency_key: Option<String>,
    delay: Option<TimeSpan>,
    run_at: Option<DateTime<Utc>>,
}

/// What a train's resolver needs to know.
struct Endpoint {
    train: &'static str,
    operation: Operation,
    default_mode: ExecutionMode,
    input: Type,
    is_unit: bool,
}

pub(crate) fn add(assembly: &mut Assembly, registry: &Registry) -> Result<(), SchemaError> {
    let exposed = || registry.entries().filter(|train| train.exposure.operation.is_some());
    let mut inputs = Catalog::of(Direction::Input, exposed().map(|train| input_type(train)));
    let mut outputs = Catalog::of(Direction::Output, exposed().map(|train| output_type(train)));
    exposed().try_for_each(|train| add_one(assembly, train, &mut inputs, &mut outputs))
}

fn add_one(
    assembly: &mut Assembly,
    train: &TrainEntry,
    inputs: &mut Catalog,
    outputs: &mut Catalog,
) -> Result<(), SchemaError> {
    let Some(operation) = train.exposure.operation else { return Ok(()) };
    let name = field_name(train);
    let parent = parent(assembly, train, operation)?;
    let type_stem = name.to_upper_camel_case();
    // Check the field's name first, so that two trains which want it are reported as that clash,
    // not as one of their input types.
    assembly.model.check_free(&parent, &name, train.type_name)?;

    let translator = Translator::new(&mut assembly.model, inputs, input_type(train));
    let (is_unit, doc_comment) = (translator.is_unit(), translator.description());
    let input = translator.translate_as(format!("{type_stem}Input"))?;
    let output =
        Translator::new(&mut assembly.model, outputs, output_type(train)).translate()?.nullable();

    // A train that gains a wait keeps its argument `mode`, so that clients which pass `QUEUE` still work.
    let queues = train.chain.needs_queue()
        || matches!(operation, Operation::Mutation { can_run: false, .. });
    let default_mode = if queues { ExecutionMode::Queue } else { ExecutionMode::Run };
    let mut arguments = vec![input_argument(assembly, &input)];
    let ty = match operation {
        Operation::Query => output,
        Operation::Mutation { can_run, can_queue } => {
            arguments.extend(mode_arguments(assembly, default_mode, can_run, can_queue)?);
            response(assembly, format!("{type_stem}Response"), output, train.type_name)?
        }
    };
    let description = train.exposure.description.clone().or(doc_comment);
    let field = Field {
        arguments,
        description,
        deprecation: train.exposure.deprecation.clone(),
        ..Field::new(name, ty)
    };
    let endpoint =
        Arc::new(Endpoint { train: train.name, operation, default_mode, input, is_unit });
    let resolver =
        Resolver::Train(Box::new(move |call| Arc::clone(&endpoint).resolve(call).boxed()));
    assembly.add(&parent, field, resolver, train.type_name)
}

pub(crate) fn field_name(train: &TrainEntry) -> String {
    train.exposure.name.clone().unwrap_or_else(|| train.name.to_lower_camel_case())
}

fn output_type(train: &TrainEntry) -> RustType {
    RustType { name: train.output_type_name, schema: train.output_schema }
}

pub(crate) fn input_type(train: &TrainEntry) -> RustType {
    RustType { name: train.type_name, schema: train.input_schema }
}

/// Whether the JSON of the train's input is `null`.
pub(crate) fn takes_unit(train: &TrainEntry) -> bool {
    Translator::new(&mut Model::new(), &mut Catalog::new(Direction::Input), input_type(train))
        .is_unit()
}

/// The object that the train's field goes on.
fn parent(
    assembly: &mut Assembly,
    train: &TrainEntry,
    operation: Operation,
) -> Result<String, SchemaError> {
    let (root, field, suffix) = match operation {
        Operation::Query => ("Query", "discover", "Queries"),
        Operation::Mutation { .. } => ("Mutation", "dispatch", "Mutations"),
    };
    let (open, top) =
        (Gate::OpenTo(Access::Public), format!("{}{suffix}", field.to_upper_camel_case()));
    assembly.namespace(root, field, &top, open.clone(), TRAX)?;
    let Some(namespace) = &train.exposure.namespace else { return Ok(top) };
    let ty = format!("{}{suffix}", namespace.to_upper_camel_case());
    assembly.namespace(
        &top,
        namespace,
        &ty,
        open,
        &format!("the namespace of {}", train.type_name),
    )?;
    Ok(ty)
}

/// The `input` argument, which may be left out if none of its fields is required.
pub(crate) fn input_argument(assembly: &Assembly, input: &Type) -> Field {
    let is_optional = match (assembly.model.shape(input.name()), input.clone().nullable()) {
        (Some(Shape::Input(fields)), Type::Named(_)) => {
            fields.iter().all(|field| !field.ty.is_required())
        }
        _ => false,
    };
    Field::new("input", if is_optional { input.clone().nullable() } else { input.clone() })
}

/// What the Rust type reads for an `input` argument. A unit type is `null`, though it looks like an empty object.
pub(crate) fn as_json(input: Option<Value>, ty: &Type, is_unit: bool) -> Value {
    match input {
        None if ty.is_required() && !is_unit => Value::Object(Map::new()),
        input => input.filter(|_| !is_unit).unwrap_or_default(),
    }
}

fn mode_arguments(
    assembly: &mut Assembly,
    default_mode: ExecutionMode,
    can_run: bool,
    can_queue: bool,
) -> Result<Vec<Field>, SchemaError> {
    let mut arguments = Vec::new();
    if can_run && can_queue {
        let mode = Translator::new(
            &mut assembly.model,
            &mut Catalog::new(Direction::Input),
            RustType::of::<ExecutionMode>(),
        )
        .translate()?;
        let default = if default_mode == ExecutionMode::Queue { "QUEUE" } else { "RUN" };
        arguments.push(Field {
            default: Some(default.to_owned()),
            takes_null: false,
            ..Field::new("mode", mode.nullable())
        });
    }
    if can_queue {
        let for_the_queue = [
            ("priority", Scalar::Int, "from 0 to 31, higher first"),
            (
                "idempotencyKey",
                Scalar::String,
                "for a day, the same caller gets the same job for this key",
            ),
            ("delay", Scalar::TimeSpan, "how long to hold it back"),
            ("runAt", Scalar::DateTime, "until when to hold it back"),
        ];
        arguments.extend(for_the_queue.map(|(name, scalar, meaning)| {
            Field::new(name, Type::required(scalar.name()).nullable())
                .described(format!("For a queued job: {meaning}."))
        }));
    }
    Ok(arguments)
}

/// The type of a mutation's response. It is nullable, so that one train's failure does not hide
/// what the other trains of a request did.
fn response(
    assembly: &mut Assembly,
    name: String,
    output: Type,
    origin: &str,
) -> Result<Type, SchemaError> {
    let long = Type::required(Scalar::Long.name()).nullable();
    let fields = vec![
        Field::new("externalId", Type::required(Scalar::String.name()))
            .described("The id that all attempts of the job share."),
        Field::new("metadataId", long.clone())
            .described("The id of the run's record, or of the job's first attempt."),
        Field::new("output", output).described("Null for a queued job."),
        Field::new("workQueueId", long).described("Null for a direct run."),
        Field::new("isNew", Type::required(Scalar::Boolean.name()))
            .described("False if nothing was queued, because this job had the key."),
    ];
    assembly.object(&name, fields, &format!("the response of {origin}"))?;
    Ok(Type::Named(name))
}

impl Endpoint {
    async fn resolve(self: Arc<Self>, mut call: Call) -> Resolved {
        call.authorize(self.train).await?;
        let arguments = call.take_arguments()?;
        self.carry_out(&call, arguments).await.map_err(|error| match error {
            Error::InvalidInput { path, reason, .. }
                if !reason.starts_with("its serde code panicked") =>
            {
                ApiError::input(
                    &format!("input{}", graphql_path(&call.model, &self.input, &path)),
                    reason,
                )
            }
            error => error.into(),
        })
    }

    async fn carry_out(
        &self,
        call: &Call,
        Arguments { input, mode, priority, idempotency_key, delay, run_at }: Arguments,
    ) -> Result<Value, Error> {
        priority.map(check::priority).transpose()?;
        let input = as_json(input, &self.input, self.is_unit);
        if mode.unwrap_or(self.default_mode) == ExecutionMode::Queue {
            let request = priority
                .into_iter()
                .fold(call.trax.queue_by_name(self.train, input), |request, level| {
                    request.priority(level)
                });
            let request = idempotency_key.into_iter().fold(request, QueueRequest::idempotency_key);
            check::require(delay.and(run_at).is_none(), "runAt", "give either it or `delay`")?;
            let request = delay.into_iter().fold(request, |request, delay| request.delay(delay.0));
            let request = run_at.into_iter().fold(request, QueueRequest::at);
            let job = call
                .principal
                .iter()
                .fold(request, |request, principal| request.principal(principal.clone()))
                .await?;
            return Ok(
                json!({ "externalId": job.id, "metadataId": job.execution_id, "workQueueId": job.execution_id, "isNew": job.is_new }),
            );
        }
        check::require(idempotency_key.is_none(), "idempotencyKey", "it needs mode QUEUE")?;
        check::require(delay.is_none(), "delay", "it needs mode QUEUE")?;
        check::require(run_at.is_none(), "runAt", "it needs mode QUEUE")?;
        let request = call.trax.run_by_name(self.train, input);
        let run = call
            .principal
            .iter()
            .fold(request, |request, principal| request.principal(principal.clone()))
            .with_ids()
            .await?;
        Ok(match self.operation {
            Operation::Query => run.output,
            Operation::Mutation { .. } => {
                json!({ "externalId": run.job_id, "metadataId": run.execution_id, "output": run.output, "isNew": true })
            }
        })
    }
}
