//! Moves jobs through their gates: first their time, then the limits.
//!
//! A limit counts admitted jobs, running or not. One dispatcher at a time counts and admits, and
//! nothing else adds to that count, so limits are exact.

use std::collections::BTreeMap;
use std::time::Duration;

use super::jobs::{COMMON_LANES, lane};
use super::lock::Lock;
use crate::decide::admission::{Candidate, Room, admit};
use crate::error::StoreError;
use crate::ids::ExecutionId;
use crate::store::contract::{Lane, Store};
use crate::store::session::Session;
use crate::store::sql::{Row, sql};

/// The most jobs that one round moves, or reads from one lane.
const BATCH: usize = 1024;

/// What a dispatcher has to do.
#[derive(Clone, Copy, Debug)]
pub struct Gates {
    /// How long until a waiting job is due: zero if one already is.
    pub next_due: Option<Duration>,
    /// Whether any job is gated, or any may have got past the global limit.
    pub needs_admission: bool,
}

/// What one round of admission did.
#[derive(Clone, Copy, Debug)]
pub struct Admission {
    pub admitted: usize,
    /// Whether another round at once would do more.
    pub unfinished: bool,
}

impl dyn Store {
    pub async fn gates(&self) -> Result<Gates, StoreError> {
        let statement = sql("
            SELECT (SELECT run_at - now() FROM trax.work_queue WHERE state = 'waiting' ORDER BY run_at LIMIT 1) AS wait,
                max_active_jobs IS NOT NULL
                    OR (SELECT lane FROM trax.work_queue WHERE state = 'gated' ORDER BY lane LIMIT 1) IS NOT NULL AS gated
            FROM trax.setting WHERE id = 1");
        let read = |row: &mut Row| {
            Ok(Gates { next_due: row.take("wait")?, needs_admission: row.take("gated")? })
        };
        Ok(self
            .fetch_as(Lane::Queue, statement, read)
            .await?
            .pop()
            .unwrap_or(Gates { next_due: None, needs_admission: false }))
    }

    /// Moves waiting jobs on once their time has come, and says how many.
    pub async fn pass_due(&self) -> Result<usize, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET {},
                state = CASE WHEN manifest_id IS NOT NULL
                    OR (NOT is_exempt AND (SELECT max_active_jobs FROM trax.setting WHERE id = 1) IS NOT NULL)
                    THEN 'gated' ELSE 'ready' END
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE state = 'waiting' AND run_at <= now()
                ORDER BY run_at LIMIT $1 FOR UPDATE SKIP LOCKED))
            RETURNING id",
            placement()
        ));
        Ok(self.fetch(Lane::Queue, statement.bind(BATCH)).await?.len())
    }

    /// Admits the gated jobs that the limits have room for. It reads the front of each lane, never a backlog.
    pub async fn admit_gated(&self) -> Result<Admission, StoreError> {
        let mut tx = self.locked(Lock::Admission).await?;
        let round = round(&mut tx).await?;
        tx.commit().await?;
        Ok(round)
    }
}

/// Puts job `q` into the lane and at the rank that its group's settings now call for.
pub(in crate::store) fn placement() -> String {
    let priority = "coalesce((SELECT priority FROM trax.manifest_group WHERE id = q.group_id), 0)";
    format!("lane = {}, group_priority = {priority}", lane("q.group_id", "q.is_exempt"))
}

async fn round(tx: &mut Session) -> Result<Admission, StoreError> {
    const AGAIN: Admission = Admission { admitted: 0, unfinished: true };

    let excess = global_excess(tx).await?;
    if excess.is_some_and(|excess| excess > 0) && take_back(tx).await? > 0 {
        return Ok(AGAIN);
    }
    let mut room = Room {
        global: excess.map(|excess| usize::try_from(-excess).unwrap_or(0)),
        ..Room::default()
    };
    let (mut candidates, mut misplaced, mut truncated) = (Vec::new(), Vec::new(), false);
    for (depth, lanes) in open_lanes(tx, &mut room).await? {
        let fronts = fronts(tx, &lanes, depth).await?;
        truncated |= depth == BATCH && fronts.len() >= BATCH;
        for (candidate, is_misplaced) in fronts {
            if is_misplaced { misplaced.push(candidate.id) } else { candidates.push(candidate) }
        }
    }
    if !misplaced.is_empty() {
        return Ok(Admission {
            unfinished: update_gated(tx, &placement(), &misplaced).await? > 0,
            ..AGAIN
        });
    }
    let mut manifests = std::collections::HashSet::new();
    let crowded = !candidates
        .iter()
        .filter_map(|job| job.manifest)
        .all(|manifest| manifests.insert(manifest));
    let admitted = update_gated(tx, "state = 'ready'", &admit(candidates, room)).await?;
    Ok(Admission { admitted, unfinished: admitted > 0 && (truncated || crowded) })
}

