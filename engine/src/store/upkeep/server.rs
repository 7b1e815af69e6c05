//! Finds what is wrong with the server or the tables themselves.

use super::SCHEMA;
use crate::error::StoreError;
use crate::records::health::{HealthReason, HealthReasonKind};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

impl dyn Store {
    pub(crate) async fn reasons_of_the_server(&self) -> Result<Vec<HealthReason>, StoreError> {
        if !self.is_postgres() {
            return Ok(Vec::new());
        }
        let reasons =
            [self.read_only().await?, self.missing_key().await?, self.old_transaction().await?];
        Ok(reasons.into_iter().flatten().collect())
    }

    /// A restore adds the keys last, so this shows one that is under way or has failed.
    pub async fn missing_key(&self) -> Result<Option<HealthReason>, StoreError> {
        if !self.is_postgres() {
            return Ok(None);
        }
        let statement = sql(format!(
            "SELECT CAST(relname AS text) AS name FROM pg_class AS c
            WHERE relname IN ('work_queue', 'metadata', 'node', 'dead_letter', 'broadcast') AND relnamespace = {SCHEMA}
                AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
            LIMIT 1"
        ));
        let read = |row: &mut Row| {
            let subject = format!("table {}", row.take::<String>("name")?);
            Ok(HealthReason::new(HealthReasonKind::DamagedTable, subject, "it has no primary key"))
        };
        Ok(self.fetch_as(Workload::Lookup, statement, read).await?.pop())
    }

    async fn read_only(&self) -> Result<Option<HealthReason>, StoreError> {
        let statement =
            sql("SELECT 1 AS one WHERE current_setting('transaction_read_only') = 'on'");
        let rows = self.fetch(Workload::Lookup, statement).await?;
        Ok(rows
            .first()
            .map(|_| HealthReason::new(HealthReasonKind::Database, "database", "it is read-only")))
    }

    /// Another role's transaction does not show its age. So one also counts once the queue has many dead rows, and many
    /// later transactions have come and gone.
    async fn old_transaction(&self) -> Result<Option<HealthReason>, StoreError> {
        let statement = sql("
            SELECT pid FROM pg_stat_activity, greatest(age(backend_xmin), age(backend_xid)) AS behind
            WHERE coalesce(datname = current_database(), true) AND usesysid IS NOT NULL AND behind > 0
                AND query NOT ILIKE 'vacuum%' AND (xact_start + interval '5 minutes' < clock_timestamp()
                    OR behind > 1000 AND pg_stat_get_dead_tuples(CAST('trax.work_queue' AS regclass)) > 100000)
            ORDER BY behind DESC LIMIT 1");
        let read = |row: &mut Row| {
            let subject = format!("database session {}", row.take::<i64>("pid")?);
            Ok(HealthReason::new(
                HealthReasonKind::OldTransaction,
                subject,
                "its old transaction holds vacuum back",
            ))
        };
        Ok(self.fetch_as(Workload::Lookup, statement, read).await?.pop())
    }
}
