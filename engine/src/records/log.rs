//! The record of a `tracing` event.

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::{Map, Value};

/// A `tracing` event that a run emitted.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LogEntry {
    /// When it was emitted.
    pub logged_at: DateTime<Utc>,
    /// `TRACE`, `DEBUG`, `INFO`, `WARN` or `ERROR`.
    pub level: String,
    /// Its target, which is the module unless the event says otherwise.
    pub target: String,
    /// Its message.
    pub message: String,
    /// Its other fields.
    pub fields: Map<String, Value>,
}
