//! The limits that trains share: the cluster's, and those of groups.

use super::placement::{BATCH, IS_READY, is_in_the_way};
use super::regating::{gate_again, gating, gating_first};
use crate::error::StoreError;
use crate::model::ids::GroupId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;

const TAKE_BACK: usize = 5 * BATCH;

/// The state of the global limit.
#[derive(Clone, Copy)]
pub(super) struct GlobalLimit {
    pub(super) limit: i64,
    /// It stops counting at one over the limit.
    admitted: i64,
}

impl GlobalLimit {
    pub(super) async fn read(tx: &mut Session) -> Result<Option<Self>, StoreError> {
        let mut setting =
            tx.fetch_one(sql("SELECT max_active_jobs FROM trax.setting WHERE id = 1")).await?;
        let Some::<i64>(limit) = setting.take("max_active_jobs")? else { return Ok(None) };
        let count = sql(format!("SELECT count(*) AS count FROM ({}) AS admitted", counted_jobs()));
        let admitted = tx.fetch_one(count.bind(limit + 1)).await?.take("count")?;
        Ok(Some(Self { limit, admitted }))
    }

    pub(super) fn room(self) -> usize {
        usize::try_from(self.limit - self.admitted).unwrap_or(0)
    }

    /// Gates admitted jobs that have not started, if the limit has been set or lowered. It says how many.
    pub(super) async fn take_back_excess(self, tx: &mut Session) -> Result<usize, StoreError> {
        if self.admitted <= self.limit {
            return Ok(0);
        }
        let ready = gating_first(&format!("{IS_READY} AND is_exempt = false"), "LIMIT $1");
        gate_again(tx, ready.bind(TAKE_BACK)).await
    }
}

/// The ids of the first `$1` jobs that count against the global limit.
fn counted_jobs() -> String {
    format!(
        "SELECT id FROM trax.work_queue WHERE {IS_READY} AND is_exempt = false
        UNION ALL SELECT id FROM trax.work_queue WHERE state = 'suspect' AND NOT is_exempt LIMIT $1"
    )
}

/// Frees the places in full limits that are held by jobs which nobody would run, and says how many.
pub(super) async fn take_back_unserved(
    tx: &mut Session,
    full_global: Option<GlobalLimit>,
    full_groups: &[GroupId],
) -> Result<usize, StoreError> {
    let unserved = |jobs: &str| {
        gating(&format!("{jobs} AND CASE WHEN node_id IS NULL THEN {} END", is_in_the_way("job")))
    };
    let mut count = 0;
    if let Some(global) = full_global {
        let jobs =
            format!("id = ANY(ARRAY({})) AND state || '' IN ('ready', 'suspect')", counted_jobs());
        count += gate_again(tx, unserved(&jobs).bind(global.limit)).await?;
    }
    if !full_groups.is_empty() {
        let jobs = "group_id = ANY($1) AND state IN ('ready', 'suspect')";
        count += gate_again(tx, unserved(jobs).bind_all(full_groups.iter().copied())).await?;
    }
    Ok(count)
}
