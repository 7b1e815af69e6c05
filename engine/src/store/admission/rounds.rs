//! Moves jobs through their gates: first their time, then the limits.
//!
//! A limit counts admitted jobs, running or not. One dispatcher at a time counts and admits, and
//! nothing else adds to that count, so limits are exact.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::parking;
use super::placement::{self, ADMITTED, BATCH, IS_GATED, LaneName, change_jobs, placement};
use super::usage::Meter;
use crate::decide::admission::{Candidate, Room, admit};
use crate::error::StoreError;
use crate::job::JobState;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};

/// What a dispatcher has to do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gates {
    /// How long until the next waiting job is due: zero if one already is, and `None` if no job waits.
    pub next_due: Option<Duration>,
    /// How long until the next key's parked jobs are to be looked at again.
    pub next_wake: Option<Duration>,
    /// Whether a round of admission is needed: a job is gated, a key's wake is due, a rate token has no start time yet,
    /// or there is a global limit, which a job may have got past.
    pub needs_admission: bool,
    /// Whether jobs of a batch have ended and are not counted yet.
    pub has_batch_news: bool,
}

/// What one round of admission did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Admission {
    /// How many gated jobs the round admitted.
    pub admitted: usize,
    /// How soon another round would do more, even if no job ends. `None` if it would not.
    pub again_in: Option<Duration>,
}

impl dyn Store {
    /// Finds out whether the dispatcher has work, from the first entries of a few indexes and without a lock.
    pub async fn gates(&self) -> Result<Gates, StoreError> {
        let statement = sql("
            SELECT (SELECT run_at - now() FROM trax.work_queue WHERE state = 'waiting' ORDER BY run_at LIMIT 1) AS wait,
                (SELECT due_at - now() FROM trax.key_wake ORDER BY due_at LIMIT 1) AS wake,
                max_active_jobs IS NOT NULL
                    OR (SELECT lane FROM trax.work_queue WHERE state = 'gated' ORDER BY lane LIMIT 1) IS NOT NULL
                    OR (SELECT id FROM trax.rate_token WHERE started_at IS NULL ORDER BY id LIMIT 1) IS NOT NULL AS gated,
                (SELECT id FROM trax.batch_event ORDER BY id LIMIT 1) IS NOT NULL AS news
            FROM trax.setting WHERE id = 1");
        let read = |row: &mut Row| {
            let next_wake = row.take("wake")?;
            Ok(Gates {
                next_due: row.take("wait")?,
                next_wake,
                needs_admission: row.take("gated")? || next_wake == Some(Duration::ZERO),
                has_batch_news: row.take("news")?,
            })
        };
        Ok(self.fetch_as(Workload::Queue, statement, read).await?.pop().unwrap_or_default())
    }

    /// Makes a batch of waiting jobs ready or gated once their time has come, and returns how many.
    pub async fn pass_due(&self) -> Result<usize, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET {},
                state = CASE WHEN manifest_id IS NOT NULL OR {IS_GATED}
                    OR (NOT is_exempt AND (SELECT max_active_jobs FROM trax.setting WHERE id = 1) IS NOT NULL)
                    THEN 'gated' ELSE {ADMITTED} END
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE state = 'waiting' AND run_at <= now()
                ORDER BY run_at LIMIT $1 FOR UPDATE SKIP LOCKED))
            RETURNING id",
            placement()
        ));
        Ok(self.fetch(Workload::Queue, statement.bind(BATCH)).await?.len())
    }

    /// Admits the gated jobs that the limits have room for. It reads the front of each lane, never a backlog.
    pub async fn admit_gated(&self) -> Result<Admission, StoreError> {
        let mut tx = self.locked(Lock::Admission).await?;
        let round = round(&mut tx).await?;
        tx.commit().await?;
        Ok(round)
    }
}

