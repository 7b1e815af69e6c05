//! Reads the operations out of a request.

use actix_web::http::{Method, StatusCode};
use actix_web::{HttpMessage, HttpRequest, web};
use serde::Deserialize;
use serde_json::value::RawValue;
use trax_schema::__serving::{ApiError, Request};
use trax_schema::Limits;

use crate::endpoint::Endpoint;
use crate::large_bodies::Unread;

pub(super) enum Operations {
    One(Request),
    Batch(Vec<Request>),
}

pub(super) struct Refusal(pub(super) StatusCode, pub(super) ApiError);

fn bad_request(what: &str, reason: impl std::fmt::Display) -> Refusal {
    Refusal(
        StatusCode::BAD_REQUEST,
        ApiError::operation(format_args!("cannot read {what}: {reason}")),
    )
}

pub(super) async fn operations(
    request: &HttpRequest,
    body: web::Payload,
    endpoint: &Endpoint,
) -> Result<Operations, Refusal> {
    match *request.method() {
        Method::GET if endpoint.takes_get => {
            from_query(request.query_string()).map(Operations::One)
        }
        Method::POST => from_json(&text(request, body, endpoint).await?, endpoint.schema.limits()),
        _ => {
            let advice = if endpoint.takes_get { "use GET or POST" } else { "use POST" };
            Err(Refusal(StatusCode::METHOD_NOT_ALLOWED, ApiError::operation(advice)))
        }
    }
}

fn from_query(query: &str) -> Result<Request, Refusal> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Parameters {
        query: String,
        operation_name: Option<String>,
        variables: Option<String>,
        extensions: Option<String>,
    }

    let web::Query(given) = web::Query::<Parameters>::from_query(query)
        .map_err(|error| bad_request("the URL", error))?;
    let map = |name, json: Option<String>| match json.filter(|json| !json.is_empty()) {
        Some(json) => serde_json::from_str(&json).map_err(|error| bad_request(name, error)),
        None => Ok(None),
    };
    let (variables, extensions) =
        (map("variables", given.variables)?, map("extensions", given.extensions)?);
    Ok(Request { query: given.query, operation_name: given.operation_name, variables, extensions })
}

/// Only JSON is taken. A browser cannot send that to another site without asking it first.
async fn text(
    request: &HttpRequest,
    body: web::Payload,
    endpoint: &Endpoint,
) -> Result<String, Refusal> {
    let unsupported =
        |reason| Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, ApiError::operation(reason));
    if !request.content_type().eq_ignore_ascii_case("application/json") {
        return Err(unsupported("the Content-Type must be application/json"));
    }
    let encoding = request.encoding().map_err(|_| unsupported("the charset is unknown"))?;
    let bytes = endpoint.large_bodies.read(request, body).await.map_err(|unread| match unread {
        Unread::TooLarge => Refusal(
            StatusCode::PAYLOAD_TOO_LARGE,
            ApiError::over_limit("bytes in a request's body", endpoint.schema.limits().body_bytes),
        ),
        Unread::Broken(error) => bad_request("the body", error),
    })?;
    // A byte-order mark overrides the charset, and is dropped.
    match encoding.decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (_, used, true) => Err(bad_request("the body", format_args!("it is not {}", used.name()))),
    }
}

fn from_json(json: &str, limits: &Limits) -> Result<Operations, Refusal> {
    let one = |json: &str| {
        // serde would also read a request from an array of its fields.
        if !json.trim_start().starts_with('{') {
            return Err(bad_request("the body", "an operation must be a JSON object"));
        }
        serde_json::from_str(json).map_err(|error| bad_request("the body", error))
    };
    if !json.trim_start().starts_with('[') {
        return one(json).map(Operations::One);
    }
    let items: Vec<&RawValue> =
        serde_json::from_str(json).map_err(|error| bad_request("the body", error))?;
    match items.len() {
        0 => Err(bad_request("the body", "the batch is empty")),
        count if count > limits.batch_size => Err(Refusal(
            StatusCode::BAD_REQUEST,
            ApiError::over_limit("operations in a batch", limits.batch_size),
        )),
        _ => items
            .iter()
            .map(|item| one(item.get()))
            .collect::<Result<_, _>>()
            .map(Operations::Batch),
    }
}
