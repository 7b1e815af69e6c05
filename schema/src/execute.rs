//! Carries out a plan: calls resolvers and shapes their JSON as the selection asks.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use serde::{Serialize, Serializer};
use serde_json::Value;
use trax_actors::Trax;
use trax_engine::__internal::text::panic_message;
use trax_engine::Principal;

use crate::error::ApiError;
use crate::limits::Limits;
use crate::mirror::Root;
use crate::model::{Model, Shape, Type};
use crate::plan::{Action, Selected, Step};
use crate::resolve::{Call, Function, Resolver};
use crate::rights::Rights;

/// The answer to an operation. It has no `data` if the operation was refused before it began.
#[doc(hidden)]
#[derive(Debug, Serialize)]
pub struct Response {
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Output>,
    /// Empty if the operation succeeded in full.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<ApiError>,
}

impl Response {
    /// The answer to an operation that never began: errors, and no `data`.
    pub fn refusal(errors: Vec<ApiError>) -> Self {
        Self { data: None, errors }
    }
}

/// JSON whose objects keep the order of the selection.
#[derive(Debug, Serialize)]
#[serde(untagged)]
enum Output {
    Leaf(Value),
    Introspected(juniper::Value<crate::mirror::Literal>),
    List(Vec<Output>),
    Object(#[serde(serialize_with = "in_order")] Vec<(String, Output)>),
}

fn in_order<S: Serializer>(entries: &[(String, Output)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(entries.iter().map(|(key, value)| (key, value)))
}

const NULL: Output = Output::Leaf(Value::Null);

/// A field's value, or an error with its path in reverse. The error moves up to the nearest field that may be null.
type Completed = Result<Output, ApiError>;

/// What is the same for every request.
pub(crate) struct Parts {
    pub(crate) trax: Trax,
    pub(crate) model: Arc<Model>,
    pub(crate) resolvers: Vec<Resolver>,
    pub(crate) mirror: Root,
    pub(crate) limits: Limits,
    pub(crate) rights: Arc<Rights>,
}

pub(crate) struct Execution<'a> {
    parts: &'a Parts,
    principal: Option<&'a Principal>,
    /// The fields of a mutation go one after the other, at every level.
    is_serial: bool,
    bytes: &'a AtomicUsize,
}

impl<'a> Execution<'a> {
    pub(crate) fn new(
        parts: &'a Parts,
        principal: Option<&'a Principal>,
        is_serial: bool,
        bytes: &'a AtomicUsize,
    ) -> Self {
        Self { parts, principal, is_serial, bytes }
    }

    pub(crate) async fn respond(&self, steps: &[Step]) -> Response {
        let mut errors = Vec::new();
        let data = self.object(steps, &Value::Null, &mut errors).await;
        finish(data, errors)
    }

    /// The response for one event of a subscription.
    pub(crate) async fn respond_to(
        &self,
        step: &Step,
        field: &Selected,
        event: Result<Value, ApiError>,
    ) -> Response {
        let mut errors = Vec::new();
        let value = match event {
            Ok(value) => self.complete(field, &field.ty, &value, &mut errors).await,
            Err(error) => Err(error),
        };
        let data = under(step, value, &mut errors)
            .map(|value| Output::Object(vec![(step.key.clone(), value)]));
        finish(data, errors)
    }

    pub(crate) async fn call<T>(
        &self,
        function: &Function<T>,
        field: &Selected,
        parent: &Value,
    ) -> Result<T, ApiError> {
        self.spend(0)?;
        let selected = field.steps.iter().filter_map(|step| {
            if let Action::Field(child) = &step.action { Some(child.name.clone()) } else { None }
        });
        let call = Call {
            trax: self.parts.trax.clone(),
            model: Arc::clone(&self.parts.model),
            limits: self.parts.limits,
            rights: Arc::clone(&self.parts.rights),
            principal: self.principal.cloned(),
            parent_id: parent["id"].as_i64(),
            arguments: field.arguments.clone(),
            selected: selected.collect(),
        };
        let called = AssertUnwindSafe(async { function(call).await }).catch_unwind().await;
        called.unwrap_or_else(|panic| Err(ApiError::internal(panic_message(&*panic))))
    }

    async fn object(&self, steps: &[Step], value: &Value, errors: &mut Vec<ApiError>) -> Completed {
        let entry = async |step: &Step| {
            let mut own = Vec::new();
            let output = self.step(step, value, &mut own).await;
            (under(step, output, &mut own), own)
        };
        let mut done = Vec::new();
        if self.is_serial {
            for step in steps {
                done.push(entry(step).await);
                if done.last().is_some_and(|(output, _)| output.is_err()) {
                    break;
                }
            }
        } else {
            done = join_all(steps.iter().map(entry)).await;
        }
        errors.extend(done.iter_mut().flat_map(|(_, own)| own.drain(..)));
        let entries =
            steps.iter().zip(done).map(|(step, (output, _))| Ok((step.key.clone(), output?)));
        entries.collect::<Result<_, _>>().map(Output::Object)
    }