async fn round(tx: &mut Session) -> Result<Admission, StoreError> {
    let at_once = |is_unfinished: bool| is_unfinished.then_some(Duration::ZERO);
    let excess = global_excess(tx).await?;
    if excess.is_some_and(|excess| excess > 0) && take_back(tx).await? > 0 {
        return Ok(Admission { admitted: 0, again_in: at_once(true) });
    }
    let mut meter = Meter::open(tx).await?;
    parking::wake_keys(tx, &mut meter).await?;
    let mut room = Room {
        global: excess.map(|excess| usize::try_from(-excess).unwrap_or(0)),
        ..Room::default()
    };
    let (mut candidates, mut misplaced, mut truncated) = (Vec::new(), Vec::new(), false);
    for (depth, lanes) in open_lanes(tx, &mut meter, &mut room).await? {
        let fronts = fronts(tx, &meter, &lanes, depth).await?;
        truncated |= depth == BATCH && fronts.len() >= BATCH;
        for (candidate, is_misplaced) in fronts {
            if is_misplaced { misplaced.push(candidate.id) } else { candidates.push(candidate) }
        }
    }
    if !misplaced.is_empty() {
        let moved = change_jobs(tx, JobState::Gated, &placement(), misplaced).await?;
        return Ok(Admission { admitted: 0, again_in: at_once(!moved.is_empty()) });
    }
    let mut manifests = HashSet::new();
    let crowded = !candidates
        .iter()
        .filter_map(|job| job.manifest)
        .all(|manifest| manifests.insert(manifest));

    room.keys = meter.key_rooms(tx, candidates.iter().filter_map(|job| job.key.clone())).await?;
    let mut verdict = admit(candidates, room);
    let change = format!("state = {ADMITTED}, is_limited = {IS_GATED}");
    let admitted =
        change_jobs(tx, JobState::Gated, &change, verdict.admitted.iter().map(|job| job.id))
            .await?;
    verdict.admitted.retain(|job| admitted.contains(&job.id));
    meter.count_starts(tx, &verdict.admitted).await?;
    let parked = parking::park(tx, &verdict.held).await?;
    // The head of an ordered key may itself be parked, if it was committed after its successor.
    let heads = verdict.held.into_iter().filter(|(_, head)| head.is_some() && parked > 0);
    parking::wake_later(
        tx,
        heads.map(|(key, _)| (key, Duration::ZERO)).chain(meter.key_waits()).collect(),
    )
    .await?;

    let is_unfinished = parked > 0 || (!admitted.is_empty() && (truncated || crowded));
    Ok(Admission {
        admitted: admitted.len(),
        again_in: at_once(is_unfinished).or(meter.least_wait()),
    })
}

/// The admitted jobs minus the global limit, so negative while there is room. It stops counting at 1, and is `None` if
/// there is no global limit.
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
    Ok(tx.fetch(placement::gate_ready("NOT is_exempt", 5 * BATCH)).await?.len())
}

/// The lanes that have jobs and room, grouped by how many jobs to read from each. It also fills in
/// the room of groups and trains.
async fn open_lanes(
    tx: &mut Session,
    meter: &mut Meter,
    room: &mut Room,
) -> Result<BTreeMap<usize, Vec<LaneName>>, StoreError> {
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
    let mut heads = Vec::new();
    for mut row in tx.fetch(statement).await? {
        let lane = LaneName(row.take("lane")?);
        let group = row.take::<Option<_>>("group_id")?.filter(|_| lane.has_group());
        let left = row.take::<Option<i64>>("room")?.map(|left| usize::try_from(left).unwrap_or(0));
        room.groups.extend(group.zip(left));
        heads.push((lane, group, row.take("is_exempt")?));
    }
    room.trains = meter.train_rooms(tx, heads.iter().filter_map(|(lane, ..)| lane.train())).await?;
    let mut lanes = BTreeMap::<_, Vec<_>>::new();
    for (lane, group, is_exempt) in heads {
        if let depth @ 1.. =
            room.left_for(group, lane.train(), is_exempt).unwrap_or(BATCH).min(BATCH)
        {
            // Few distinct depths make few statements.
            lanes.entry(depth.next_power_of_two()).or_default().push(lane);
        }
    }
    Ok(lanes)
}

/// The first jobs of each lane, skipping those whose manifest already has an admitted job. The flag says that a job is
/// misplaced: it has come under a limit that its lane or key does not reflect.
async fn fronts(
    tx: &mut Session,
    meter: &Meter,
    lanes: &[LaneName],
    depth: usize,
) -> Result<Vec<(Candidate, bool)>, StoreError> {
    let statement = sql(format!(
        "SELECT q.id, q.group_priority, q.priority, q.group_id, q.manifest_id, q.is_exempt, q.train, q.limit_key,
            q.lane, {} AS proper_lane
        FROM {{given}} AS o CROSS JOIN trax.work_queue AS q
        WHERE q.id = ANY(ARRAY(
            SELECT id FROM trax.work_queue AS job WHERE state = 'gated' AND lane = o.name AND node_id IS NULL
                AND NOT EXISTS (
                    SELECT 1 FROM trax.work_queue WHERE manifest_id = job.manifest_id AND state IN ('ready', 'suspect')
                    LIMIT 1 OFFSET 0)
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1))",
        placement::lane("q")
    ));
    let read = |row: &mut Row| {
        let (train, key): (String, Option<String>) = (row.take("train")?, row.take("limit_key")?);
        let is_keyed = meter.limits(&train).is_keyed();
        let is_misplaced = LaneName(row.take("lane")?)
            .is_broader_than(&LaneName(row.take("proper_lane")?))
            || (is_keyed && key.is_none());
        let candidate = Candidate {
            id: row.take("id")?,
            rank: (row.take("group_priority")?, row.take("priority")?),
            group: row.take("group_id")?,
            manifest: row.take("manifest_id")?,
            is_exempt: row.take("is_exempt")?,
            key: key.filter(|_| is_keyed).map(|key| (train.clone(), key)),
            train,
        };
        Ok((candidate, is_misplaced))
    };
    tx.fetch_as(
        statement.bind(depth).given(Rows::of(lanes).column("name", |lane| lane.0.as_str())),
        read,
    )
    .await
}
