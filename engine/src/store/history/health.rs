//! The figures that say how the cluster is doing.

use std::time::Duration;

use crate::error::StoreError;
use crate::records::health::Health;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

impl dyn Store {
    /// Counts recent failures and open dead letters. Both come from small indexes, so a probe may ask often.
    pub async fn health(&self) -> Result<Health, StoreError> {
        let statement = sql("
            SELECT (SELECT count(*) FROM trax.metadata WHERE failure_kind IS NOT NULL AND state || '' = 'failed' AND finished_at > now() - $1) AS failed,
                (SELECT count(*) FROM trax.dead_letter WHERE status = 'awaiting_intervention') AS dead");
        let read = |row: &mut Row| {
            Ok(Health {
                failed_last_hour: row.take("failed")?,
                open_dead_letters: row.take("dead")?,
            })
        };
        let health = self
            .fetch_as(Workload::Lookup, statement.bind(Duration::from_secs(3600)), read)
            .await?
            .pop();
        health.ok_or_else(|| StoreError::unavailable("the counts are missing"))
    }
}
