//! Vacuums the tables that rows pass through. Autovacuum comes once a minute, and by then a busy queue has grown by
//! a gigabyte.

use std::collections::HashMap;

use super::SCHEMA;
use crate::error::StoreError;
use crate::store::driver::contract::{Mode, Store, Workload};
use crate::store::driver::sql::{Row, sql};

/// A vacuum reads every index of its table, so it also waits until a quarter as many rows have gone as are left.
const MIN_DELETED: i64 = 100_000;
/// A larger table would not be done within a statement's time limit, and is left to autovacuum.
const MAX_ROWS: i64 = 5_000_000;

const TABLES: [&str; 8] = [
    "work_queue",
    "metadata",
    "log",
    "broadcast",
    "unique_key",
    "key_wake",
    "rate_token",
    "batch_event",
];

/// How many rows had been deleted from each table when it was last vacuumed here.
#[derive(Debug, Default)]
pub struct Vacuumed(HashMap<String, i64>);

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
        let tables = tables.bind_all(TABLES).bind(MIN_DELETED).bind(MAX_ROWS);
        let read = |row: &mut Row| Ok((row.take("name")?, row.take("deleted")?, row.take("live")?));
        let tables: Vec<(String, i64, i64)> =
            self.fetch_as(Workload::General, tables, read).await?;
        for (table, deleted, live) in tables {
            // Going by dead rows would repeat the work in vain for as long as an old transaction keeps them.
            let before = vacuumed.0.get(&table).copied().unwrap_or(0);
            if deleted.abs_diff(before) >= (MIN_DELETED + live / 4).unsigned_abs() {
                vacuumed.0.insert(table.clone(), deleted);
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
