//! The SQL that says which gates a job is under, and where it waits for them.

use std::collections::HashSet;

use crate::error::StoreError;
use crate::job::JobState;
use crate::model::ids::ExecutionId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Statement, chunks, sql};

/// The most jobs that one round moves, or reads from one lane.
pub(super) const BATCH: usize = 1024;

/// Whether a job's train is paused or has limits.
pub(crate) const IS_GATED: &str = "train = ANY(ARRAY(SELECT name FROM trax.train_gate))";

/// Whether a job was admitted before its train was paused or limited. Whoever claims such a job gives it back.
pub(crate) const NEEDS_READMISSION: &str = "
    (train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_paused))
        OR NOT is_limited AND train = ANY(ARRAY(SELECT name FROM trax.train_gate)))";

/// The state of an admitted job. The number is `HeldJob::SUSPECT_AFTER`.
pub(super) const ADMITTED: &str = "CASE WHEN losses >= 2 THEN 'suspect' ELSE 'ready' END";

/// The lane of the job or manifest with the alias `of`. A group or a train that can be full has a lane of its own, so
/// that it holds up no other. So do the jobs that are exempt from the global limit.
pub(crate) fn lane(of: &str) -> String {
    format!(
        "coalesce((SELECT CAST(id AS text) FROM trax.manifest_group
            WHERE id = {of}.group_id AND (max_active_jobs IS NOT NULL OR NOT is_enabled)), '')
        || CASE WHEN {of}.is_exempt THEN '!' ELSE '' END
        || CASE WHEN {of}.{IS_GATED} THEN '/' || {of}.train ELSE '' END"
    )
}

/// A value of [`lane`], such as `7!/sendMail`: the group's id, `!` if exempt, then the train.
pub(super) struct LaneName(pub(super) String);

impl LaneName {
    pub(super) fn has_group(&self) -> bool {
        self.0.starts_with(|c: char| c.is_ascii_digit())
    }

    pub(super) fn train(&self) -> Option<&str> {
        Some(self.0.split_once('/')?.1)
    }

    pub(super) fn is_broader_than(&self, other: &Self) -> bool {
        (other.has_group() && !self.has_group())
            || (other.train().is_some() && self.train().is_none())
    }
}

/// Puts job `q`, not yet admitted, into the lane and at the rank that the settings now call for.
/// Under limits per key, the jobs without a key share one.
pub(crate) fn placement() -> String {
    format!(
        "lane = {}, is_limited = false, offers = NULL, offered_by = NULL, offered_until = NULL,
        group_priority = coalesce((SELECT priority FROM trax.manifest_group WHERE id = q.group_id), 0),
        limit_key = coalesce(limit_key, CASE WHEN train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_keyed)) THEN '' END)",
        lane("q")
    )
}

/// Sends the first of the ready jobs that meet a condition back through the dispatcher.
pub(super) fn gate_ready<'a>(condition: &str, limit: usize) -> Statement<'a> {
    let statement = sql(format!(
        "UPDATE trax.work_queue AS q SET state = 'gated', {}
        WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue WHERE state = 'ready' AND node_id IS NULL AND {condition}
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1 FOR UPDATE SKIP LOCKED))
        RETURNING id",
        placement()
    ));
    statement.bind(limit)
}

/// Applies `change` to the jobs that are still in `state`, and returns their ids. It skips a locked
/// job, which is being cancelled or debounced.
pub(super) async fn change_jobs(
    tx: &mut Session,
    state: JobState,
    change: &str,
    jobs: impl IntoIterator<Item = ExecutionId>,
) -> Result<HashSet<ExecutionId>, StoreError> {
    let mut changed = HashSet::new();
    for chunk in chunks(&Vec::from_iter(jobs), |_| 0) {
        // The concatenation keeps the planner from reading the whole index of that state.
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET {change}
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE id = ANY($1) AND state || '' = $2 AND node_id IS NULL FOR UPDATE SKIP LOCKED))
            RETURNING id"
        ));
        changed.extend(
            tx.fetch_as(statement.bind_all(chunk.iter().copied()).bind(state.as_str()), |row| {
                row.take::<ExecutionId>("id")
            })
            .await?,
        );
    }
    Ok(changed)
}