    async fn step(&self, step: &Step, parent: &Value, errors: &mut Vec<ApiError>) -> Completed {
        self.spend(step.key.len() + 8)?;
        let field = match &step.action {
            Action::TypeName(name) => return Ok(Output::Leaf(name.as_str().into())),
            Action::Introspect(document) => return self.introspect(document),
            Action::Field(field) => field,
        };
        match field.resolver.and_then(|index| self.parts.resolvers.get(index)) {
            None => self.complete(field, &field.ty, &parent[&field.json_key], errors).await,
            Some(Resolver::Train(function) | Resolver::Lookup(function)) => {
                match self.call(function, field, parent).await {
                    Ok(value) => self.complete(field, &field.ty, &value, errors).await,
                    Err(error) => contain(&field.ty, Err(error), errors),
                }
            }
            Some(_) => self.complete(field, &field.ty, &Value::Bool(true), errors).await,
        }
    }

    fn complete<'s>(
        &'s self,
        field: &'s Selected,
        ty: &'s Type,
        value: &'s Value,
        errors: &'s mut Vec<ApiError>,
    ) -> BoxFuture<'s, Completed> {
        Box::pin(async move {
            let unfit = || {
                ApiError::internal(format_args!(
                    "the value of {} does not fit its type, {}",
                    field.name, field.ty
                ))
            };
            let output = match (if let Type::NonNull(inner) = ty { inner } else { ty }, value) {
                (_, Value::Null) if ty.is_required() => Err(unfit()),
                (_, Value::Null) => Ok(NULL),
                (Type::List(inner), Value::Array(items)) => {
                    self.list(field, inner, items, errors).await
                }
                (Type::Named(name), _) => match self.parts.model.shape(name) {
                    Some(Shape::Object(_)) => self.object(&field.steps, value, errors).await,
                    Some(Shape::Enum(values)) => values
                        .iter()
                        .find(|known| *value == known.written_key)
                        .map(|known| Output::Leaf(known.name.as_str().into()))
                        .ok_or_else(unfit),
                    _ => self.spend(size(value)).map(|()| Output::Leaf(value.clone())),
                },
                _ => Err(unfit()),
            };
            contain(ty, output, errors)
        })
    }

    /// Completes the items one at a time, so that a page with a lookup on each item holds only one connection.
    async fn list(
        &self,
        field: &Selected,
        ty: &Type,
        items: &[Value],
        errors: &mut Vec<ApiError>,
    ) -> Completed {
        let mut outputs = Vec::with_capacity(items.len());
        for (index, item) in items.iter().enumerate() {
            self.spend(2)?;
            let mut own = Vec::new();
            let mut output = self.complete(field, ty, item, &mut own).await;
            own.iter_mut()
                .chain(output.as_mut().err())
                .for_each(|error| error.path.push(index.into()));
            errors.append(&mut own);
            outputs.push(output?);
        }
        Ok(Output::List(outputs))
    }

    fn introspect(&self, document: &str) -> Completed {
        let (data, _) = juniper::execute_sync(
            document,
            None,
            &self.parts.mirror,
            &juniper::Variables::new(),
            &(),
        )
        .map_err(ApiError::operation)?;
        let juniper::Value::Object(data) = data else {
            return Err(ApiError::internal("introspection gave no object"));
        };
        Ok(data.into_iter().next().map_or(NULL, |(_, value)| Output::Introspected(value)))
    }

    fn spend(&self, bytes: usize) -> Result<(), ApiError> {
        let limit = self.parts.limits.response_bytes;
        if self.bytes.fetch_add(bytes, Ordering::Relaxed) + bytes > limit {
            Err(ApiError::over_limit("bytes in one response", limit))
        } else {
            Ok(())
        }
    }
}

/// An error stops at a type that may be null.
fn contain(ty: &Type, output: Completed, errors: &mut Vec<ApiError>) -> Completed {
    match output {
        Err(error) if !ty.is_required() => {
            errors.push(error);
            Ok(NULL)
        }
        output => output,
    }
}

/// Adds the step's key to the path of each error from within it.
fn under(step: &Step, mut output: Completed, errors: &mut [ApiError]) -> Completed {
    for error in errors.iter_mut().chain(output.as_mut().err()) {
        error.path.push(step.key.as_str().into());
        if error.locations.is_empty() {
            error.locations.push(step.location);
        }
    }
    output
}

fn finish(data: Completed, mut errors: Vec<ApiError>) -> Response {
    let data = data.unwrap_or_else(|error| {
        errors.push(error);
        NULL
    });
    errors.iter_mut().for_each(|error| error.path.reverse());
    Response { data: Some(data), errors }
}

fn size(value: &Value) -> usize {
    match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(|item| 2 + size(item)).sum(),
        Value::Object(entries) => {
            entries.iter().map(|(key, value)| key.len() + 4 + size(value)).sum()
        }
        _ => 8,
    }
}
