//! Messages between processes, for deployments without a broker.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::sql::{Row, sql};

const KEPT_FOR: Duration = Duration::from_secs(5 * 60);
const READ_BATCH: usize = 16;
const DELETE_BATCH: usize = 1000;

/// A message's place among the others.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    id: i64,
    sent_at: DateTime<Utc>,
}

impl Mark {
    fn read(row: &mut Row) -> Result<Self, StoreError> {
        Ok(Self { id: row.take("id")?, sent_at: row.take("sent_at")? })
    }

    /// Moves on to a later message. Two that were sent together may have their times the other way round.
    pub fn advance(&mut self, to: Self) {
        *self = Self { id: to.id, sent_at: self.sent_at.max(to.sent_at) };
    }
}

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

    /// The last message sent before `time`: where a new reader starts.
    pub async fn last_broadcast_before(&self, time: Instant) -> Result<Mark, StoreError> {
        // The age is taken once there is a connection, since opening one can be slow.
        let mut tx = self.begin(Workload::General).await?;
        let statement = sql(
            "SELECT id, sent_at FROM trax.broadcast WHERE sent_at + $1 < now() ORDER BY id DESC LIMIT 1",
        );
        let last = tx.fetch_as(statement.bind(time.elapsed()), Mark::read).await?.pop();
        tx.commit().await?;
        Ok(last.unwrap_or_default())
    }

    /// The next few messages after `last`, oldest first.
    pub async fn broadcasts_after(&self, last: Mark) -> Result<Vec<(Mark, String)>, StoreError> {
        // A restore takes the ids back. The newest message is then later than the last that was read, and has no higher id.
        let statement = sql("
            SELECT id, sent_at, message FROM trax.broadcast
            WHERE id > CASE WHEN (SELECT id <= $1 AND sent_at > $2 FROM trax.broadcast ORDER BY id DESC LIMIT 1)
                THEN coalesce((SELECT id FROM trax.broadcast WHERE sent_at <= $2 ORDER BY id DESC LIMIT 1), 0) ELSE $1 END
            ORDER BY id LIMIT $3");
        let statement = statement.bind(last.id).bind(last.sent_at).bind(READ_BATCH);
        self.fetch_as(Workload::Queue, statement, |row| {
            Ok((Mark::read(row)?, row.take("message")?))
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
