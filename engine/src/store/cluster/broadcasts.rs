//! Messages between processes, for deployments without a broker.

use std::time::{Duration, Instant};

use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::sql::sql;

const KEPT_FOR: Duration = Duration::from_secs(5 * 60);
const READ_BATCH: usize = 16;
const DELETE_BATCH: usize = 1000;

impl dyn Store {
    /// Stores a message for the other processes. The statement takes a lock before it draws the id, so ids commit in
    /// order and a reader misses none.
    pub async fn append_broadcast(&self, message: &str) -> Result<(), StoreError> {
        let statement = sql("
            INSERT INTO trax.broadcast (sent_at, message) SELECT now(), $2 WHERE pg_advisory_xact_lock($1) IS NOT NULL");
        self.fetch(Workload::Queue, statement.bind(Lock::Broadcasts as i64).bind(message))
            .await
            .map(drop)
    }

    /// The id of the last message sent before `time`, or 0: where a new reader starts.
    pub async fn last_broadcast_before(&self, time: Instant) -> Result<i64, StoreError> {
        // The age is taken once there is a connection, since opening one can be slow.
        let mut tx = self.begin(Workload::General).await?;
        let statement = sql(
            "SELECT id FROM trax.broadcast WHERE sent_at + $1 < now() ORDER BY id DESC LIMIT 1",
        );
        let last = tx.fetch_as(statement.bind(time.elapsed()), |row| row.take("id")).await?.pop();
        tx.commit().await?;
        Ok(last.unwrap_or(0))
    }

    /// The next few messages after `id`, oldest first, each with its own id.
    pub async fn broadcasts_after(&self, id: i64) -> Result<Vec<(i64, String)>, StoreError> {
        let statement =
            sql("SELECT id, message FROM trax.broadcast WHERE id > $1 ORDER BY id LIMIT $2");
        self.fetch_as(Workload::Queue, statement.bind(id).bind(READ_BATCH), |row| {
            Ok((row.take("id")?, row.take("message")?))
        })
        .await
    }

    /// Deletes a batch of messages that are over five minutes old. True if there may be more.
    pub async fn delete_old_broadcasts(&self) -> Result<bool, StoreError> {
        let statement = sql("
            DELETE FROM trax.broadcast
            WHERE id = ANY(ARRAY(SELECT id FROM trax.broadcast ORDER BY id LIMIT $2)) AND sent_at + $1 < now()
            RETURNING id");
        Ok(self.fetch(Workload::Queue, statement.bind(KEPT_FOR).bind(DELETE_BATCH)).await?.len()
            == DELETE_BATCH)
    }
}
