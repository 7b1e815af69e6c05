//! What stands behind a field.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use trax_actors::Trax;
use trax_engine::Principal;

use crate::access::Access;
use crate::error::{ApiError, Code};
use crate::limits::Limits;
use crate::model::Model;
use crate::rights::Rights;

pub(crate) type Resolved = Result<Value, ApiError>;
pub(crate) type Source = BoxStream<'static, Resolved>;

/// One use of a field.
pub(crate) struct Call {
    pub(crate) trax: Trax,
    pub(crate) model: Arc<Model>,
    pub(crate) limits: Limits,
    pub(crate) rights: Arc<Rights>,
    pub(crate) principal: Option<Principal>,
    /// The `id` of the object that the field is on, if it has one.
    pub(crate) parent_id: Option<i64>,
    pub(crate) arguments: Map<String, Value>,
    /// The names of the fields that are selected of its value.
    pub(crate) selected: Vec<String>,
}

impl Call {
    pub(crate) fn take_arguments<T: DeserializeOwned>(&mut self) -> Result<T, ApiError> {
        let arguments = Value::Object(std::mem::take(&mut self.arguments));
        serde_path_to_error::deserialize(arguments)
            .map_err(|error| ApiError::input(&error.path().to_string(), error.inner()))
    }

    /// Nobody may run a train that this process does not know, because its requirements are unknown too.
    pub(crate) async fn may_run(&self, train: &str) -> bool {
        let Some(train) = self.trax.__registry().get(train) else { return false };
        self.rights.allows_train(train, self.principal.as_ref()).await
    }

    pub(crate) async fn authorize(&self, train: &str) -> Result<(), ApiError> {
        if self.may_run(train).await {
            return Ok(());
        }
        let hint = if self.trax.__registry().get(train).is_none() {
            ", which this process does not know"
        } else {
            ""
        };
        Err(ApiError::new(Code::Authorization, format_args!("not authorized to run {train}{hint}")))
    }

    /// Checks the right to read, stop or steer what is stored of a train. One that this process does not know has no
    /// requirements to check.
    pub(crate) async fn authorize_handling(&self, train: &str) -> Result<(), ApiError> {
        if self.trax.__registry().get(train).is_none() || self.may_run(train).await {
            return Ok(());
        }
        Err(ApiError::new(
            Code::Authorization,
            format_args!("not authorized to handle the jobs of {train}"),
        ))
    }

    /// Whether the caller may see an input that is kept to be run, saved or not.
    pub(crate) async fn may_see_kept_input(&self, train: &str) -> bool {
        self.trax.__registry().get(train).is_some_and(|train| !train.sensitive)
            && self.may_run(train).await
    }

    /// The registered trains that the caller may not run.
    pub(crate) async fn closed_trains(&self) -> Vec<String> {
        let mut closed = Vec::new();
        for name in Vec::from_iter(self.trax.__registry().entries().map(|train| train.name)) {
            if !self.may_run(name).await {
                closed.push(name.to_owned());
            }
        }
        closed
    }

    /// The `id` of the object that the field is on.
    pub(crate) fn parent<Id: From<i64>>(&self) -> Id {
        self.parent_id.unwrap_or(0).into()
    }

    pub(crate) fn selects(&self, field: &str) -> bool {
        self.selected.iter().any(|name| name == field)
    }
}

pub(crate) enum Resolver {
    /// A level that only groups fields. It may be closed to the caller.
    Namespace(Gate),
    /// Runs or queues a train.
    Train(Function<Value>),
    /// Asks the database.
    Lookup(Function<Value>),
    Subscription(Function<Source>),
}

pub(crate) type Function<T> =
    Box<dyn Fn(Call) -> BoxFuture<'static, Result<T, ApiError>> + Send + Sync>;

#[derive(Clone)]
pub(crate) enum Gate {
    Closed,
    OpenTo(Access),
}
