//! Messages to a job.

use std::any::{TypeId, type_name};

use chrono::{DateTime, Utc};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::codec::{self, CodecError};
use crate::error::Error;
use crate::model::principal::Principal;
use crate::model::text::bounded;
use crate::options::exposure::{Exposure, Operation, Requirement};

/// A message that a job can wait for, with [`signal`](crate::workflow::signal).
///
/// ```
/// # use trax_engine::workflow::{Signal, SignalOptions};
/// #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
/// struct Approval {
///     granted: bool,
/// }
///
/// impl Signal for Approval {
///     const NAME: &str = "approval";
///
///     fn options() -> SignalOptions {
///         SignalOptions::new().mutation().require_role("Manager")
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a signal",
    note = "implement `Signal` for it, and derive `Serialize`, `Deserialize` and `JsonSchema`"
)]
pub trait Signal: Serialize + DeserializeOwned + JsonSchema + Send + Sized + 'static {
    /// The name that is stored with every signal. The rules are those of a train's.
    const NAME: &'static str;

    /// How it shows in the API, and who may send it there.
    fn options() -> SignalOptions {
        SignalOptions::new()
    }
}

/// The settings of one type of signal. Without a requirement of its own, its sender needs those of the job's train.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SignalOptions(Exposure);

impl SignalOptions {
    /// No field in the API, and no requirements of its own.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives it a field under the mutation `signal`.
    pub fn mutation(mut self) -> Self {
        self.0.operation = Some(Operation::Mutation { can_run: false, can_queue: true });
        self
    }

    /// Its senders need this role. Several requirements must all be met.
    pub fn require_role(self, role: impl Into<String>) -> Self {
        self.require_any_role([role])
    }

    /// Its senders need one of these roles.
    pub fn require_any_role(mut self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.0.requirements.push(Requirement::AnyRole(roles.into_iter().map(Into::into).collect()));
        self
    }

    /// Its senders must pass the policy with this name.
    pub fn require_policy(mut self, name: impl Into<String>) -> Self {
        self.0.requirements.push(Requirement::Policy(name.into()));
        self
    }
}

/// A type of signal, erased.
#[derive(Clone)]
pub struct SignalEntry {
    /// Its `NAME`.
    pub name: &'static str,
    /// Tells it from another type that has the same name.
    pub type_id: TypeId,
    /// Its Rust path.
    pub type_name: &'static str,
    /// Whether it has a field in the API, and its requirements.
    pub exposure: Exposure,
    /// Makes its JSON Schema.
    pub schema: fn(&mut SchemaGenerator) -> Schema,
    /// Says where some JSON does not fit the type, and why.
    pub(crate) check: fn(&str) -> Result<(), CodecError>,
}

impl SignalEntry {
    pub(crate) fn of<S: Signal>() -> Self {
        Self {
            name: S::NAME,
            type_id: TypeId::of::<S>(),
            type_name: type_name::<S>(),
            exposure: S::options().0,
            schema: SchemaGenerator::subschema_for::<S>,
            check: |json| codec::decode::<S>(json).map(drop),
        }
    }
}

/// The error for a signal that does not fit its type, or its limit.
pub(crate) fn refusal(signal: &str, error: CodecError) -> Error {
    let signal = bounded(signal, 200);
    match error {
        CodecError::TooLarge(limit) => Error::limit_reached("bytes in a signal", limit),
        CodecError::Invalid { path, reason } => Error::InvalidSignal { signal, path, reason },
        CodecError::Panic(message) => {
            let reason = format!("its serde code panicked: {message}");
            Error::InvalidSignal { signal, path: ".".to_owned(), reason }
        }
    }
}

/// A signal that a wait has taken, as it is stored. A wait that timed out stores `null` in its place.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Delivery<S> {
    pub(crate) signal: S,
    pub(crate) sender: Option<Principal>,
    pub(crate) sent_at: DateTime<Utc>,
}
