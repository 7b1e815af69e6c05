//! Gives the highest rank to jobs that have waited too long, so that higher priorities cannot starve them.
//!
//! Claims, admission and offers all go by rank and then by age, so they need know nothing of this. The job keeps
//! its own rank in `own_rank`, and any row that follows from this one gets that back.

use std::time::Duration;

use super::placement::BATCH;
use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Rows, sql};

/// The columns `priority` and `group_priority`, as job `q` has them when it is not promoted.
pub(crate) const OWN_RANK: &str = "coalesce(q.own_rank % 32, q.priority) AS priority, coalesce(q.own_rank / 32, q.group_priority) AS group_priority";

/// A job that may yet be promoted, spelt as its index has it.
const IS_PROMOTABLE: &str = r#"strpos(memo, '"isPromotable":true') > 0 AND own_rank IS NULL
    AND state IN ('ready', 'gated', 'parked') AND node_id IS NULL"#;

/// How soon to come back for an overdue job that a caller's transaction has locked.
const LOCKED_PAUSE: Duration = Duration::from_millis(250);

/// What the store's `promote` has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Promotion {
    /// How many jobs it has promoted.
    pub jobs: usize,
    /// How soon another job may be overdue. `None` if no train promotes its jobs.
    pub again_in: Option<Duration>,
}

impl dyn Store {
    /// Promotes a batch of each train's jobs that have been due for longer than is given with its name.
    pub async fn promote(&self, trains: &[(&str, Duration)]) -> Result<Promotion, StoreError> {
        let (mut jobs, mut pauses) = (0, Vec::new());
        for (index, waited) in self.longest_waits(trains).await? {
            let Some(&(train, patience)) = trains.get(index) else { continue };
            if waited < patience {
                pauses.push(patience.saturating_sub(waited));
            } else {
                let promoted = self.promote_overdue(train, patience).await?;
                pauses.push(if promoted == 0 { LOCKED_PAUSE } else { Duration::ZERO });
                jobs += promoted;
            }
        }
        Ok(Promotion { jobs, again_in: pauses.into_iter().min() })
    }

    /// Each train's place in `trains`, and how long its oldest promotable job has been due.
    async fn longest_waits(
        &self,
        trains: &[(&str, Duration)],
    ) -> Result<Vec<(usize, Duration)>, StoreError> {
        if trains.is_empty() {
            return Ok(Vec::new());
        }
        let statement = sql(format!(
            "SELECT o.place, (SELECT now() - run_at FROM trax.work_queue
                WHERE train = o.name AND {IS_PROMOTABLE} ORDER BY run_at LIMIT 1) AS waited
            FROM {{given}} AS o"
        ));
        let trains: Vec<_> = trains.iter().map(|(train, _)| *train).enumerate().collect();
        let rows =
            Rows::of(&trains).column("place", |train| train.0).column("name", |train| train.1);
        self.fetch_as(Workload::Queue, statement.given(rows), |row| {
            Ok((row.take("place")?, row.take::<Option<_>>("waited")?.unwrap_or_default()))
        })
        .await
    }

    async fn promote_overdue(&self, train: &str, patience: Duration) -> Result<usize, StoreError> {
        // No group has a priority of 32.
        let statement = sql(format!(
            "UPDATE trax.work_queue SET own_rank = group_priority * 32 + priority, group_priority = 32, priority = 31
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE train = $1 AND {IS_PROMOTABLE} AND run_at <= now() - $2
                ORDER BY run_at LIMIT $3 FOR UPDATE SKIP LOCKED))
            RETURNING id"
        ));
        Ok(self
            .fetch(Workload::Queue, statement.bind(train).bind(patience).bind(BATCH))
            .await?
            .len())
    }
}
