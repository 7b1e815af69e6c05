//! GraphQL over HTTP, by the specification of that name.

mod ide;
mod read;

use std::time::Duration;

use actix_web::http::header::{self, Accept, Header, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, ResponseError, web};
use serde::Serialize;
use tokio::time::timeout;
use trax_engine::Principal;
use trax_schema::__serving::{ApiError, Kind, Request, Response};

use self::read::{Operations, Refusal};
use crate::auth::{Auth, Denial, Identity};
use crate::endpoint::Endpoint;
use crate::socket;

const BODY_PATIENCE: Duration = Duration::from_secs(60);

/// What the client can read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    /// The status says whether the operation was refused.
    GraphQlResponse,
    /// Older clients read errors only from a 200.
    Json,
    Html,
}

pub(crate) async fn serve(
    request: HttpRequest,
    body: web::Payload,
    endpoint: web::Data<Endpoint>,
) -> HttpResponse {
    let methods = HeaderValue::from_static(if endpoint.takes_get { "GET, POST" } else { "POST" });
    let mut response = answer(request.clone(), body, endpoint).await;
    if response.status() == StatusCode::METHOD_NOT_ALLOWED {
        response.headers_mut().insert(header::ALLOW, methods);
    }
    Auth::conclude(&request, response.headers_mut());
    response
}

async fn answer(
    request: HttpRequest,
    body: web::Payload,
    endpoint: web::Data<Endpoint>,
) -> HttpResponse {
    let is_bare_get = request.method() == Method::GET && request.query_string().is_empty();
    let Some(format) = negotiate(&request, endpoint.has_ide && is_bare_get) else {
        let refusal = ApiError::operation(
            "responses are application/graphql-response+json or application/json",
        );
        return Format::Json.refuse(Refusal(StatusCode::NOT_ACCEPTABLE, refusal));
    };
    let identity = match admit(&request, &endpoint, format).await {
        Ok(identity) => identity,
        Err(denial) => {
            let own = endpoint.auth.own_refusal(&request, &denial);
            return own
                .unwrap_or_else(|| format.refuse(Refusal(denial.status_code(), denial.into())));
        }
    };
    if wants_websocket(&request) {
        return socket::accept(&request, body, endpoint.into_inner(), identity);
    }
    let principal = identity.principal;
    if format == Format::Html {
        return ide::page(&endpoint).await;
    }
    let reading = timeout(BODY_PATIENCE, read::operations(&request, body, &endpoint));
    let too_slow = |_| {
        Err(Refusal(
            StatusCode::REQUEST_TIMEOUT,
            ApiError::operation("the body took too long to arrive"),
        ))
    };
    match reading.await.unwrap_or_else(too_slow) {
        Ok(Operations::One(operation)) => {
            one(&endpoint, operation, principal, request.method(), format).await
        }
        Ok(Operations::Batch(operations)) => batch(&endpoint, &operations, principal, format).await,
        Err(refusal) => format.refuse(refusal),
    }
}

async fn admit(
    request: &HttpRequest,
    Endpoint { auth, access, .. }: &Endpoint,
    format: Format,
) -> Result<Identity, Denial> {
    if wants_websocket(request) {
        return auth.admit_upgrade(access, request).await;
    }
    let identity = auth.admit_request(access, request).await?;
    // Even a GET can run a train, and a browser sends the cookie with another site's link.
    if format != Format::Html {
        auth.refuse_borrowed_session(request, &identity)?;
    }
    Ok(identity)
}

/// Some clients offer an upgrade to HTTP/2 with every request, and expect a plain answer.
fn wants_websocket(request: &HttpRequest) -> bool {
    let offer = request.headers().get(header::UPGRADE).and_then(|offer| offer.to_str().ok());
    offer.is_some_and(|offer| offer.to_ascii_lowercase().contains("websocket"))
}

async fn one(
    endpoint: &Endpoint,
    operation: Request,
    principal: Option<Principal>,
    method: &Method,
    format: Format,
) -> HttpResponse {
    match endpoint.schema.prepare_one(operation, principal.as_ref()).await {
        Err(errors) => format.decline(&Response::refusal(errors)),
        Ok(prepared) if prepared.kind() == Kind::Mutation && method != Method::POST => format
            .refuse(Refusal(
                StatusCode::METHOD_NOT_ALLOWED,
                ApiError::operation("a mutation must be sent by POST"),
            )),
        Ok(prepared) if prepared.kind() == Kind::Subscription => {
            format.decline(&prepared.execute().await)
        }
        Ok(prepared) => format.send(StatusCode::OK, &prepared.execute().await),
    }
}

/// Operations run in order. One that is refused does not stop the others, unless it is for a limit
/// that they share.
async fn batch(
    endpoint: &Endpoint,
    operations: &[Request],
    principal: Option<Principal>,
    format: Format,
) -> HttpResponse {
    let prepared = endpoint.schema.prepare(operations, principal.as_ref()).await;
    if let Some(shared) = prepared
        .iter()
        .filter_map(|one| one.as_ref().err())
        .flatten()
        .find(|error| error.is_of_whole_request())
    {
        return format.decline(&Response::refusal(vec![shared.clone()]));
    }
    let mut responses = Vec::with_capacity(prepared.len());
    for one in prepared {
        responses.push(match one {
            Ok(prepared) => prepared.execute().await,
            Err(errors) => Response::refusal(errors),
        });
    }
    format.send(StatusCode::OK, &responses)
}

fn negotiate(request: &HttpRequest, offers_html: bool) -> Option<Format> {
    let accepted = Accept::parse(request).unwrap_or(Accept(Vec::new()));
    let accepted = Accept(
        accepted.0.into_iter().filter(|item| item.quality > header::Quality::ZERO).collect(),
    );
    if accepted.is_empty() {
        return Some(Format::Json);
    }
    accepted.ranked().iter().find_map(|media| match media.essence_str() {
        "application/graphql-response+json" => Some(Format::GraphQlResponse),
        "application/json" | "application/*" | "*/*" => Some(Format::Json),
        "text/html" if offers_html => Some(Format::Html),
        _ => None,
    })
}

impl Format {
    /// For a request that is no GraphQL request, or may not be made.
    fn refuse(self, Refusal(status, error): Refusal) -> HttpResponse {
        self.send(status, &Response::refusal(vec![error]))
    }

    /// For a well-formed request whose operation cannot run.
    fn decline(self, response: &Response) -> HttpResponse {
        self.send(
            if self == Self::GraphQlResponse { StatusCode::BAD_REQUEST } else { StatusCode::OK },
            response,
        )
    }

    fn send(self, status: StatusCode, body: &impl Serialize) -> HttpResponse {
        let mut response = HttpResponse::build(status);
        if status == StatusCode::UNAUTHORIZED {
            response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
        }
        let media = match self {
            Self::GraphQlResponse => "application/graphql-response+json; charset=utf-8",
            Self::Json | Self::Html => "application/json; charset=utf-8",
        };
        response.content_type(media).insert_header((header::CACHE_CONTROL, "no-store")).json(body)
    }
}
