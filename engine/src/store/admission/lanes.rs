//! Reads the lanes in which gated jobs wait, and the jobs at their fronts.

use std::cmp::Reverse;

use super::placement::{BATCH, LaneName, is_in_the_way, lane};
use super::usage::Meter;
use crate::decide::admission::Candidate;
use crate::decide::lookout::{Head, Lookout};
use crate::error::StoreError;
use crate::model::ids::GroupId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Rows, sql};
use crate::store::driver::value::Row;

/// A lane that has jobs, as its first job shows it.
pub(super) struct Lane {
    pub(super) name: LaneName,
    pub(super) head: Head,
    /// The group that has this lane to itself, and its room if it has a limit.
    pub(super) group: Option<GroupId>,
    pub(super) group_room: Option<usize>,
    pub(super) is_exempt: bool,
    /// It is the lane of a train that no worker would run.
    pub(super) is_in_the_way: bool,
}

/// The id of the first job of the first lane that meets `condition`.
fn first_job(condition: &str) -> String {
    format!(
        "(SELECT id FROM trax.work_queue WHERE state = 'gated' AND {condition}
            ORDER BY lane, group_priority DESC, priority DESC, id LIMIT 1)"
    )
}

/// The columns of a [`Lane`] whose first job is `q`.
fn lane_columns() -> String {
    format!(
        "q.id, q.group_priority, q.priority, q.lane, q.group_id, q.is_exempt, {} AS is_in_the_way,
        (SELECT CASE WHEN NOT g.is_enabled THEN 0 WHEN g.max_active_jobs IS NOT NULL THEN g.max_active_jobs -
            (SELECT count(*) FROM trax.work_queue WHERE group_id = g.id AND state IN ('ready', 'suspect')) END
        FROM trax.manifest_group AS g WHERE g.id = q.group_id) AS room",
        is_in_the_way("q")
    )
}

fn read_lane(row: &mut Row) -> Result<Lane, StoreError> {
    let name = LaneName(row.take("lane")?);
    Ok(Lane {
        head: (Reverse((row.take("group_priority")?, row.take("priority")?)), row.take("id")?),
        group: row.take::<Option<_>>("group_id")?.filter(|_| name.has_group()),
        group_room: row.take::<Option<i64>>("room")?.map(|left| usize::try_from(left).unwrap_or(0)),
        is_exempt: row.take("is_exempt")?,
        is_in_the_way: row.take("is_in_the_way")? && name.train().is_some(),
        name,
    })
}

/// The lanes that this round is to consider: all of them, unless there are many.
pub(super) async fn choose(
    tx: &mut Session,
    lookout: &mut Lookout,
    global_room: usize,
) -> Result<Vec<Lane>, StoreError> {
    let (first, count) = lookout.turns();
    let is_from_start = first.is_empty();
    let mut lanes = in_turn(tx, first, count + 1).await?;
    let next = lanes.get(count).map(|lane| lane.name.0.clone());
    if is_from_start && next.is_none() && lookout.newest_job().is_none() {
        lookout.read_all(lanes.len(), 0);
        return Ok(lanes);
    }
    let (newest, news) = lanes_of_new_jobs(tx, lookout.newest_job()).await?;
    let Some(news) = news.filter(|_| !is_from_start || next.is_some()) else {
        let lanes = if is_from_start && next.is_none() {
            lanes
        } else {
            in_turn(tx, "", usize::MAX).await?
        };
        lookout.read_all(lanes.len(), newest);
        return Ok(lanes);
    };
    lookout.note_filled(news);
    let mut others = lookout.read_some(next, newest, global_room);
    others.retain(|name| lanes.iter().all(|lane| lane.name.0 != *name));
    lanes.extend(named(tx, &Vec::from_iter(others)).await?);
    Ok(lanes)
}

/// Up to `count` lanes in the order of their names, from `first` on.
async fn in_turn(tx: &mut Session, first: &str, count: usize) -> Result<Vec<Lane>, StoreError> {
    // Each step of the recursion jumps to the first job of the next lane.
    let statement = sql(format!(
        "WITH RECURSIVE head (id, turn) AS (
            SELECT {}, 1
            UNION ALL SELECT {}, turn + 1 FROM head WHERE id IS NOT NULL AND turn < $2)
        SELECT {} FROM head CROSS JOIN trax.work_queue AS q WHERE q.id = head.id ORDER BY turn",
        first_job("lane >= $1"),
        first_job("lane > (SELECT lane FROM trax.work_queue WHERE id = head.id)"),
        lane_columns()
    ));
    tx.fetch_as(statement.bind(first).bind(i64::try_from(count).unwrap_or(i64::MAX)), read_lane)
        .await
}

