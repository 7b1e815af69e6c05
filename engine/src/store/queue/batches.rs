//! Counts the jobs of batches as they end, and releases the follow-ups of finished batches.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::error::{Error, StoreError};
use crate::job::JobExtras;
use crate::model::batch::Batch;
use crate::model::ids::{BatchId, JobId};
use crate::records::batch::BatchFilter;
use crate::records::page_size;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, sql};

const EVENTS: usize = 200;
const DELETIONS: usize = 1000;

impl dyn Store {
    /// A batch with its counts, which lag until [`settle_batches`](Self::settle_batches) has run.
    pub async fn batch(&self, id: BatchId) -> Result<Option<Batch>, StoreError> {
        Ok(self
            .fetch_as(
                Workload::General,
                sql("SELECT * FROM trax.batch WHERE id = $1").bind(id),
                read,
            )
            .await?
            .pop())
    }

    /// One page of batches, newest first.
    pub async fn batches(&self, filter: &BatchFilter) -> Result<Vec<Batch>, Error> {
        let statement =
            sql("SELECT * FROM trax.batch WHERE {filter} ORDER BY id DESC LIMIT $1 OFFSET $2");
        let statement = statement
            .bind(page_size(filter.limit)?)
            .bind(filter.skip)
            .filter("id < ?", filter.before);
        Ok(self.fetch_as(Workload::General, statement, read).await?)
    }

    /// How many batches there are in all. The filter only selects a page, so it has no effect.
    pub async fn count_batches(&self, filter: &BatchFilter) -> Result<u64, StoreError> {
        // The filter only has fields for paging. This stops compiling if it gains a condition,
        // which the count must apply.
        let BatchFilter { before: _, skip: _, limit: _ } = filter;
        self.count(sql("SELECT count(*) AS count FROM trax.batch")).await
    }

    /// The batch's jobs that are waiting or running. The follow-up is not among them.
    pub async fn unfinished_jobs_of_batch(&self, id: BatchId) -> Result<Vec<JobId>, StoreError> {
        let statement = sql("SELECT external_id FROM trax.work_queue WHERE batch_id = $1").bind(id);
        self.fetch_as(Workload::Queue, statement, |row| row.take("external_id")).await
    }

    /// Adds some of the pending batch events to their batches' counts. The transaction that counts a batch's last job
    /// also finishes the batch and releases its follow-up, so that happens exactly once.
    pub async fn settle_batches(&self) -> Result<(), StoreError> {
        let mut tx = self.locked(Lock::Batches).await?;
        let news = sql("
            DELETE FROM trax.batch_event WHERE id = ANY(ARRAY(SELECT id FROM trax.batch_event ORDER BY id LIMIT $1))
            RETURNING batch_id, completed, failed, cancelled");
        let mut counts = BTreeMap::<BatchId, [i64; 3]>::new();
        for mut event in tx.fetch(news.bind(EVENTS)).await? {
            let sums = counts.entry(event.take("batch_id")?).or_default();
            for (sum, column) in sums.iter_mut().zip(["completed", "failed", "cancelled"]) {
                *sum += event.take::<i64>(column)?;
            }
        }
        for (id, [completed, failed, cancelled]) in counts {
            let add = sql("
                UPDATE trax.batch SET completed = completed + $2, failed = failed + $3, cancelled = cancelled + $4,
                    finished_at = CASE WHEN completed + failed + cancelled + $2 + $3 + $4 >= total THEN now() END
                WHERE id = $1 AND finished_at IS NULL RETURNING *");
            let batch = tx
                .fetch_as(add.bind(id).bind(completed).bind(failed).bind(cancelled), read)
                .await?
                .pop();
            if let Some(batch) = batch.filter(|batch| batch.finished_at.is_some()) {
                let_follow_up_go(&mut tx, batch).await?;
            }
        }
        tx.commit().await
    }

    /// Deletes up to 1,000 batches that finished over `age` ago. True if there may be more.
    pub async fn delete_finished_batches(&self, age: Duration) -> Result<bool, StoreError> {
        let statement = sql("
            DELETE FROM trax.batch WHERE id = ANY(ARRAY(SELECT id FROM trax.batch WHERE finished_at < now() - $1 LIMIT $2))
            RETURNING id");
        Ok(self.fetch(Workload::Schedule, statement.bind(age).bind(DELETIONS)).await?.len()
            == DELETIONS)
    }
}

/// Releases a finished batch's follow-up, and gives it the final counts. A cancelled follow-up has no row any more.
pub(super) async fn let_follow_up_go(tx: &mut Session, batch: Batch) -> Result<(), StoreError> {
    let Some(job) = batch.follow_up else { return Ok(()) };
    let find = sql("SELECT memo FROM trax.work_queue WHERE external_id = $1").bind(job);
    let Some(mut held) = tx.fetch(find).await?.pop() else { return Ok(()) };
    let extras = JobExtras { batch: Some(batch), ..held.take_json("memo")?.unwrap_or_default() };
    let release = sql(
        "UPDATE trax.work_queue SET state = 'waiting', run_at = now(), memo = $2 WHERE external_id = $1 AND state = 'held'",
    );
    tx.execute(release.bind(job).bind(extras.to_json())).await
}

pub(crate) fn read(row: &mut Row) -> Result<Batch, StoreError> {
    Ok(Batch {
        id: row.take("id")?,
        train: row.take("train")?,
        total: row.take("total")?,
        completed: row.take("completed")?,
        failed: row.take("failed")?,
        cancelled: row.take("cancelled")?,
        follow_up: row.take("follow_up_id")?,
        created_at: row.take("created_at")?,
        finished_at: row.take("finished_at")?,
    })
}
