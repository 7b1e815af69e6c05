//! A finished schema, and the requests that it takes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use serde::Deserialize;
use serde_json::{Map, Value};
use trax_engine::Principal;

use crate::error::ApiError;
use crate::execute::{Execution, Parts, Response};
use crate::limits::Limits;
use crate::mirror::Root;
use crate::plan::{Action, Kind, Plan, Rules, Spent, Step, plan};
use crate::resolve::Resolver;
use crate::{document, sdl};

/// One operation, as a client sends it.
#[doc(hidden)]
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Request {
    /// The GraphQL document, which may hold several operations.
    pub query: String,
    /// Which operation of the document to run. An empty name counts as none.
    pub operation_name: Option<String>,
    /// The variables' values, not yet coerced to their types.
    pub variables: Option<Map<String, Value>>,
    /// Unused, but it must be a map if it is there.
    pub extensions: Option<Map<String, Value>>,
}

/// A finished schema, which all the workers of a server share.
#[doc(hidden)]
pub struct Schema {
    pub(crate) parts: Parts,
    pub(crate) blank: Root,
    pub(crate) introspection: bool,
}

/// An operation that has passed every check.
#[doc(hidden)]
pub struct Prepared {
    schema: Arc<Schema>,
    plan: Plan,
    principal: Option<Principal>,
    /// The size of the response so far, which the operations of a batch share.
    bytes: Arc<AtomicUsize>,
}

impl Schema {
    /// The limits that it was built with. The HTTP and WebSocket layers enforce some of them.
    pub fn limits(&self) -> &Limits {
        &self.parts.limits
    }

    /// Whether callers may read the schema.
    pub fn allows_introspection(&self) -> bool {
        self.introspection
    }

    /// The schema in GraphQL's schema language, written anew for each call.
    pub fn sdl(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = sdl::write(&mut text, &self.parts.model);
        text
    }

    /// Checks the operations of one request against its limits together. Nothing runs yet.
    pub async fn prepare(
        self: &Arc<Self>,
        requests: &[Request],
        principal: Option<&Principal>,
    ) -> Vec<Result<Prepared, Vec<ApiError>>> {
        let mut all = self.plan_each(requests, principal);
        for one in &mut all {
            if let Ok(prepared) = one
                && let Err(error) = prepared.pass_gates().await
            {
                *one = Err(vec![error]);
            }
        }
        all
    }

    fn plan_each(
        self: &Arc<Self>,
        requests: &[Request],
        principal: Option<&Principal>,
    ) -> Vec<Result<Prepared, Vec<ApiError>>> {
        let Parts { model, resolvers, limits, mirror, rights, .. } = &self.parts;
        let rules = Rules {
            model,
            resolvers,
            limits,
            rights,
            introspection: self.introspection,
            principal,
        };
        let (mut spent, bytes, none) = (Spent::default(), Arc::default(), Map::new());
        let prepare = |request: &Request| {
            let document = document::parse(&request.query, &self.blank, mirror)?;
            let name = request.operation_name.as_deref().filter(|name| !name.is_empty());
            let plan = plan(
                &document,
                name,
                request.variables.as_ref().unwrap_or(&none),
                &rules,
                &mut spent,
            )
            .map_err(|error| vec![error])?;
            Ok(Prepared {
                schema: Arc::clone(self),
                plan,
                principal: principal.cloned(),
                bytes: Arc::clone(&bytes),
            })
        };
        requests.iter().map(prepare).collect()
    }

    /// [`prepare`](Self::prepare) for a request of one operation.
    pub async fn prepare_one(
        self: &Arc<Self>,
        request: Request,
        principal: Option<&Principal>,
    ) -> Result<Prepared, Vec<ApiError>> {
        self.prepare(&[request], principal).await.pop().unwrap_or(Err(Vec::new()))
    }
}

impl Prepared {
    async fn pass_gates(&self) -> Result<(), ApiError> {
        for (field, access) in &self.plan.undecided {
            if !self.schema.parts.rights.allows(access, self.principal.as_ref()).await {
                return Err(crate::plan::closed(field));
            }
        }
        Ok(())
    }

    /// Lets a transport refuse an operation that it cannot carry, such as a mutation in a GET.
    pub fn kind(&self) -> Kind {
        self.plan.kind
    }

    /// Runs a query or a mutation. A subscription is refused: use [`subscribe`](Self::subscribe) for that.
    pub async fn execute(self) -> Response {
        if self.kind() == Kind::Subscription {
            return Response::refusal(vec![ApiError::operation(
                "a subscription needs a WebSocket",
            )]);
        }
        self.execution(&self.bytes).respond(&self.plan.steps).await
    }

    /// The responses to any kind of operation. A subscription is listening once this returns.
    pub async fn subscribe(self) -> Result<BoxStream<'static, Response>, ApiError> {
        let [Step { action: Action::Field(field), .. }] = &self.plan.steps[..] else {
            return Ok(self.once());
        };
        let Some(Resolver::Subscription(function)) =
            field.resolver.and_then(|index| self.schema.parts.resolvers.get(index))
        else {
            return Ok(self.once());
        };
        let events = self.execution(&self.bytes).call(function, field, &Value::Null).await?;
        let prepared = Arc::new(self);
        Ok(events.filter_map(move |event| Arc::clone(&prepared).respond_to(event)).boxed())
    }

    fn once(self) -> BoxStream<'static, Response> {
        futures_util::stream::once(self.execute()).boxed()
    }

    async fn respond_to(self: Arc<Self>, event: Result<Value, ApiError>) -> Option<Response> {
        let step = self.plan.steps.first()?;
        let Action::Field(field) = &step.action else { return None };
        Some(self.execution(&AtomicUsize::new(0)).respond_to(step, field, event).await)
    }

    fn execution<'a>(&'a self, bytes: &'a AtomicUsize) -> Execution<'a> {
        Execution::new(
            &self.schema.parts,
            self.principal.as_ref(),
            self.kind() != Kind::Query,
            bytes,
        )
    }
}
