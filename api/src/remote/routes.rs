//! The routes at which a runner takes jobs and direct runs.

use std::time::Duration;

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::http::{StatusCode, header};
use actix_web::web::{self, Data, Payload};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use trax_actors::{RemoteJobRequest, RemoteRunRequest, RunnerError, Trax};
use trax_engine::__internal::text::bounded;
use trax_engine::{Error, Principal, TraceContext};
use trax_schema::Access;

use super::{EXECUTE, RUN};
use crate::auth::{Auth, AuthError, Guard};

const BODY_PATIENCE: Duration = Duration::from_secs(60);
/// Room for all but the input, such as a principal.
const ENVELOPE_BYTES: usize = 128 << 10;

/// A runner's routes. Each is served only once it is given an [`Access`].
///
/// ```no_run
/// # use {actix_web::App, trax_api::runner, trax_schema::Access};
/// # fn mount(trax: trax_actors::Trax) -> Result<(), trax_api::AuthError> {
/// let routes = runner(&trax).execute(Access::role("Hub")).run(Access::role("Hub")).trust_callers().build()?;
/// let app = App::new().service(routes);
/// # Ok(()) }
/// ```
pub fn runner(trax: &Trax) -> RunnerRoutesBuilder {
    RunnerRoutesBuilder {
        trax: trax.clone(),
        execute: None,
        run: None,
        paths: [EXECUTE, RUN].map(str::to_owned),
        trusts_callers: false,
    }
}

/// The settings of a runner's routes. Get one from [`runner`].
#[derive(Clone, Debug)]
#[must_use]
pub struct RunnerRoutesBuilder {
    trax: Trax,
    execute: Option<Access>,
    run: Option<Access>,
    paths: [String; 2],
    trusts_callers: bool,
}

impl RunnerRoutesBuilder {
    /// Serves `POST /trax/execute`, which runs a queued job. Its callers read that job's failure.
    pub fn execute(self, access: Access) -> Self {
        Self { execute: Some(access), ..self }
    }

    /// Serves `POST /trax/run`, which runs any registered train whose access rules the caller meets.
    pub fn run(self, access: Access) -> Self {
        Self { run: Some(access), ..self }
    }

    /// Lets the authenticated callers of `run` past trains' access rules, and name the principal.
    /// A Trax that sends direct runs needs this.
    pub fn trust_callers(self) -> Self {
        Self { trusts_callers: true, ..self }
    }

    /// Where the two are served.
    pub fn paths(self, execute: impl Into<String>, run: impl Into<String>) -> Self {
        Self { paths: [execute.into(), run.into()], ..self }
    }

    /// Checks the policies that the routes and the trains name.
    pub fn build(self) -> Result<RunnerRoutes, AuthError> {
        let auth = Auth::of(&self.trax);
        let [execute, run] = [self.execute, self.run]
            .map(|access| access.map(|access| auth.guard(access)).transpose());
        let (execute, run) = (execute?, run?);
        for train in
            self.trax.__registry().entries().filter(|_| run.is_some() && !self.trusts_callers)
        {
            auth.rights().verify_train(train).map_err(AuthError::Policy)?;
        }
        // An input is JSON inside a JSON string, where each byte may take two.
        let max_input =
            self.trax.__registry().entries().map(|train| train.max_input_bytes).max().unwrap_or(0);
        let max_body_bytes = 2 * max_input + ENVELOPE_BYTES;
        Ok(RunnerRoutes {
            trax: self.trax,
            auth,
            guards: [execute, run],
            paths: self.paths,
            trusts_callers: self.trusts_callers,
            max_body_bytes,
        })
    }
}

/// A runner's routes, ready to mount.
#[derive(Clone, Debug)]
pub struct RunnerRoutes {
    trax: Trax,
    auth: Auth,
    guards: [Option<Guard>; 2],
    paths: [String; 2],
    trusts_callers: bool,
    max_body_bytes: usize,
}

impl HttpServiceFactory for RunnerRoutes {
    fn register(self, config: &mut AppService) {
        let routes = [web::post().to(execute), web::post().to(run)];
        for ((path, guard), route) in self.paths.iter().zip(self.guards.clone()).zip(routes) {
            if let Some(guard) = guard {
                web::resource(path)
                    .app_data(Data::new(self.clone()))
                    .route(route)
                    .wrap(guard)
                    .register(config);
            }
        }
    }
}

