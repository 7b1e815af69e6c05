//! The GraphQL schema of a Trax: a typed field for each exposed train, operations, and subscriptions.
//! It knows nothing of HTTP.
//!
//! Juniper parses and validates documents and answers introspection. Execution is done here,
//! because every value is JSON and a train must run exactly once however it is selected.
//!
//! Applications depend on `trax-rs`, which re-exports what is documented here.

mod access;
mod assembly;
mod build;
mod catalog;
mod coerce;
mod collect;
mod document;
mod error;
mod execute;
mod lifecycle;
mod limits;
mod mirror;
mod model;
mod operations;
mod plan;
mod progress;
mod resolve;
mod rights;
mod schema;
mod sdl;
mod signals;
mod timespan;
mod topic;
mod trains;
mod translate;

pub use self::access::Access;
pub use self::error::SchemaError;
pub use self::limits::Limits;
pub use self::rights::TrainAccess;
pub use self::topic::TopicField;

/// What `trax-api` uses. Not part of the API.
#[doc(hidden)]
pub mod __serving {
    pub use crate::build::Blueprint;
    pub use crate::error::{ApiError, Code};
    pub use crate::execute::Response;
    pub use crate::plan::Kind;
    pub use crate::rights::{Policy, Rights};
    pub use crate::schema::{Prepared, Request, Schema};
}
