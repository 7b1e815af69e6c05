//! Mends sequences that would give out an id twice.
//!
//! Logical replication copies no sequences. The usual remedy sets each to its own table's highest id, but an
//! execution's id comes from the queue's sequence and lives on in the history.

use super::SCHEMA;
use crate::error::StoreError;
use crate::model::ids::ExecutionId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::sql::sql;
use crate::store::queue::pages::ON_PAGE;

/// Every table with a sequence, but the queue.
const TABLES: &str = "batch batch_event broadcast dead_letter fan_out key_wake log mailbox manifest manifest_event manifest_group node rate_token unique_key workflow_event";
/// More ids than others can draw between our look at a sequence and our change to it.
const MARGIN: i64 = 10_000;

impl dyn Store {
    /// Moves on each sequence that is behind its ids, where the role may. Queued jobs whose ids are taken get new ones.
    pub async fn mend_sequences(&self) -> Result<(), StoreError> {
        if !self.is_postgres()
            || self.fetch(Workload::General, sql(behind("name"))).await?.is_empty()
        {
            return Ok(());
        }
        let mut tx = self.locked(Lock::Sequences).await?;
        let mend = sql(behind(&format!("name, setval('trax.' || name, highest + {MARGIN})")));
        let sequences: Vec<String> = tx.fetch_as(mend, |row| row.take("name")).await?;
        tx.commit().await?;
        if sequences.is_empty() {
            // Another process was first.
            return Ok(());
        }
        tracing::warn!(?sequences, "sequences were behind their tables, and have been moved on");
        self.renumber_queue().await
    }

    /// If the history already has this execution's id, gives new ids to it and to all like it. It says whether it did.
    pub async fn mend_taken_id(&self, execution: ExecutionId) -> Result<bool, StoreError> {
        let taken = sql("SELECT id FROM trax.metadata WHERE id = $1").bind(execution);
        if !self.is_postgres() || self.fetch(Workload::Queue, taken).await?.is_empty() {
            return Ok(false);
        }
        self.mend_sequences().await?;
        self.renumber_queue().await.map(|()| true)
    }

    /// A row stays where it is, so that a claim on it holds. `moved_from` is the id that the history will get.
    async fn renumber_queue(&self) -> Result<(), StoreError> {
        let renumber = format!(
            "UPDATE trax.work_queue SET moved_from = nextval('trax.work_queue_id_seq') WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue AS q
                WHERE {ON_PAGE} AND (SELECT 1 FROM trax.metadata WHERE id = coalesce(q.moved_from, q.id)) IS NOT NULL
                FOR UPDATE SKIP LOCKED))"
        );
        self.fetch_by_pages(&renumber).await.map(drop)
    }
}

/// Selects `columns` for each sequence that is behind. Those may use its `name` and the `highest` id in use.
fn behind(columns: &str) -> String {
    let highest = |table| format!("(SELECT max(id) FROM trax.{table})");
    let queue = format!(
        "('work_queue_id_seq', greatest({}, {}))",
        highest("work_queue"),
        highest("metadata")
    );
    let others = TABLES.split(' ').map(|table| format!(", ('{table}_id_seq', {})", highest(table)));
    format!(
        "SELECT {columns} FROM (VALUES {queue}{}) AS used (name, highest)
        WHERE has_sequence_privilege('trax.' || name, 'UPDATE') AND has_sequence_privilege('trax.' || name, 'SELECT, USAGE')
            AND highest > coalesce((
                SELECT last_value FROM pg_sequences
                WHERE sequencename = name AND schemaname = (SELECT nspname FROM pg_namespace WHERE oid = {SCHEMA})), 0)",
        others.collect::<String>()
    )
}
