//! `logs`: the stored lines of all runs.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tracing::Level;
use trax_engine::__internal::store::{FoundLine, LogSearch, LogWindow};

use super::INSIDE;
use super::page::{Paging, SortOrder, pages};
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;

const QUERIES: &str = "LogQueries";

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
enum LogLevel {
    Trace,
    Debug,
    Information,
    Warning,
    Error,
}

#[derive(Serialize, JsonSchema)]
struct LogEntry {
    id: i64,
    /// The attempt that emitted it.
    metadata_id: i64,
    timestamp: DateTime<Utc>,
    level: LogLevel,
    /// The tracing target.
    category: String,
    message: String,
    /// Its field `error`, if it has one.
    exception: Option<String>,
    fields: Value,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    #[serde(flatten)]
    paging: Paging,
    metadata_id: Option<i64>,
    minimum_level: Option<LogLevel>,
    category: Option<String>,
    /// In any ASCII case.
    category_contains: Option<String>,
    /// In any ASCII case.
    message_contains: Option<String>,
    #[serde(default)]
    order: SortOrder,
}

pages!(LogPage of LogEntry);

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.own_namespace((super::QUERIES, "logs"), QUERIES, &INSIDE)?;
    assembly.lookup(
        (QUERIES, "logs"),
        "The stored tracing events of the trains that the caller may run.",
        list,
    )
}

async fn list(call: Call, asked: Search) -> Result<LogPage, ApiError> {
    let search = LogSearch {
        execution: asked.metadata_id.map(Into::into),
        level: asked.minimum_level.map(Into::into),
        target: asked.category,
        target_text: asked.category_contains,
        message_text: asked.message_contains,
        hidden_trains: call.closed_trains().await,
    };
    let (window, to_count) = (asked.paging.window(&call), search.clone());
    let is_oldest_first = asked.order == SortOrder::Oldest;
    let wanted = LogWindow {
        is_oldest_first,
        cursor: window.cursor,
        floor: None,
        skip: window.skip,
        limit: window.limit,
    };
    let found =
        call.trax.__read(async move |store| store.search_logs(&search, wanted).await).await?;
    let count = call.trax.__read(async move |store| store.count_logs_quickly(&to_count).await);
    Ok(LogPage { page: window.page(&call, found, count).await? })
}

impl From<FoundLine> for LogEntry {
    fn from(FoundLine { id, execution, entry }: FoundLine) -> Self {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        Self {
            id,
            metadata_id: execution.into(),
            timestamp: entry.logged_at,
            level: match entry.level {
                Level::TRACE => LogLevel::Trace,
                Level::DEBUG => LogLevel::Debug,
                Level::INFO => LogLevel::Information,
                Level::WARN => LogLevel::Warning,
                Level::ERROR => LogLevel::Error,
            },
            category: entry.target,
            message: entry.message,
            exception: entry.fields.get("error").map(text),
            fields: entry.fields.into(),
        }
    }
}

impl From<LogLevel> for Level {
    fn from(level: LogLevel) -> Self {
        match level {
            LogLevel::Trace => Self::TRACE,
            LogLevel::Debug => Self::DEBUG,
            LogLevel::Information => Self::INFO,
            LogLevel::Warning => Self::WARN,
            LogLevel::Error => Self::ERROR,
        }
    }
}
