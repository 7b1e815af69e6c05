//! The record of a `tracing` event.

use chrono::{DateTime, Utc};
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use tracing::Level;

/// A `tracing` event that a run emitted.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LogEntry {
    /// When it was emitted.
    pub logged_at: DateTime<Utc>,
    /// How severe it is.
    #[serde(serialize_with = "by_name")]
    pub level: Level,
    /// Its target, which is the module unless the event says otherwise.
    pub target: String,
    /// Its message.
    pub message: String,
    /// Its other fields.
    pub fields: Map<String, Value>,
}

fn by_name<S: Serializer>(level: &Level, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(level.as_str())
}
