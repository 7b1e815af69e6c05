//! Admits the jobs of a train whose keys take turns.
//!
//! Workers claim the oldest ready job, which would always be the backlog's. So a round admits only as many jobs as
//! the train has workers, dealt among its keys. The next such *hand* waits until workers have taken all of this one.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::lanes::{self, Gated, Lane};
use super::parking::{first_gated, next_keys};
use super::placement::{BATCH, IS_READY, LaneName};
use super::usage::Meter;
use crate::decide::admission::Candidate;
use crate::decide::turns::Circle;
use crate::error::StoreError;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, sql};

/// The size of a hand for a train that goes to a runner, whose workers nobody counts.
const REMOTE_HAND: usize = 64;
/// A round reads at least this many keys, since some may be full.
const FEWEST_KEYS: usize = 32;

type Rank = (i16, i16);

/// The hands that one round deals.
#[derive(Default)]
pub(super) struct Turns {
    hands: BTreeMap<String, Hand>,
    /// Whether it has met a job of an earlier hand. Looking at that job locks it for a moment.
    pub(super) has_met_ready: bool,
    /// Whether any train takes turns. No wake-up tells of the claim that ends a hand.
    pub(super) are_taken: bool,
}

struct Hand {
    size: usize,
    /// The highest rank that is left of earlier hands. Only higher ones may be dealt.
    left_over: Option<Rank>,
    circle: Circle,
}

impl Turns {
    /// Lowers the room of each train that takes turns to the size of its hand, or to 0 if it is not yet time for one.
    pub(super) async fn open(
        tx: &mut Session,
        meter: &Meter,
        lanes: &[Lane],
        rooms: &mut HashMap<String, usize>,
    ) -> Result<Self, StoreError> {
        let mut turns = Self::default();
        for (train, room) in
            rooms.iter_mut().filter(|(train, room)| **room > 0 && meter.limits(train).takes_turns)
        {
            let lanes: Vec<_> =
                lanes.iter().filter(|lane| lane.name.train() == Some(train)).collect();
            let left_over =
                best_ready(tx, train, lanes.iter().map(|lane| lane.is_exempt).collect()).await?;
            turns.are_taken = true;
            turns.has_met_ready |= left_over.is_some();
            if left_over >= lanes.iter().map(|lane| lane.head.0.0).max() {
                *room = 0;
                continue;
            }
            let size = if meter.limits(train).is_remote {
                REMOTE_HAND
            } else {
                workers(tx, train).await?
            };
            *room = size.clamp(1, BATCH).min(*room);
            let circle = read_circle(tx, train, FEWEST_KEYS.max(*room)).await?;
            turns.hands.insert(train.clone(), Hand { size: *room, left_over, circle });
        }
        Ok(turns)
    }

    /// Adds the first jobs of the keys whose turn it is to `jobs`, which are the fronts of the `open` lanes.
    pub(super) async fn add_firsts(
        &self,
        tx: &mut Session,
        meter: &Meter,
        open: &[LaneName],
        jobs: &mut Vec<Gated>,
    ) -> Result<(), StoreError> {
        for (train, Hand { size, circle, .. }) in &self.hands {
            let keys: Vec<_> = circle.keys.iter().map(|key| (train.clone(), key.clone())).collect();
            // More than an even share, since most keys have few jobs.
            let depth = (4 * size / keys.len().max(1)).clamp(1, *size);
            let mut firsts = first_gated(tx, &keys, open, depth).await?;
            let known: HashSet<_> = jobs.iter().map(|gated| gated.job.id).collect();
            firsts.retain(|job| !known.contains(job));
            if !firsts.is_empty() {
                jobs.extend(lanes::these(tx, meter, firsts).await?);
            }
        }
        Ok(())
    }

