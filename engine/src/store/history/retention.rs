//! Deletes old records, in small batches.

use std::time::Duration;

use crate::error::StoreError;
use crate::model::ids::ExecutionId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;

const BATCH: usize = 1000;

/// An attempt stays while its job is unfinished or an open dead letter, which a completed one's never is.
const DELETE_EXPIRED: &str = "
    DELETE FROM trax.metadata AS m WHERE train = $1 AND id > $3 AND id <= $4 AND finished_at + $2 < now()
        AND CASE WHEN state = 'completed' THEN true ELSE
            (SELECT 1 FROM trax.work_queue WHERE external_id = m.external_id LIMIT 1) IS NULL
            AND (SELECT 1 FROM trax.dead_letter WHERE external_id = m.external_id AND status = 'awaiting_intervention' LIMIT 1) IS NULL
        END
    RETURNING id";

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

    /// Looks at the train's next `limit` executions after `cursor`, and deletes those that finished over `age` ago.
    pub async fn delete_executions(
        &self,
        train: &str,
        age: Duration,
        cursor: ExecutionId,
        limit: usize,
    ) -> Result<Swept, StoreError> {
        let mut tx = self.begin(Workload::Schedule).await?;
        let survey = sql("
            SELECT max(id) FILTER (WHERE is_old) AS last_old, max(id) AS last, count(*) AS count FROM (
                SELECT id, created_at + $2 < now() AS is_old FROM trax.metadata
                WHERE train = $1 AND id > $3 ORDER BY train, id LIMIT $4) AS page");
        let mut page = tx.fetch_one(survey.bind(train).bind(age).bind(cursor).bind(limit)).await?;
        let Some(last_old) = page.take::<Option<ExecutionId>>("last_old")? else {
            return tx.commit().await.map(|()| Swept {
                cursor,
                has_more: false,
                was_fruitful: false,
            });
        };
        let expired = sql(DELETE_EXPIRED).bind(train).bind(age).bind(cursor).bind(last_old);
        let deleted: Vec<ExecutionId> = tx.fetch_as(expired, |row| row.take("id")).await?;
        // Most trains have no logs, tags or stories, and one look at the range spares them a lookup for each execution.
        for (table, execution) in
            [("log", "metadata_id"), ("tag", "execution"), ("story", "execution")]
        {
            let delete = sql(format!("
                DELETE FROM trax.{table} WHERE {execution} = ANY($1)
                    AND (SELECT 1 FROM trax.{table} WHERE {execution} > $2 AND {execution} <= $3 LIMIT 1) IS NOT NULL"));
            tx.execute(delete.bind_all(deleted.iter().copied()).bind(cursor).bind(last_old))
                .await?;
        }
        tx.commit().await?;
        Ok(Swept {
            cursor: last_old,
            has_more: page.take::<usize>("count")? == limit
                && page.take::<ExecutionId>("last")? == last_old,
            was_fruitful: deleted.len() * 4 >= limit,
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
