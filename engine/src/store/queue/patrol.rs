//! Finds jobs whose wake-up has been lost, and supplies it.
//!
//! Only parked and held jobs wait for a row that someone else must write. Every other kind is found by polling.

use std::fmt::Debug;

use super::batches::{let_follow_up_go, read};
use super::pages::{ON_PAGE, Page};
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::sql::sql;

/// What a patrol has freed. In a healthy cluster that is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stranded {
    /// Limit keys with parked jobs that nothing would have woken.
    pub keys: usize,
    /// Batches whose follow-ups nothing would have released.
    pub batches: usize,
}

impl dyn Store {
    /// Looks at the waiting jobs of one page.
    pub async fn patrol(&self, page: Page) -> Result<Stranded, StoreError> {
        let keys = if page.has_parked { self.wake_stranded_keys(page).await? } else { 0 };
        let batches = if page.has_held { self.end_stranded_batches(page).await? } else { 0 };
        Ok(Stranded { keys, batches })
    }

    /// A key is woken by a pending wake, by a review of its train, or when another of its jobs ends. Under
    /// strict order that may be one which is yet to be gated, if it is the key's first.
    async fn wake_stranded_keys(&self, page: Page) -> Result<usize, StoreError> {
        let own = "train = k.train AND limit_key = k.limit_key";
        let none = |rows: String| format!("(SELECT 1 FROM {rows} LIMIT 1) IS NULL");
        let is_stranded = [
            none(format!("trax.key_wake WHERE {own}")),
            none("trax.train_review WHERE train = k.train".to_owned()),
            none(format!("trax.work_queue WHERE {own} AND is_limited")),
            none(format!("trax.work_queue WHERE {own} AND state = 'gated' AND state IN ('gated', 'parked')")),
            format!(
                "({} OR (SELECT state FROM trax.work_queue WHERE {own} AND attempt > 0 ORDER BY coalesce(first_id, id) LIMIT 1) = 'parked')",
                none("trax.train_gate WHERE name = k.train AND strpos(limits, '\"is_ordered\":true') > 0".to_owned())
            ),
        ];
        let statement = sql(format!(
            "INSERT INTO trax.key_wake (train, limit_key, due_at)
            SELECT train, limit_key, now() FROM (
                SELECT DISTINCT train, limit_key FROM trax.work_queue
                WHERE {ON_PAGE} AND state || '' = 'parked' AND limit_key IS NOT NULL AND node_id IS NULL) AS k
            WHERE {} RETURNING id",
            is_stranded.join(" AND ")
        ));
        Ok(self.fetch(Workload::Schedule, page.bind(statement)).await?.len())
    }

    /// Ends the batches of held jobs that have nothing left to count. Jobs that are unaccounted for count as cancelled.
    async fn end_stranded_batches(&self, page: Page) -> Result<usize, StoreError> {
        let held = sql(format!(
            "SELECT external_id FROM trax.work_queue WHERE {ON_PAGE} AND state = 'held' AND node_id IS NULL"
        ));
        let held: Vec<JobId> = self
            .fetch_as(Workload::General, page.bind(held), |row| row.take("external_id"))
            .await?;
        let mut tx = self.locked(Lock::Batches).await?;
        let end = sql("
            UPDATE trax.batch AS b SET cancelled = total - completed - failed, finished_at = coalesce(finished_at, now())
            WHERE follow_up_id = ANY($1)
                AND (SELECT 1 FROM trax.work_queue WHERE batch_id = b.id LIMIT 1) IS NULL
                AND (SELECT state FROM trax.work_queue WHERE external_id = b.follow_up_id) = 'held'
                AND NOT (id = ANY(ARRAY(SELECT batch_id FROM trax.batch_event)))
            RETURNING *");
        let batches = tx.fetch_as(end.bind_all(held), read).await?;
        let count = batches.len();
        for batch in batches {
            let_follow_up_go(&mut tx, batch).await?;
        }
        tx.commit().await.map(|()| count)
    }
}
