//! Sets aside the jobs of a key that is full, so that no round of admission reads them again.
//!
//! Parked jobs come back through a row in `key_wake`. One is written whenever a job of that key ends or goes back to
//! wait, and by a round that finds the key's rate used up.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use super::placement::{BATCH, change_jobs, placement};
use super::usage::Meter;
use crate::decide::admission::Key;
use crate::error::StoreError;
use crate::job::JobState;
use crate::model::ids::ExecutionId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, Statement, sql};

/// How soon to try again for a parked job whose row was locked.
const RETRY: Duration = Duration::from_millis(100);

/// Parks the keys' gated jobs, except the one job given with each key, and returns how many it parked.
pub(super) async fn park(
    tx: &mut Session,
    keys: &HashMap<Key, Option<ExecutionId>>,
) -> Result<usize, StoreError> {
    // This depth always includes the jobs at the front of a lane, and keeps a round short however many keys there are.
    let depth = (8 * BATCH / keys.len().max(1)).max(2);
    let mut jobs =
        first_jobs(tx, &Vec::from_iter(keys.keys().cloned()), JobState::Gated, depth).await?;
    jobs.retain(|(id, key)| keys.get(key) != Some(&Some(*id)));
    Ok(change_jobs(tx, JobState::Gated, "state = 'parked'", jobs.into_iter().map(|(id, _)| id))
        .await?
        .len())
}

/// For each key whose wake is due, moves as many parked jobs back to gated as the key has room for.
pub(super) async fn wake_keys(tx: &mut Session, meter: &mut Meter) -> Result<(), StoreError> {
    let due = sql("
        DELETE FROM trax.key_wake WHERE id = ANY(ARRAY(SELECT id FROM trax.key_wake WHERE due_at <= now() ORDER BY due_at LIMIT $1))
        RETURNING train, limit_key");
    let woken = tx.fetch_as(due.bind(BATCH), key).await?;
    let (mut jobs, mut by_room) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for (key, room) in meter.key_rooms(tx, woken.into_iter()).await? {
        match room.head {
            _ if room.left == 0 => {}
            Some(head) => jobs.push((head, key)),
            None => by_room.entry(room.left.min(BATCH)).or_default().push(key),
        }
    }
    for (room, keys) in by_room {
        jobs.extend(first_jobs(tx, &keys, JobState::Parked, room).await?);
    }
    let change = format!("state = 'gated', {}", placement());
    let gated = change_jobs(tx, JobState::Parked, &change, jobs.iter().map(|(id, _)| *id)).await?;
    jobs.retain(|(id, _)| !gated.contains(id));
    let locked = still_parked(tx, jobs.into_iter().map(|(id, _)| id).collect()).await?;
    wake_later(tx, locked.into_iter().map(|key| (key, RETRY)).chain(meter.key_waits()).collect())
        .await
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
        WHERE NOT EXISTS (SELECT 1 FROM trax.key_wake WHERE train = o.train AND limit_key = o.key AND due_at <= now() + o.wait)");
    if keys.is_empty() { Ok(()) } else { tx.execute(insert.given(rows)).await }
}

/// Wakes the keys of these jobs, which are about to wait.
pub(crate) fn wake_keys_of<'a>(jobs: impl IntoIterator<Item = ExecutionId>) -> Statement<'a> {
    let statement = sql("
        INSERT INTO trax.key_wake (train, limit_key, due_at)
        SELECT train, limit_key, now() FROM trax.work_queue WHERE id = ANY($1) AND limit_key IS NOT NULL");
    statement.bind_all(jobs)
}

/// The first `count` jobs of each key that are in `state`. It skips the jobs of disabled groups, which would take up
/// the key's room without using it.
async fn first_jobs(
    tx: &mut Session,
    keys: &[Key],
    state: JobState,
    count: usize,
) -> Result<Vec<(ExecutionId, Key)>, StoreError> {
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    // SQLite takes a partial index only for a query that repeats its condition.
    let statement = sql("
        SELECT q.id, q.train, q.limit_key FROM {given} AS o CROSS JOIN trax.work_queue AS q
        WHERE q.id = ANY(ARRAY(
            SELECT id FROM trax.work_queue AS job
            WHERE train = o.train AND limit_key = o.key AND state = o.state AND state IN ('gated', 'parked') AND node_id IS NULL
                AND coalesce((SELECT is_enabled FROM trax.manifest_group WHERE id = job.group_id), true)
            ORDER BY group_priority DESC, priority DESC, id LIMIT $1))");
    let rows = Rows::of(keys)
        .column("train", |(train, _)| train.as_str())
        .column("key", |(_, key)| key.as_str())
        .column("state", |_| state.as_str());
    tx.fetch_as(statement.bind(count).given(rows), |row| Ok((row.take("id")?, key(row)?))).await
}

async fn still_parked(tx: &mut Session, jobs: Vec<ExecutionId>) -> Result<Vec<Key>, StoreError> {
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