async fn execute(request: HttpRequest, body: Payload, routes: Data<RunnerRoutes>) -> HttpResponse {
    let answer = async {
        Ok(routes
            .trax
            .runner()
            .execute(&routes.read::<RemoteJobRequest>(&request, body).await?)
            .await?)
    };
    respond(answer.await)
}

async fn run(request: HttpRequest, body: Payload, routes: Data<RunnerRoutes>) -> HttpResponse {
    let answer = async {
        let mut asked: RemoteRunRequest = routes.read(&request, body).await?;
        let header = |name| request.headers().get(name)?.to_str().ok();
        asked.trace = asked
            .trace
            .or_else(|| TraceContext::parse(header("traceparent")?, header("tracestate")));
        let principal = routes.auth.admitted_principal(&request);
        Ok(routes.cleared(&asked.train, principal).await?.run(asked).await?)
    };
    respond(answer.await)
}

impl RunnerRoutes {
    async fn cleared(
        &self,
        train: &str,
        principal: Option<Principal>,
    ) -> Result<trax_actors::Runner, Refusal> {
        if self.trusts_callers && principal.is_some() {
            return Ok(self.trax.runner().trust_callers().__cleared(principal));
        }
        if let Some(train) = self.trax.__registry().get(train)
            && !self.auth.rights().allows_train(train, principal.as_ref()).await
        {
            let status =
                if principal.is_some() { StatusCode::FORBIDDEN } else { StatusCode::UNAUTHORIZED };
            return Err(Refusal(status, format!("not authorized to run {}", train.name)));
        }
        Ok(self.trax.runner().__cleared(principal))
    }

    /// Only JSON is taken. A browser cannot send that to another site without asking it first.
    async fn read<T: DeserializeOwned>(
        &self,
        request: &HttpRequest,
        body: Payload,
    ) -> Result<T, Refusal> {
        if !request.content_type().eq_ignore_ascii_case("application/json") {
            return Err(Refusal(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "the body must be application/json".to_owned(),
            ));
        }
        let malformed = |error: &dyn std::fmt::Display| {
            Refusal(
                StatusCode::BAD_REQUEST,
                bounded(format_args!("cannot read the body: {error}"), 1000),
            )
        };
        let limit = self.max_body_bytes;
        match tokio::time::timeout(BODY_PATIENCE, body.to_bytes_limited(limit)).await {
            Ok(Ok(Ok(bytes))) => {
                serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes))
                    .map_err(|error| malformed(&error))
            }
            Ok(Ok(Err(error))) => Err(malformed(&error)),
            Ok(Err(_)) => Err(Refusal(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("the body is over the limit of {limit} bytes"),
            )),
            Err(_) => Err(Refusal(
                StatusCode::REQUEST_TIMEOUT,
                "the body took too long to arrive".to_owned(),
            )),
        }
    }
}

struct Refusal(StatusCode, String);

impl From<RunnerError> for Refusal {
    fn from(error: RunnerError) -> Self {
        let status = match &error {
            RunnerError::Invalid(Error::UnknownTrain { .. }) => StatusCode::NOT_FOUND,
            RunnerError::Invalid(Error::InputTooLarge { .. }) => StatusCode::PAYLOAD_TOO_LARGE,
            RunnerError::Invalid(_) => StatusCode::BAD_REQUEST,
            RunnerError::Forbidden(_) => StatusCode::FORBIDDEN,
            RunnerError::Busy => StatusCode::TOO_MANY_REQUESTS,
            _ => {
                tracing::warn!(?error, "a runner's request was not taken");
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        Self(status, error.to_string())
    }
}

fn respond(answer: Result<impl Serialize, Refusal>) -> HttpResponse {
    let no_store = (header::CACHE_CONTROL, "no-store");
    match answer {
        Ok(body) => HttpResponse::Ok().insert_header(no_store).json(body),
        Err(Refusal(status, message)) => HttpResponse::build(status)
            .insert_header(no_store)
            .json(json!({ "isError": true, "errorMessage": message })),
    }
}
