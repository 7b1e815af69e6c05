//! What start-up and clients are told when something is wrong.

use std::fmt;

use serde::Serialize;
use serde_json::{Map, Value};
use trax_engine::__internal::text::{MASKED, bounded};
use trax_engine::Error;

/// Bounds an error's message, which may quote what the client sent.
const MESSAGE_LIMIT: usize = 2000;

/// Why no GraphQL schema can be made of the registered trains.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say what the fields are")]
pub enum SchemaError {
    /// Two things would have one name.
    #[error("the GraphQL name {name} is wanted by both {first} and {second}; rename one")]
    #[non_exhaustive]
    NameClash { name: String, first: String, second: String },
    /// A type or a name has no GraphQL form.
    #[error("{owner} cannot be expressed in GraphQL: {reason}")]
    #[non_exhaustive]
    Inexpressible { owner: String, reason: String },
    /// A train or a route names a policy that is not registered.
    #[error("{owner} requires the policy {policy:?}, which is not registered")]
    #[non_exhaustive]
    UnknownPolicy { policy: String, owner: String },
    /// A limit cannot work.
    #[error("invalid GraphQL limit: {0}")]
    InvalidLimit(&'static str),
}

/// The value of `extensions.code`.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// `TRAX_TRAIN_ERROR`: the train ran, and failed or was cancelled.
    TrainError,
    /// `TRAX_INVALID_INPUT`: an argument has a value that cannot work.
    InvalidInput,
    /// `TRAX_AUTHORIZATION`: the caller may not do this.
    Authorization,
    /// `TRAX_INVALID_OPERATION`: the request is malformed or over a limit.
    InvalidOperation,
    /// `TRAX_LAGGED`: a subscriber fell behind, and missed events.
    Lagged,
    /// `TRAX_INTERNAL_ERROR`: the trouble is the server's, not the request's.
    Internal,
}

/// An entry of a response's `errors`.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize)]
pub struct ApiError {
    message: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) locations: Vec<Location>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) path: Vec<Value>,
    extensions: Map<String, Value>,
    #[serde(skip)]
    pub(crate) of_whole_request: bool,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Location {
    line: usize,
    column: usize,
}

impl From<&juniper::parser::SourcePosition> for Location {
    fn from(position: &juniper::parser::SourcePosition) -> Self {
        Self { line: position.line() + 1, column: position.column() + 1 }
    }
}

impl ApiError {
    /// An error whose message the client reads, cut at 2,000 bytes.
    pub fn new(code: Code, message: impl fmt::Display) -> Self {
        Self::verbatim(code, bounded(message, MESSAGE_LIMIT))
    }

    /// An error with the code [`Code::InvalidOperation`].
    pub fn operation(message: impl fmt::Display) -> Self {
        Self::new(Code::InvalidOperation, message)
    }

    /// Refuses a request for having too many of `what`. The limit is also in `extensions.limit`.
    pub fn over_limit(what: &str, limit: usize) -> Self {
        Self::operation(format_args!("over the limit of {limit} {what}")).with("limit", limit)
    }

    /// `field` leads from the argument to what is wrong, as in `input.lines[1].sku`.
    pub(crate) fn input(field: &str, reason: impl fmt::Display) -> Self {
        Self::new(Code::InvalidInput, format_args!("invalid value at {field}: {reason}"))
            .with("field", bounded(field, MESSAGE_LIMIT))
    }

    /// The cause goes to the log, and not to the client.
    pub fn internal(cause: impl fmt::Display) -> Self {
        tracing::error!(%cause, "a GraphQL request failed");
        Self::new(Code::Internal, MASKED)
    }

    /// Whether the error is about a limit that the operations of a batch share, and so refuses them all.
    pub fn is_of_whole_request(&self) -> bool {
        self.of_whole_request
    }

    pub(crate) fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.extensions.insert(name.to_owned(), value.into());
        self
    }

    pub(crate) fn at(mut self, location: Location) -> Self {
        self.locations.push(location);
        self
    }

    fn verbatim(code: Code, message: String) -> Self {
        let code = match code {
            Code::TrainError => "TRAX_TRAIN_ERROR",
            Code::InvalidInput => "TRAX_INVALID_INPUT",
            Code::Authorization => "TRAX_AUTHORIZATION",
            Code::InvalidOperation => "TRAX_INVALID_OPERATION",
            Code::Lagged => "TRAX_LAGGED",
            Code::Internal => "TRAX_INTERNAL_ERROR",
        };
        Self {
            message,
            locations: Vec::new(),
            path: Vec::new(),
            extensions: Map::new(),
            of_whole_request: false,
        }
        .with("code", code)
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match &error {
            Error::Train(failed) => {
                let failure = failed.failure();
                if failure.is_internal {
                    tracing::error!(%error, execution = %failed.execution_id(), backtrace = failure.backtrace, "a train failed");
                }
                Self::verbatim(Code::TrainError, failure.public_message().to_owned())
                    .with("junction", failure.junction.clone())
                    .with("externalId", failed.job_id().to_string())
                    .with("metadataId", i64::from(failed.execution_id()))
            }
            Error::Cancelled(job) => {
                Self::new(Code::TrainError, &error).with("externalId", job.id.to_string())
            }
            Error::InputTooLarge { limit, .. } => {
                Self::input("input", &error).with("limit", *limit)
            }
            Error::MustBeQueued { .. }
            | Error::Refused { .. }
            | Error::NoAddressee { .. }
            | Error::JobFinished { .. }
            | Error::SignalNotTaken { .. } => Self::new(Code::InvalidInput, &error),
            Error::InvalidPriority { .. } => Self::input("priority", &error),
            Error::InvalidOption { name, reason, .. } => Self::input(name, reason),
            Error::LimitReached { what, limit, .. } => Self::over_limit(what, *limit),
            Error::Runner { job, .. } => Self::internal(&error).with("externalId", job.to_string()),
            Error::Stopped => Self::new(Code::Internal, "the server is shutting down"),
            _ => Self::internal(error),
        }
    }
}
