//! Sets aside the jobs of a key that is full, so that no round of admission reads them again.
//!
//! Parked jobs come back through a row in `key_wake`. One is written whenever an admitted job of that key ends or
//! gives up its place, and by a round that finds the key's rate used up.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use super::placement::{BATCH, LaneName, change_jobs, placement};
use super::usage::Meter;
use crate::decide::admission::{Key, KeyRoom};
use crate::error::StoreError;
use crate::job::JobState;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Rows, Statement, sql};
use crate::store::driver::value::Row;

/// How soon to try again for a parked job whose row was locked.
const RETRY: Duration = Duration::from_millis(100);

/// Shares a round's work among keys, so that it stays short however many there are.
fn share(keys: usize) -> usize {
    2 * BATCH / keys.max(1) + 2
}

/// Parks the keys' jobs in these lanes, except the one job given with each key, and returns how many it parked.
/// It also says whether it met a locked one.
pub(super) async fn park(
    tx: &mut Session,
    keys: &HashMap<Key, Option<i64>>,
    lanes: &[LaneName],
) -> Result<(usize, bool), StoreError> {
    if lanes.is_empty() {
        return Ok((0, false));
    }
    let mut jobs = first_jobs(
        tx,
        &Vec::from_iter(keys.keys().cloned()),
        Among::GatedIn(lanes),
        share(keys.len()),
    )
    .await?;
    jobs.retain(|job| keys.get(&job.key) != Some(&Some(job.id)));
    let parked =
        change_jobs(tx, JobState::Gated, "state = 'parked'", jobs.iter().map(|job| job.id)).await?;
    Ok((parked.len(), parked.len() < jobs.len()))
}

/// What waking keys has done.
#[derive(Default)]
pub(super) struct Woken {
    /// The lanes that have been given jobs.
    pub(super) lanes: Vec<String>,
    /// The jobs among those that belong to manifests.
    pub(super) of_manifests: Vec<(i64, Key)>,
    /// The keys that have room for more jobs than one round moves.
    pub(super) unfinished: Vec<Key>,
}

