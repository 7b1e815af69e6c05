//! Vacuums the tables that rows pass through. Autovacuum comes once a minute, and by then a busy queue has grown by
//! a gigabyte.

use std::collections::HashMap;

use super::SCHEMA;
use crate::error::StoreError;
use crate::store::driver::contract::{Mode, Store, Workload};
use crate::store::driver::sql::{Row, sql};

/// A vacuum reads every index of its table, so it also waits until a quarter as many rows have gone as are left.
const MIN_DELETED: i64 = 50_000;
/// A larger table would not be done within a statement's time limit, and is left to autovacuum.
const MAX_ROWS: i64 = 5_000_000;

/// Tables that are vacuumed in turn, and how many rows each had lost when it last was.
#[derive(Clone, Debug, Default)]
pub struct Vacuumed {
    tables: &'static str,
    deleted: HashMap<String, i64>,
}

impl Vacuumed {
    /// The queue has a turn of its own, since it would swell while a large table took its time.
    pub fn of_the_queue() -> Self {
        Self { tables: "work_queue", ..Self::default() }
    }

    /// Every other table that rows pass through.
    pub fn of_the_rest() -> Self {
        let tables = "metadata log broadcast unique_key key_wake rate_token batch_event workflow workflow_event step mailbox fan_out child";
        Self { tables, ..Self::default() }
    }
}

impl dyn Store {
    /// Vacuums each table that has lost many rows, if the role owns it.
    pub async fn vacuum(&self, vacuumed: &mut Vacuumed) -> Result<(), StoreError> {
        if !self.is_postgres() {
            return Ok(());
        }
        let tables = sql(format!(
            "SELECT CAST(relname AS text) AS name, pg_stat_get_tuples_deleted(oid) AS deleted,
                pg_stat_get_live_tuples(oid) AS live
            FROM pg_class WHERE relnamespace = {SCHEMA} AND pg_has_role(relowner, 'USAGE')
                AND CAST(relname AS text) = ANY($1) AND pg_stat_get_dead_tuples(oid) >= $2 AND pg_stat_get_live_tuples(oid) <= $3"
        ));
        let tables = tables.bind_all(vacuumed.tables.split(' ')).bind(MIN_DELETED).bind(MAX_ROWS);
        let read = |row: &mut Row| Ok((row.take("name")?, row.take("deleted")?, row.take("live")?));
        let tables: Vec<(String, i64, i64)> =
            self.fetch_as(Workload::General, tables, read).await?;
        for (table, deleted, live) in tables {
            // Going by dead rows would repeat the work in vain for as long as an old transaction keeps them.
            let before = vacuumed.deleted.get(&table).copied().unwrap_or(0);
            if deleted.abs_diff(before) >= (MIN_DELETED + live / 4).unsigned_abs() {
                vacuumed.deleted.insert(table.clone(), deleted);
                self.vacuum_table(&table).await?;
            }
        }
        Ok(())
    }

    /// Truncating would lock the table.
    async fn vacuum_table(&self, table: &str) -> Result<(), StoreError> {
        let mut session = self.session(Workload::General, Mode::Command).await?;
        let vacuum =
            format!("VACUUM (SKIP_LOCKED, TRUNCATE false, INDEX_CLEANUP true) trax.{table}");
        session.execute(sql(vacuum)).await?;
        session.commit().await
    }
}
