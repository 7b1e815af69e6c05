//! Junctions whose values outlive the attempt.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::adapters::AsAdapter;
use super::codec::{self, CodecError};
use super::junction::{Callable, Fleeting};
use crate::error::Fault;
use crate::error::failure::FailureKind;

const MAX_BYTES: usize = 1 << 20;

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
    Checkpoint { junction, name: None }
}

/// The junction that [`checkpoint`] makes.
#[derive(Clone, Copy, Debug)]
pub struct Checkpoint<J> {
    junction: J,
    name: Option<&'static str>,
}

impl<J> Checkpoint<J> {
    /// Sets the name that the value is stored under, which by default is the junction's. Name a closure, a function
    /// that is checkpointed twice, and a renamed function that should keep its stored values.
    pub fn named(self, name: &'static str) -> Self {
        Self { name: Some(name), ..self }
    }
}

#[diagnostic::do_not_recommend]
impl<J: Callable<Marker>, Marker> Callable<AsAdapter<Marker>> for Checkpoint<J> {
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = J::Role;
    type Life = Lasting;

    fn name(&self) -> String {
        self.name.map_or_else(|| self.junction.name(), str::to_owned)
    }

    fn call(&self, arguments: J::Arguments) -> impl Future<Output = J::Returned> + Send {
        self.junction.call(arguments)
    }
}

/// Marks a junction whose value is stored, and so outlives the attempt.
pub struct Lasting;

type Write<Value> = fn(&Value) -> Result<String, CodecError>;
type Read<Value> = fn(&str) -> Result<Value, CodecError>;

#[diagnostic::on_unimplemented(
    message = "a checkpoint cannot store `{Value}`",
    label = "has a checkpoint of `{Value}`",
    note = "derive `Serialize` and `Deserialize` for it"
)]
pub trait Life<Value> {
    const CODEC: Option<(Write<Value>, Read<Value>)>;
}

#[diagnostic::do_not_recommend]
impl<Value> Life<Value> for Fleeting {
    const CODEC: Option<(Write<Value>, Read<Value>)> = None;
}

#[diagnostic::do_not_recommend]
impl<Value: Serialize + DeserializeOwned> Life<Value> for Lasting {
    const CODEC: Option<(Write<Value>, Read<Value>)> = Some((write, codec::decode));
}

/// Encodes a value and reads it back, to refuse one that no later attempt could read, such as a NaN.
fn write<Value: Serialize + DeserializeOwned>(value: &Value) -> Result<String, CodecError> {
    let json = codec::encode(value, MAX_BYTES)?;
    codec::decode::<Value>(&json).map(|_| json)
}

/// Where a queued job keeps its checkpoints, as one JSON object.
#[doc(hidden)]
pub trait CheckpointStore: Sync {
    /// The checkpoints that the job had when it was claimed. `None` if it had none.
    fn stored(&self) -> Option<&str>;
    /// Replaces all the job's checkpoints. The chain goes on only after this has succeeded.
    fn store(&self, checkpoints: String) -> BoxFuture<'_, Result<(), Fault>>;
}

/// A job's checkpoints by name. Those of junctions that this code lacks are kept, in case the deploy is rolled back.
pub(super) struct Checkpoints<'a> {
    checkpoint_store: &'a dyn CheckpointStore,
    values: BTreeMap<String, Box<RawValue>>,
}

impl<'a> Checkpoints<'a> {
    pub(super) fn open(checkpoint_store: &'a dyn CheckpointStore) -> Result<Self, Fault> {
        let values = checkpoint_store.stored().map(serde_json::from_str).transpose();
        let values = values.map_err(|_| {
            Fault::new(FailureKind::Checkpoint, "the job's checkpoints are damaged")
        })?;
        Ok(Self { checkpoint_store, values: values.unwrap_or_default() })
    }

    pub(super) fn get(&self, junction: &str) -> Option<&str> {
        self.values.get(junction).map(|value| value.get())
    }

    /// Stores one more value. A value that cannot be encoded fails the job permanently, because a
    /// retry would repeat the junction's effect.
    pub(super) async fn add(
        &mut self,
        junction: &str,
        json: Result<String, CodecError>,
    ) -> Result<(), Fault> {
        let json = json.map_err(|error| refusal("cannot be written", error).permanent())?;
        let broken = |error| Fault::new(FailureKind::Checkpoint, error).permanent();
        self.values.insert(junction.to_owned(), RawValue::from_string(json).map_err(broken)?);
        self.checkpoint_store.store(serde_json::to_string(&self.values).map_err(broken)?).await
    }
}

/// The fault for a checkpoint that cannot be read or written. It quotes no value, which may be sensitive.
pub(super) fn refusal(what: &str, error: CodecError) -> Fault {
    let why = match error {
        CodecError::Panic(message) => return Fault::new(FailureKind::Panic, message),
        CodecError::Invalid { path, .. } => format!("its JSON does not fit its type at `{path}`"),
        CodecError::TooLarge(_) => error.to_string(),
    };
    Fault::new(FailureKind::Checkpoint, format_args!("the checkpoint {what}: {why}"))
}