async fn named(tx: &mut Session, names: &[String]) -> Result<Vec<Lane>, StoreError> {
    if names.is_empty() {
        return Ok(Vec::new());
    }
    let statement = sql(format!(
        "SELECT {} FROM {{given}} AS o CROSS JOIN trax.work_queue AS q WHERE q.id = {}",
        lane_columns(),
        first_job("lane = o.name")
    ));
    tx.fetch_as(statement.given(Rows::of(names).column("name", String::as_str)), read_lane).await
}

/// The highest id in the queue, and the lanes of the gated jobs since `after`. Those are `None` if too many jobs are new.
async fn lanes_of_new_jobs(
    tx: &mut Session,
    after: Option<i64>,
) -> Result<(i64, Option<Vec<String>>), StoreError> {
    let statement = sql("
        SELECT id, CASE WHEN state = 'gated' THEN lane END AS lane FROM trax.work_queue
        WHERE id > $1 ORDER BY id DESC LIMIT $2");
    let statement = statement.bind(after.unwrap_or(0)).bind(after.map_or(1, |_| BATCH));
    let jobs: Vec<(i64, Option<String>)> =
        tx.fetch_as(statement, |row| Ok((row.take("id")?, row.take("lane")?))).await?;
    let newest = jobs.first().map(|(id, _)| *id).or(after).unwrap_or(0);
    let is_known = after.is_some() && jobs.len() < BATCH;
    Ok((newest, is_known.then(|| jobs.into_iter().filter_map(|(_, lane)| lane).collect())))
}

/// A gated job, and the lane that it is in.
pub(super) struct Gated {
    pub(super) job: Candidate,
    pub(super) lane: LaneName,
    /// It has come under a limit that its lane or its key does not reflect.
    pub(super) is_misplaced: bool,
}

/// Whether the manifest of `job`, if it has one, has no admitted job.
const IS_MANIFEST_FREE: &str = "NOT EXISTS (
    SELECT 1 FROM trax.work_queue WHERE manifest_id = job.manifest_id AND state IN ('ready', 'suspect') LIMIT 1 OFFSET 0)";

fn gated_columns() -> String {
    format!(
        "q.id, coalesce(q.moved_from, q.id) AS execution, q.group_priority, q.priority, q.group_id, q.manifest_id,
        q.is_exempt, q.train, q.limit_key, q.lane, {} AS proper_lane",
        lane("q")
    )
}

/// The first `depth` jobs of each lane that may be admitted. Skipping locked jobs has a price: it locks all the others.
pub(super) async fn fronts(
    tx: &mut Session,
    meter: &Meter,
    lanes: &[LaneName],
    depth: usize,
    skips_locked: bool,
) -> Result<Vec<Gated>, StoreError> {
    let statement = sql(format!(
        "SELECT {} FROM {{given}} AS o CROSS JOIN trax.work_queue AS q
        WHERE q.id = ANY(ARRAY(
            SELECT id FROM trax.work_queue AS job
            WHERE state = 'gated' AND lane = o.name AND node_id IS NULL AND {IS_MANIFEST_FREE}
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1{}))",
        gated_columns(),
        if skips_locked { " FOR UPDATE SKIP LOCKED" } else { "" }
    ));
    let statement =
        statement.bind(depth).given(Rows::of(lanes).column("name", |lane| lane.0.as_str()));
    tx.fetch_as(statement, |row| read_gated(meter, row)).await
}

/// Those of these gated jobs that may be admitted.
pub(super) async fn these(
    tx: &mut Session,
    meter: &Meter,
    jobs: Vec<i64>,
) -> Result<Vec<Gated>, StoreError> {
    let statement = sql(format!(
        "SELECT {} FROM trax.work_queue AS q
        WHERE id = ANY(ARRAY(SELECT id FROM trax.work_queue AS job WHERE id = ANY($1) AND {IS_MANIFEST_FREE}))",
        gated_columns()
    ));
    tx.fetch_as(statement.bind_all(jobs), |row| read_gated(meter, row)).await
}

fn read_gated(meter: &Meter, row: &mut Row) -> Result<Gated, StoreError> {
    let (train, key): (String, Option<String>) = (row.take("train")?, row.take("limit_key")?);
    let (lane, is_keyed) = (LaneName(row.take("lane")?), meter.limits(&train).is_keyed());
    let is_misplaced =
        lane.is_broader_than(&LaneName(row.take("proper_lane")?)) || (is_keyed && key.is_none());
    let id = row.take("id")?;
    let job = Candidate {
        id,
        place: id,
        execution: row.take("execution")?,
        rank: (row.take("group_priority")?, row.take("priority")?),
        group: row.take("group_id")?,
        manifest: row.take("manifest_id")?,
        is_exempt: row.take("is_exempt")?,
        key: key.filter(|_| is_keyed).map(|key| (train.clone(), key)),
        train,
    };
    Ok(Gated { job, lane, is_misplaced })
}
