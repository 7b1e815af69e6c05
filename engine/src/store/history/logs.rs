//! Reads stored log lines.

use tracing::Level;

use super::executions::Count;
use crate::error::StoreError;
use crate::model::ids::ExecutionId;
use crate::model::text::bounded;
use crate::records::log::LogEntry;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Statement, containing, sql};

/// The most lines read for one attempt. An attempt that was recovered holds the lines of several runs.
const MAX_LINES: usize = 10_000;
const LEVELS: [Level; 5] = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG, Level::TRACE];

/// Which lines to read, of all runs. Text is found in any ASCII case.
#[derive(Clone, Debug, Default)]
pub struct LogSearch {
    /// Only this attempt's.
    pub execution: Option<ExecutionId>,
    /// Only those at least this severe.
    pub level: Option<Level>,
    /// Only those with just this target.
    pub target: Option<String>,
    /// Only those whose target has this text.
    pub target_text: Option<String>,
    /// Only those whose message has this text.
    pub message_text: Option<String>,
    /// None of these trains.
    pub hidden_trains: Vec<String>,
}

/// One page of a [`LogSearch`].
#[derive(Clone, Copy, Debug)]
pub struct LogWindow {
    /// The order.
    pub is_oldest_first: bool,
    /// The id of the last line of the page before.
    pub cursor: Option<i64>,
    /// Only lines with a greater id than this.
    pub floor: Option<i64>,
    /// How many to pass over.
    pub skip: usize,
    /// How many to read.
    pub limit: usize,
}

/// A line, with where it is from.
#[derive(Clone, Debug)]
pub struct FoundLine {
    /// It grows with time.
    pub id: i64,
    /// The attempt that emitted it.
    pub execution: ExecutionId,
    /// What it says.
    pub entry: LogEntry,
}

impl dyn Store {
    /// The first 10,000 stored log lines of an attempt, oldest first.
    pub async fn logs(&self, execution: ExecutionId) -> Result<Vec<LogEntry>, StoreError> {
        let statement = sql("SELECT * FROM trax.log WHERE metadata_id = $1 ORDER BY id LIMIT $2");
        self.fetch_as(Workload::General, statement.bind(execution).bind(MAX_LINES), entry).await
    }

    /// Only `execution` has an index, so other conditions read lines until the page is full.
    pub async fn search_logs(
        &self,
        search: &LogSearch,
        window: LogWindow,
    ) -> Result<Vec<FoundLine>, StoreError> {
        let (order, beyond) =
            if window.is_oldest_first { ("ASC", "id > ?") } else { ("DESC", "id < ?") };
        let page = sql(format!(
            "SELECT * FROM trax.log AS l WHERE {{filter}} ORDER BY id {order} LIMIT $1 OFFSET $2"
        ));
        let page = filtered(page.bind(window.limit).bind(window.skip), search)
            .filter(beyond, window.cursor)
            .filter("id > ?", window.floor);
        let read = |row: &mut Row| {
            Ok(FoundLine {
                id: row.take("id")?,
                execution: row.take("metadata_id")?,
                entry: entry(row)?,
            })
        };
        self.fetch_as(Workload::General, page, read).await
    }

    /// Counts exactly up to 100,000. Beyond that it gives an estimate, if the database has one.
    pub async fn count_logs_quickly(&self, search: &LogSearch) -> Result<Count, StoreError> {
        self.count_quickly(filtered(sql("SELECT 1 FROM trax.log AS l WHERE {filter}"), search))
            .await
    }
}

fn filtered<'a>(statement: Statement<'a>, search: &'a LogSearch) -> Statement<'a> {
    let levels = search.level.map(|least| LEVELS.into_iter().filter(move |level| *level <= least));
    let hidden =
        (!search.hidden_trains.is_empty()).then(|| search.hidden_trains.iter().map(String::as_str));
    statement
        .filter("metadata_id = ?", search.execution)
        .filter_all("level = ANY(?)", levels)
        .filter("target = ?", search.target.as_ref().map(|target| bounded(target, 1000)))
        .filter(
            r"lower(target) LIKE lower(?) ESCAPE '\'",
            search.target_text.as_deref().map(containing),
        )
        .filter(
            r"lower(message) LIKE lower(?) ESCAPE '\'",
            search.message_text.as_deref().map(containing),
        )
        .filter_all(
            "NOT ((SELECT train FROM trax.execution WHERE id = l.metadata_id) = ANY(?))",
            hidden,
        )
}

fn entry(row: &mut Row) -> Result<LogEntry, StoreError> {
    Ok(LogEntry {
        logged_at: row.take("logged_at")?,
        level: row.take("level")?,
        target: row.take("target")?,
        message: row.take("message")?,
        fields: row.take_json("fields")?.unwrap_or_default(),
    })
}
