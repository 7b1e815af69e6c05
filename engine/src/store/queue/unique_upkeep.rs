//! What follows when the holder of a unique key has ended: its successor may run, and its key can be deleted.

use std::time::Duration;

use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;

const BATCH: usize = 1000;
/// A key that is still held is left alone for at least this long.
const LEAST_REST: Duration = Duration::from_secs(30);

impl dyn Store {
    /// Sends on the jobs whose cancelled predecessors have ended.
    pub async fn release_successors(&self) -> Result<(), StoreError> {
        let statement = sql("
            UPDATE trax.work_queue SET state = 'waiting', follows = NULL
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue AS job WHERE state = 'successor' AND node_id IS NULL
                    AND (SELECT 1 FROM trax.work_queue WHERE external_id = job.follows) IS NULL
                ORDER BY id LIMIT $1 FOR UPDATE SKIP LOCKED))");
        self.fetch(Workload::Queue, statement.bind(BATCH)).await.map(drop)
    }

    /// Looks at a batch of the keys that are due, and deletes those that no job holds. True if there may be more.
    ///
    /// A key that is still held is due again when it expires, or after as long again as it has been expired. A signal's
    /// key has no train, and is also held while its job may be requeued.
    pub async fn delete_free_keys(&self) -> Result<bool, StoreError> {
        let mut tx = self.begin(Workload::Schedule).await?;
        let lock = sql(
            "SELECT id FROM trax.unique_key WHERE check_at < now() ORDER BY check_at LIMIT $1 FOR UPDATE SKIP LOCKED",
        );
        let ids: Vec<i64> = tx.fetch_as(lock.bind(BATCH), |row| row.take("id")).await?;
        // This is a second statement, because a key may have been taken between the start of the first and its lock.
        let delete = sql("
            DELETE FROM trax.unique_key AS k WHERE id = ANY($1) AND expires_at < now()
                AND (SELECT 1 FROM trax.work_queue WHERE external_id = k.external_id) IS NULL
                AND (SELECT 1 FROM trax.work_queue WHERE external_id = k.predecessor) IS NULL
                AND (train <> '' OR (SELECT 1 FROM trax.workflow WHERE job = k.external_id) IS NULL)");
        tx.execute(delete.bind_all(ids.iter().copied())).await?;
        let rest = sql("
            UPDATE trax.unique_key
            SET check_at = CASE WHEN expires_at > now() THEN expires_at ELSE now() + (now() - expires_at) + $2 END
            WHERE id = ANY($1)");
        tx.execute(rest.bind_all(ids.iter().copied()).bind(LEAST_REST)).await?;
        tx.commit().await?;
        Ok(ids.len() == BATCH)
    }
}
