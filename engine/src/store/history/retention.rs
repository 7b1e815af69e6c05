//! Deletes old records, in small batches.

use std::time::Duration;

use crate::error::StoreError;
use crate::model::ids::ExecutionId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

const BATCH: usize = 1000;

/// What one batch of deletions has found.
#[derive(Clone, Copy, Debug)]
pub struct Swept {
    /// Where to go on. The executions up to it are deleted, unless they ended late or their jobs need them.
    pub cursor: ExecutionId,
    /// Whether there may be old executions after the cursor.
    pub has_more: bool,
    /// Whether it deleted at least a quarter of a batch.
    pub was_fruitful: bool,
}

impl dyn Store {
    /// The next train by name that has finished executions.
    pub async fn next_recorded_train(&self, after: &str) -> Result<Option<String>, StoreError> {
        let statement =
            sql("SELECT train FROM trax.metadata WHERE train > $1 ORDER BY train LIMIT 1")
                .bind(after);
        Ok(self.fetch_as(Workload::Schedule, statement, |row| row.take("train")).await?.pop())
    }

    /// Looks at the train's next executions after `cursor`, and deletes those that finished over `age` ago.
    pub async fn delete_executions(
        &self,
        train: &str,
        age: Duration,
        cursor: ExecutionId,
    ) -> Result<Swept, StoreError> {
        let mut tx = self.begin(Workload::Schedule).await?;
        let oldest = sql("
            SELECT id, created_at + $2 < now() AS is_old, finished_at + $2 < now()
                AND NOT EXISTS (SELECT 1 FROM trax.work_queue WHERE external_id = m.external_id)
                AND NOT EXISTS (
                    SELECT 1 FROM trax.dead_letter WHERE external_id = m.external_id AND status = 'awaiting_intervention'
                ) AS is_expired
            FROM trax.metadata AS m WHERE train = $1 AND id > $3 ORDER BY train, id LIMIT $4");
        let read =
            |row: &mut Row| Ok((row.take("id")?, row.take("is_old")?, row.take("is_expired")?));
        let seen: Vec<(ExecutionId, bool, bool)> =
            tx.fetch_as(oldest.bind(train).bind(age).bind(cursor).bind(BATCH), read).await?;
        for text in [
            "DELETE FROM trax.log WHERE metadata_id = ANY($1)",
            "DELETE FROM trax.metadata WHERE id = ANY($1)",
        ] {
            tx.execute(sql(text).bind_all(seen.iter().filter(|row| row.2).map(|row| row.0)))
                .await?;
        }
        tx.commit().await?;
        Ok(Swept {
            cursor: seen.iter().rfind(|(_, is_old, _)| *is_old).map_or(cursor, |(id, ..)| *id),
            has_more: seen.get(BATCH - 1).is_some_and(|(_, is_old, _)| *is_old),
            was_fruitful: seen.iter().filter(|(.., is_expired)| *is_expired).count() * 4 >= BATCH,
        })
    }

    /// Deletes a batch of dead letters that were resolved over `age` ago. True if there may be more.
    pub async fn delete_resolved_dead_letters(&self, age: Duration) -> Result<bool, StoreError> {
        let statement = sql("
            DELETE FROM trax.dead_letter WHERE id = ANY(ARRAY(
                SELECT id FROM trax.dead_letter WHERE resolved_at < now() - $1 LIMIT $2))
            RETURNING id");
        Ok(self.fetch(Workload::Schedule, statement.bind(age).bind(BATCH)).await?.len() == BATCH)
    }

    /// Deletes the nodes that ended well before the oldest execution was created, since no execution refers to them.
    pub async fn delete_forgotten_nodes(&self) -> Result<(), StoreError> {
        let statement = sql("
            DELETE FROM trax.node WHERE id = ANY(ARRAY(
                SELECT id FROM trax.node
                WHERE ended_at + $1 < coalesce((SELECT created_at FROM trax.metadata ORDER BY id LIMIT 1), now()) LIMIT $2))");
        self.fetch(
            Workload::General,
            statement.bind(Duration::from_secs(2 * 24 * 60 * 60)).bind(BATCH),
        )
        .await
        .map(drop)
    }
}