/// How many jobs are admitted beyond the global limit, if there is one. It stops counting at 1.
async fn global_excess(tx: &mut Session) -> Result<Option<i64>, StoreError> {
    let limit = tx
        .fetch_one(sql("SELECT max_active_jobs FROM trax.setting WHERE id = 1"))
        .await?
        .take("max_active_jobs")?;
    let Some::<i64>(limit) = limit else { return Ok(None) };
    let count = sql("
        SELECT count(*) AS count FROM (
            SELECT 1 FROM trax.work_queue WHERE state = 'ready' AND NOT is_exempt
            UNION ALL SELECT 1 FROM trax.work_queue WHERE state = 'suspect' AND NOT is_exempt LIMIT $1) AS admitted");
    Ok(Some(tx.fetch_one(count.bind(limit + 1)).await?.take::<i64>("count")? - limit))
}

/// Gates admitted jobs that have not started, after the global limit has been set or lowered.
async fn take_back(tx: &mut Session) -> Result<usize, StoreError> {
    let statement = sql(format!(
        "UPDATE trax.work_queue AS q SET state = 'gated', {}
        WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue WHERE state = 'ready' AND node_id IS NULL AND NOT is_exempt
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1 FOR UPDATE SKIP LOCKED))
        RETURNING id",
        placement()
    ));
    Ok(tx.fetch(statement.bind(5 * BATCH)).await?.len())
}

/// The lanes that have jobs and room, by how deep to read them. It notes the groups' room on the way.
async fn open_lanes(
    tx: &mut Session,
    room: &mut Room,
) -> Result<BTreeMap<usize, Vec<String>>, StoreError> {
    // Each step of the recursion jumps to the first job of the next lane.
    let statement = sql("
        WITH RECURSIVE head (id) AS (
            SELECT (SELECT id FROM trax.work_queue WHERE state = 'gated' ORDER BY lane LIMIT 1)
            UNION ALL
            SELECT (SELECT id FROM trax.work_queue WHERE state = 'gated'
                AND lane > (SELECT lane FROM trax.work_queue WHERE id = head.id) ORDER BY lane LIMIT 1)
            FROM head WHERE id IS NOT NULL)
        SELECT q.lane, q.group_id, q.is_exempt,
            (SELECT CASE WHEN NOT g.is_enabled THEN 0 WHEN g.max_active_jobs IS NOT NULL THEN g.max_active_jobs -
                (SELECT count(*) FROM trax.work_queue WHERE group_id = g.id AND state IN ('ready', 'suspect')) END
            FROM trax.manifest_group AS g WHERE g.id = q.group_id) AS room
        FROM head CROSS JOIN trax.work_queue AS q WHERE q.id = head.id");
    let mut lanes = BTreeMap::<_, Vec<_>>::new();
    for mut row in tx.fetch(statement).await? {
        let (lane, group): (String, Option<_>) = (row.take("lane")?, row.take("group_id")?);
        let group = group.filter(|_| !COMMON_LANES.contains(&lane.as_str()));
        let left = row.take::<Option<i64>>("room")?.map(|left| usize::try_from(left).unwrap_or(0));
        room.groups.extend(group.zip(left));
        if let depth @ 1.. =
            room.left_for(group, row.take("is_exempt")?).unwrap_or(BATCH).min(BATCH)
        {
            // Few distinct depths make few statements.
            lanes.entry(depth.next_power_of_two()).or_default().push(lane);
        }
    }
    Ok(lanes)
}

/// The first jobs of each lane whose manifest has none admitted. With each, whether it is in a
/// common lane though its group can now be full.
async fn fronts(
    tx: &mut Session,
    lanes: &[String],
    depth: usize,
) -> Result<Vec<(Candidate, bool)>, StoreError> {
    let statement = sql(format!(
        "SELECT q.id, q.group_priority, q.priority, q.group_id, q.manifest_id, q.is_exempt,
            q.lane IN ('', '!') AND q.lane <> {} AS is_misplaced
        FROM {{given}} AS o CROSS JOIN trax.work_queue AS q
        WHERE q.id = ANY(ARRAY(
            SELECT id FROM trax.work_queue AS job WHERE state = 'gated' AND lane = o.name AND node_id IS NULL
                AND NOT EXISTS (
                    SELECT 1 FROM trax.work_queue WHERE manifest_id = job.manifest_id AND state IN ('ready', 'suspect')
                    LIMIT 1 OFFSET 0)
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1))",
        lane("q.group_id", "q.is_exempt")
    ));
    let read = |row: &mut Row| {
        let (id, rank) = (row.take("id")?, (row.take("group_priority")?, row.take("priority")?));
        let (group, manifest, is_exempt) =
            (row.take("group_id")?, row.take("manifest_id")?, row.take("is_exempt")?);
        Ok((Candidate { id, rank, group, manifest, is_exempt }, row.take("is_misplaced")?))
    };
    tx.fetch_as(
        statement
            .bind(depth)
            .given(crate::store::sql::Rows::of(lanes).column("name", String::as_str)),
        read,
    )
    .await
}

/// A job that is locked is being cancelled.
async fn update_gated(
    tx: &mut Session,
    change: &str,
    jobs: &[ExecutionId],
) -> Result<usize, StoreError> {
    if jobs.is_empty() {
        return Ok(0);
    }
    let statement = sql(format!(
        "UPDATE trax.work_queue AS q SET {change}
        WHERE id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE id = ANY($1) FOR UPDATE SKIP LOCKED)) RETURNING id"
    ));
    Ok(tx.fetch(statement.bind_all(jobs.iter().copied())).await?.len())
}