    /// Drops the jobs that must wait for an earlier hand, and puts the others in the order of their turns.
    pub(super) fn deal(&self, jobs: &mut Vec<Candidate>) {
        jobs.retain(|job| {
            self.hands.get(&job.train).is_none_or(|hand| Some(job.rank) > hand.left_over)
        });
        for (train, hand) in &self.hands {
            hand.circle.deal(jobs.iter_mut().filter(|job| job.train == *train).collect());
        }
    }

    /// Stores how far the turns have got.
    pub(super) async fn close(
        &self,
        tx: &mut Session,
        admitted: &[Candidate],
    ) -> Result<(), StoreError> {
        for (train, hand) in &self.hands {
            let last = hand.circle.last_key(admitted.iter().filter(|job| job.train == *train));
            let store = sql("UPDATE trax.train_gate SET last_key = $2 WHERE name = $1");
            tx.execute(store.bind(train.as_str()).bind(last)).await?;
        }
        Ok(())
    }
}

/// The highest rank of the train's jobs that a worker could claim now.
async fn best_ready(
    tx: &mut Session,
    train: &str,
    exemptions: HashSet<bool>,
) -> Result<Option<Rank>, StoreError> {
    // A job that a caller's transaction has locked must not count, and only a lock of our own shows which those are.
    tx.execute(sql("SAVEPOINT turn")).await?;
    let mut best = None;
    for is_exempt in exemptions {
        let first = sql(format!(
            "SELECT group_priority, priority FROM trax.work_queue
            WHERE {IS_READY} AND is_exempt = $1 AND train = $2 AND node_id IS NULL
            ORDER BY group_priority DESC, priority DESC, id LIMIT 1 FOR UPDATE SKIP LOCKED"
        ));
        let read = |row: &mut Row| Ok((row.take("group_priority")?, row.take("priority")?));
        best = best.max(tx.fetch_as(first.bind(is_exempt).bind(train), read).await?.pop());
    }
    tx.execute(sql("ROLLBACK TO SAVEPOINT turn")).await?;
    tx.execute(sql("RELEASE SAVEPOINT turn")).await?;
    Ok(best)
}

/// How many workers the cluster has for the train. A node that names no pool for it counts whole.
async fn workers(tx: &mut Session, train: &str) -> Result<usize, StoreError> {
    let resized = sql("SELECT name, worker_count FROM trax.worker_pool");
    let resized =
        tx.fetch_as(resized, |row| Ok((row.take("name")?, row.take("worker_count")?))).await?;
    let resized = HashMap::<String, usize>::from_iter(resized);
    let nodes = sql("
        SELECT worker_count, train_pools FROM trax.node
        WHERE ended_at IS NULL AND NOT is_runner AND strpos(trains, CAST(to_json(CAST($1 AS text)) AS text)) > 0");
    let read = |row: &mut Row| {
        let pools: Option<HashMap<String, (String, usize)>> = row.take_json("train_pools")?;
        match pools.and_then(|mut pools| pools.remove(train)) {
            Some((pool, size)) => Ok(resized.get(&pool).copied().unwrap_or(size)),
            None => row.take("worker_count"),
        }
    };
    Ok(tx.fetch_as(nodes.bind(train), read).await?.into_iter().sum())
}

/// Up to `count` keys that have jobs, from the one whose turn is next.
async fn read_circle(tx: &mut Session, train: &str, count: usize) -> Result<Circle, StoreError> {
    let last = sql("SELECT last_key FROM trax.train_gate WHERE name = $1").bind(train);
    let last: Option<String> = tx.fetch_as(last, |row| row.take("last_key")).await?.pop().flatten();
    let mut keys = next_keys(tx, train, last.as_deref(), count).await?;
    if last.is_some() && keys.len() < count {
        let from_first = next_keys(tx, train, None, count - keys.len()).await?;
        let again = keys.first().cloned();
        keys.extend(from_first.into_iter().take_while(|key| Some(key) != again.as_ref()));
    }
    Ok(Circle {
        is_whole: keys.len() < count,
        keys: keys.into_iter().map(|(_, key)| key).collect(),
    })
}
