//! The SQL that says which gates a job is under, and where it waits for them.

use std::collections::HashMap;

use crate::error::StoreError;
use crate::job::JobState;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, chunks, sql};

/// The most jobs that one round moves, or reads from one lane.
pub(super) const BATCH: usize = 1024;

/// Whether a job is ready, spelt as the index of ready jobs by train has it.
pub(crate) const IS_READY: &str = "'' || state = 'ready'";

/// Whether the train of job `q` is paused or has limits.
pub(crate) const IS_GATED: &str =
    "(SELECT name FROM trax.train_gate WHERE name = q.train) IS NOT NULL";

/// Whether a job was admitted before its train was paused or limited. Whoever claims such a job gives it back.
/// The first half is worked out once, and spares most clusters a lookup for each job.
pub(crate) const NEEDS_READMISSION: &str = "(EXISTS (SELECT 1 FROM trax.train_gate)
    AND coalesce((SELECT is_paused OR NOT is_limited FROM trax.train_gate WHERE name = train), false))";

/// The state of an admitted job. The number is `HeldJob::SUSPECT_AFTER`.
pub(super) const ADMITTED: &str = "CASE WHEN losses >= 2 THEN 'suspect' ELSE 'ready' END";

/// The state of job `q` once its time has come.
pub(crate) fn when_due() -> String {
    format!(
        "CASE WHEN manifest_id IS NOT NULL OR {IS_GATED}
            OR (NOT is_exempt AND (SELECT max_active_jobs FROM trax.setting WHERE id = 1) IS NOT NULL)
            THEN 'gated' ELSE {ADMITTED} END"
    )
}

/// Whether a node sends jobs to a runner.
const FORWARDS: &str = r#"strpos(train_limits, '"is_remote":true') > 0"#;

/// Whether a live process would run the train of the row with the alias `of`, or send it to a runner.
pub(crate) fn is_served(of: &str) -> String {
    format!(
        "(SELECT 1 FROM trax.node WHERE ended_at IS NULL AND NOT is_runner
            AND CASE WHEN (SELECT is_remote FROM trax.train_gate WHERE name = {of}.train)
                THEN {FORWARDS} ELSE worker_count > 0 END
            AND strpos(trains, CAST(to_json({of}.train) AS text)) > 0 LIMIT 1) IS NOT NULL"
    )
}

/// Whether job `of` would only keep other jobs from a place: some process runs jobs, and none runs this one.
pub(super) fn is_in_the_way(of: &str) -> String {
    format!(
        "(NOT {} AND (SELECT 1 FROM trax.node WHERE ended_at IS NULL AND NOT is_runner
            AND (worker_count > 0 OR {FORWARDS}) LIMIT 1) IS NOT NULL)",
        is_served(of)
    )
}

/// The lane of the job or manifest with the alias `of`. A group or a train that can be full has a lane of its own, so
/// that it holds up no other. So do a train that nobody serves, and the jobs that are exempt from the global limit.
pub(crate) fn lane(of: &str) -> String {
    format!(
        "coalesce((SELECT CAST(id AS text) FROM trax.manifest_group
            WHERE id = {of}.group_id AND (max_active_jobs IS NOT NULL OR NOT is_enabled)), '')
        || CASE WHEN {of}.is_exempt THEN '!' ELSE '' END
        || CASE WHEN (SELECT name FROM trax.train_gate WHERE name = {of}.train) IS NULL AND {} THEN '' ELSE '/' || {of}.train END",
        is_served(of)
    )
}

/// A value of [`lane`], such as `7!/sendMail`: the group's id, `!` if exempt, then the train.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
/// A promoted job keeps its rank. Under limits per key, the jobs without a key share one.
pub(crate) fn placement() -> String {
    format!(
        "lane = {}, is_limited = false, offers = NULL, offered_by = NULL, offered_until = NULL,
        group_priority = CASE WHEN own_rank IS NOT NULL THEN group_priority
            ELSE coalesce((SELECT priority FROM trax.manifest_group WHERE id = q.group_id), 0) END,
        limit_key = coalesce(limit_key, CASE WHEN (SELECT is_keyed FROM trax.train_gate WHERE name = q.train) THEN '' END)",
        lane("q")
    )
}

/// Applies `change` to the jobs that are still in `state`, and returns their ids and lanes. It skips a locked
/// job, which is being cancelled or debounced.
pub(super) async fn change_jobs(
    tx: &mut Session,
    state: JobState,
    change: &str,
    jobs: impl IntoIterator<Item = i64>,
) -> Result<HashMap<i64, String>, StoreError> {
    let mut changed = HashMap::new();
    for chunk in chunks(&Vec::from_iter(jobs), |_| 0) {
        // The concatenation keeps the planner from reading the whole index of that state.
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET {change}
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE id = ANY($1) AND state || '' = $2 AND node_id IS NULL FOR UPDATE SKIP LOCKED))
            RETURNING id, coalesce(lane, '') AS lane"
        ));
        let read = |row: &mut Row| Ok((row.take("id")?, row.take("lane")?));
        changed.extend(
            tx.fetch_as(statement.bind_all(chunk.iter().copied()).bind(state.as_str()), read)
                .await?,
        );
    }
    Ok(changed)
}
