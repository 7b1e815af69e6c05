//! Finds out what a dispatcher has to do and when, and moves on the jobs whose time has come.

use std::fmt::Debug;
use std::time::Duration;

use super::placement::{BATCH, placement, when_due};
use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;
use crate::store::driver::value::Row;

/// What a dispatcher has to do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gates {
    /// How long until the next waiting job is due: zero if one already is, and `None` if no job waits.
    pub next_due: Option<Duration>,
    /// How long until the next key's parked jobs are to be looked at again.
    pub next_wake: Option<Duration>,
    /// Whether a round of admission is needed: a job is gated, a key's wake is due, a rate token has no start time yet,
    /// a train is under review, or there is a global limit, which a job may have got past.
    pub needs_admission: bool,
    /// Whether jobs of a batch have ended and are not counted yet.
    pub has_batch_news: bool,
    /// Whether any job waits for a cancelled one to stop.
    pub has_successors: bool,
}

impl dyn Store {
    /// Finds out whether the dispatcher has work, from the first entries of a few indexes and without a lock.
    pub async fn gates(&self) -> Result<Gates, StoreError> {
        let statement = sql("
            SELECT (SELECT run_at - now() FROM trax.work_queue WHERE state = 'waiting' ORDER BY run_at LIMIT 1) AS wait,
                (SELECT due_at - now() FROM trax.key_wake ORDER BY due_at LIMIT 1) AS wake,
                max_active_jobs IS NOT NULL
                    OR (SELECT lane FROM trax.work_queue WHERE state = 'gated' ORDER BY lane LIMIT 1) IS NOT NULL
                    OR (SELECT id FROM trax.rate_token WHERE started_at IS NULL ORDER BY id LIMIT 1) IS NOT NULL
                    OR (SELECT train FROM trax.train_review ORDER BY train LIMIT 1) IS NOT NULL AS gated,
                (SELECT id FROM trax.batch_event ORDER BY id LIMIT 1) IS NOT NULL AS news,
                (SELECT id FROM trax.work_queue WHERE state = 'successor' ORDER BY id LIMIT 1) IS NOT NULL AS successors
            FROM trax.setting WHERE id = 1");
        let read = |row: &mut Row| {
            let next_wake = row.take("wake")?;
            Ok(Gates {
                next_due: row.take("wait")?,
                next_wake,
                needs_admission: row.take("gated")? || next_wake == Some(Duration::ZERO),
                has_batch_news: row.take("news")?,
                has_successors: row.take("successors")?,
            })
        };
        Ok(self.fetch_as(Workload::Queue, statement, read).await?.pop().unwrap_or_default())
    }

    /// Makes a batch of waiting jobs ready or gated once their time has come, and returns the lane of each.
    pub async fn pass_due(&self) -> Result<Vec<String>, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET {}, state = {}
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE state = 'waiting' AND run_at <= now()
                ORDER BY run_at LIMIT $1 FOR UPDATE SKIP LOCKED))
            RETURNING lane",
            placement(),
            when_due()
        ));
        self.fetch_as(Workload::Queue, statement.bind(BATCH), |row| row.take("lane")).await
    }
}
