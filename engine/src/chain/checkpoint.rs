//! Junctions whose values outlive the attempt.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::adapters::AsAdapter;
use super::codec::{self, CodecError};
use super::gateway::AnyValue;
use super::junction::{Callable, Gather, NoUndo, Pad, Plain, forward_calls};
use super::proof::{CanTake, Fleeting, Lasting};
use super::step::{Budget, Step, UndoValue};
use super::undo::{OfValue, UndoResult, Undoes, with_undo};
use crate::options::retry::RetryOptions;

/// The most JSON in one stored value.
pub const MAX_VALUE_BYTES: usize = 1 << 20;

/// Stores a junction's value before the chain goes on. A later attempt of the job takes that value
/// and does not call the junction.
///
/// A crash between the junction's side effect and that write still repeats it, so pass
/// [`Context::idempotency_key`](crate::Context::idempotency_key) to whatever it calls.
///
/// ```
/// # use trax_engine::*;
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
/// # struct PlaceOrder;
/// # async fn charge() -> u32 { 1 }
/// # async fn ship(_: u32) {}
/// # impl Train for PlaceOrder { const NAME: &str = "a"; type Output = (); fn route() -> Route<Self> {
/// chain![checkpoint(charge), ship]
/// # } }
/// ```
pub fn checkpoint<J>(junction: J) -> Checkpoint<J> {
    Checkpoint { junction, name: None, budget: Budget::default(), undo: NoUndo }
}

/// The junction that [`checkpoint`] makes.
#[derive(Clone, Copy, Debug)]
pub struct Checkpoint<J, Undo = NoUndo> {
    pub(crate) junction: J,
    name: Option<&'static str>,
    budget: Budget,
    undo: Undo,
}

impl<J, Undo> Checkpoint<J, Undo> {
    /// Sets the name that the value is stored under, which by default is the junction's. Name a closure, a function
    /// that is checkpointed twice, and a renamed function that should keep its stored values.
    pub fn named(self, name: &'static str) -> Self {
        Self { name: Some(name), ..self }
    }

    /// Gives the junction [attempts of its own](crate::workflow::Budgeted::retries).
    pub fn retries(mut self, configure: impl FnOnce(RetryOptions) -> RetryOptions) -> Self {
        self.budget.retries = Some(configure(self.budget.retries.unwrap_or_default()));
        self
    }

    /// Limits [each call of the junction](crate::workflow::Budgeted::timeout) to this long.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.budget.timeout = Some(timeout);
        self
    }
}

impl<J> Checkpoint<J> {
    with_undo! {
        /// Has `undo` called if the job fails for good or is cancelled, once this junction has begun.
        ///
        /// It can take an `Option` of the junction's value, which is `None` if the junction did not end. It can also take
        /// the train's input, earlier stored values, services and the context.
        Checkpoint<J> { junction, name, budget } OfValue
    }
}

#[diagnostic::do_not_recommend]
impl<J, Undo, Marker> Callable<AsAdapter<Marker>> for Checkpoint<J, Undo>
where
    J: Callable<Marker, Role: Plain, Undo = NoUndo>,
    Undo: Undoes,
{
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = J::Role;
    type Life = Lasting;
    type Undo = Undo;

    fn name(&self) -> String {
        self.name.map_or_else(|| self.junction.name(), str::to_owned)
    }

    fn budget(&self) -> Budget {
        self.budget.or(self.junction.budget())
    }

    fn configure(&self, step: &mut Step) {
        step.undo = self.undo.erased();
    }
}

forward_calls!(Checkpoint<J, Undo> => junction);

type Write<Value> = fn(&Value) -> Result<String, CodecError>;
type Read<Value> = fn(&str) -> Result<Value, CodecError>;

#[diagnostic::on_unimplemented(
    message = "a checkpoint cannot store `{Value}`",
    label = "has a checkpoint of `{Value}`",
    note = "derive `Serialize` and `Deserialize` for it"
)]
pub trait Life<Value> {
    const CODEC: Option<(Write<Value>, Read<Value>, UndoValue)>;
}

#[diagnostic::do_not_recommend]
impl<Value> Life<Value> for Fleeting {
    const CODEC: Option<(Write<Value>, Read<Value>, UndoValue)> = None;
}

#[diagnostic::do_not_recommend]
impl<Value: Serialize + DeserializeOwned + Send + 'static> Life<Value> for Lasting {
    const CODEC: Option<(Write<Value>, Read<Value>, UndoValue)> =
        Some((write, codec::decode, optional::<Value>));
}

/// Encodes a value and reads it back, to refuse one that no later attempt could read, such as a NaN.
pub(crate) fn write<Value: Serialize + DeserializeOwned>(
    value: &Value,
) -> Result<String, CodecError> {
    let json = codec::encode(value, MAX_VALUE_BYTES)?;
    codec::decode::<Value>(&json).map(|_| json)
}

fn optional<Value: DeserializeOwned + Send + 'static>(
    json: Option<&str>,
) -> Result<AnyValue, CodecError> {
    Ok(Box::new(json.map(codec::decode::<Value>).transpose()?))
}