/// For each key whose wake is due, moves as many parked jobs back to gated as the key has room for.
pub(super) async fn wake_keys(tx: &mut Session, meter: &mut Meter) -> Result<Woken, StoreError> {
    let due = sql("
        DELETE FROM trax.key_wake WHERE id = ANY(ARRAY(SELECT id FROM trax.key_wake WHERE due_at <= now() ORDER BY due_at LIMIT $1))
        RETURNING train, limit_key");
    let keys = tx.fetch_as(due.bind(BATCH), key).await?;
    let rooms = meter.key_rooms(tx, keys.into_iter()).await?;
    let (jobs, unfinished) = parked_with_room(tx, rooms).await?;
    let change = format!("state = 'gated', {}", placement());
    let mut gated =
        change_jobs(tx, JobState::Parked, &change, jobs.iter().map(|job| job.id)).await?;
    let (woken, missed): (Vec<_>, Vec<_>) =
        jobs.into_iter().partition(|job| gated.contains_key(&job.id));
    let locked = still_parked(tx, missed.iter().map(|job| job.id).collect()).await?;
    // Unless its key is ordered, the next job goes in place of a locked one.
    let passable: Vec<_> =
        locked.iter().filter(|(train, _)| !meter.limits(train).is_ordered).cloned().collect();
    let next = first_jobs(tx, &passable, Among::UnlockedParked, 1).await?;
    gated.extend(change_jobs(tx, JobState::Parked, &change, next.iter().map(|job| job.id)).await?);
    wake_later(tx, locked.into_iter().map(|key| (key, RETRY)).collect()).await?;
    let of_manifests =
        woken.into_iter().filter(|job| job.has_manifest).map(|job| (job.id, job.key));
    Ok(Woken {
        lanes: gated.into_values().collect(),
        of_manifests: of_manifests.collect(),
        unfinished,
    })
}

/// Also gives the keys that may have more such jobs.
async fn parked_with_room(
    tx: &mut Session,
    rooms: HashMap<Key, KeyRoom>,
) -> Result<(Vec<KeyedJob>, Vec<Key>), StoreError> {
    let (most, mut jobs, mut by_room) =
        (share(rooms.len()), Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for (key, room) in rooms {
        match room.head {
            _ if room.left == 0 => {}
            // Nothing may pass the head, whatever holds that back.
            Some(id) => jobs.push(KeyedJob { id, key, has_manifest: false }),
            None => by_room.entry(room.left.min(most)).or_default().push(key),
        }
    }
    let mut counts = HashMap::<Key, usize>::new();
    for (room, keys) in by_room {
        let first = first_jobs(tx, &keys, Among::Parked, room).await?;
        for job in first.iter().filter(|_| room == most) {
            *counts.entry(job.key.clone()).or_default() += 1;
        }
        jobs.extend(first);
    }
    Ok((jobs, counts.into_iter().filter(|(_, count)| *count == most).map(|(key, _)| key).collect()))
}

pub(super) async fn wake_later(
    tx: &mut Session,
    keys: Vec<(Key, Duration)>,
) -> Result<(), StoreError> {
    let rows = Rows::of(&keys)
        .column("train", |((train, _), _)| train.as_str())
        .column("key", |((_, key), _)| key.as_str())
        .column("wait", |(_, wait)| *wait);
    // Skip a key that has an earlier wake: the round that handles that one schedules this one again.
    let insert = sql("
        INSERT INTO trax.key_wake (train, limit_key, due_at) SELECT train, key, now() + wait FROM {given} AS o
        WHERE NOT EXISTS (SELECT 1 FROM trax.key_wake WHERE train = o.train AND limit_key = o.key AND due_at - o.wait <= now())");
    if keys.is_empty() { Ok(()) } else { tx.execute(insert.given(rows)).await }
}

/// Wakes keys of jobs that may have been inserted as parked.
pub(crate) fn wake_new<'a>(keys: &'a [(&'a str, &'a str)]) -> Statement<'a> {
    let statement = sql("
        INSERT INTO trax.key_wake (train, limit_key, due_at) SELECT train, key, now() FROM {given} AS o");
    statement.given(Rows::of(keys).column("train", |key| key.0).column("key", |key| key.1))
}

/// Wakes the keys of these rows of the queue.
pub(crate) fn wake_keys_of<'a>(jobs: impl IntoIterator<Item = i64>) -> Statement<'a> {
    let statement = sql("
        INSERT INTO trax.key_wake (train, limit_key, due_at)
        SELECT train, limit_key, now() FROM trax.work_queue WHERE id = ANY($1) AND limit_key || '' IS NOT NULL
        GROUP BY train, limit_key");
    statement.bind_all(jobs)
}

/// The next `count` keys of a train that have gated or parked jobs. They start after `after`, or else with the first.
pub(super) async fn next_keys(
    tx: &mut Session,
    train: &str,
    after: Option<&str>,
    count: usize,
) -> Result<Vec<Key>, StoreError> {
    let next = |condition| {
        format!(
            "(SELECT limit_key FROM trax.work_queue
            WHERE train = $1 AND {condition} AND state IN ('gated', 'parked') ORDER BY train, limit_key, state LIMIT 1)"
        )
    };
    // Each step of the recursion jumps to the next key.
    let statement = sql(format!(
        "WITH RECURSIVE step (name, turn) AS (
            SELECT {}, 1 UNION ALL SELECT {}, turn + 1 FROM step WHERE name IS NOT NULL AND turn < $3)
        SELECT name FROM step WHERE name IS NOT NULL ORDER BY turn",
        next(if after.is_some() { "limit_key > $2" } else { "limit_key >= $2" }),
        next("limit_key > step.name")
    ));
    let statement = statement.bind(train).bind(after.unwrap_or("")).bind(count);
    tx.fetch_as(statement, |row| Ok((train.to_owned(), row.take("name")?))).await
}

/// The first gated job in these lanes of each of a train's first keys.
pub(super) async fn first_of_each_key(
    tx: &mut Session,
    train: &str,
    lanes: &[LaneName],
) -> Result<Vec<i64>, StoreError> {
    let keys = next_keys(tx, train, None, BATCH).await?;
    first_gated(tx, &keys, lanes, 1).await
}

/// The first `count` gated jobs in these lanes of each key.
pub(super) async fn first_gated(
    tx: &mut Session,
    keys: &[Key],
    lanes: &[LaneName],
    count: usize,
) -> Result<Vec<i64>, StoreError> {
    let jobs = first_jobs(tx, keys, Among::GatedIn(lanes), count).await?;
    Ok(jobs.into_iter().map(|job| job.id).collect())
}

struct KeyedJob {
    id: i64,
    key: Key,
    has_manifest: bool,
}

#[derive(Clone, Copy)]
enum Among<'a> {
    GatedIn(&'a [LaneName]),
    Parked,
    UnlockedParked,
}

/// The first `count` jobs of each key.
async fn first_jobs(
    tx: &mut Session,
    keys: &[Key],
    among: Among<'_>,
    count: usize,
) -> Result<Vec<KeyedJob>, StoreError> {
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    let (state, lanes, locking) = match among {
        Among::GatedIn(lanes) => (JobState::Gated, lanes, ""),
        Among::Parked => (JobState::Parked, &[][..], ""),
        Among::UnlockedParked => (JobState::Parked, &[][..], " FOR UPDATE SKIP LOCKED"),
    };
    // SQLite takes a partial index only for a query that repeats its condition.
    let statement = sql(format!("
        SELECT q.id, q.train, q.limit_key, q.manifest_id IS NOT NULL AS has_manifest FROM {{given}} AS o CROSS JOIN trax.work_queue AS q
        WHERE q.id = ANY(ARRAY(
            SELECT id FROM trax.work_queue
            WHERE train = o.train AND limit_key = o.key AND state = o.state AND state IN ('gated', 'parked') AND node_id IS NULL
                AND (o.state = 'parked' OR lane = ANY($2))
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1{locking}))"));
    let rows = Rows::of(keys)
        .column("train", |(train, _)| train.as_str())
        .column("key", |(_, key)| key.as_str())
        .column("state", |_| state.as_str());
    let lanes = lanes.iter().map(|lane| lane.0.as_str());
    let read = |row: &mut Row| {
        Ok(KeyedJob {
            id: row.take("id")?,
            key: key(row)?,
            has_manifest: row.take("has_manifest")?,
        })
    };
    tx.fetch_as(statement.bind(count).bind_all(lanes).given(rows), read).await
}

async fn still_parked(tx: &mut Session, jobs: Vec<i64>) -> Result<Vec<Key>, StoreError> {
    if jobs.is_empty() {
        return Ok(Vec::new());
    }
    let statement = sql(
        "SELECT train, limit_key FROM trax.work_queue WHERE id = ANY($1) AND state || '' = 'parked'",
    );
    tx.fetch_as(statement.bind_all(jobs), key).await
}

fn key(row: &mut Row) -> Result<Key, StoreError> {
    Ok((row.take("train")?, row.take("limit_key")?))
}
