//! Lets the application see a caller's refusal, and answer in Trax's place.

use std::panic::{AssertUnwindSafe, catch_unwind};

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, ResponseError};

use super::error::Denial;

pub(super) type Handler = dyn Fn(&Refusal<'_>) -> Option<HttpResponse> + Send + Sync;

/// What [`on_refusal`](crate::AuthBuilder::on_refusal) is told.
#[derive(Debug)]
#[non_exhaustive]
pub struct Refusal<'a> {
    /// What the caller asked for.
    pub request: &'a HttpRequest,
    /// 401 without valid credentials, 403 with too few rights, and 503 while an issuer's keys cannot be fetched.
    pub status: StatusCode,
    /// What the caller would be told. It quotes no key or token.
    pub reason: String,
}

/// If the handler panics, the caller gets the usual answer.
pub(super) fn ask(
    handler: &Handler,
    request: &HttpRequest,
    denial: &Denial,
) -> Option<HttpResponse> {
    let refusal = Refusal { request, status: denial.status_code(), reason: denial.to_string() };
    catch_unwind(AssertUnwindSafe(|| handler(&refusal))).unwrap_or_else(|_| {
        tracing::error!("the handler of refusals has panicked");
        None
    })
}
