//! Counts what trains and their keys have used of their limits, during one round of admission.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use super::tokens;
use super::train_gates::{self, TrainGate};
use crate::decide::admission::{Candidate, Key, KeyRoom, Usage};
use crate::error::StoreError;
use crate::options::limits::{Bounds, TrainLimits};
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};

/// A train with one of its keys, or with `None` for the train as a whole.
type Subject = (String, Option<String>);

#[derive(Default)]
pub(super) struct Meter {
    /// Only of the trains that the round has met.
    gates: HashMap<String, TrainGate>,
    /// The trains whose counts are not yet right after a change of their limits.
    uncounted: HashSet<String>,
    usage: HashMap<Subject, Usage>,
}

impl Meter {
    pub(super) async fn open(
        tx: &mut Session,
        uncounted: HashSet<String>,
    ) -> Result<Self, StoreError> {
        tokens::settle_oldest(tx).await?;
        Ok(Self { uncounted, ..Self::default() })
    }

    /// Reads the gates of those trains that are new to this round, and drops their expired tokens.
    async fn meet(&mut self, tx: &mut Session, trains: BTreeSet<&str>) -> Result<(), StoreError> {
        let new = trains.into_iter().filter(|train| !self.gates.contains_key(*train));
        let gates = train_gates::read(tx, new.map(str::to_owned).collect()).await?;
        let rated = gates
            .iter()
            .filter_map(|(train, gate)| Some((train.as_str(), gate.limits.longest_period()?)));
        tokens::expire(tx, &rated.collect::<Vec<_>>()).await?;
        self.gates.extend(gates);
        Ok(())
    }

    /// The default for a train that has not been measured.
    pub(super) fn limits(&self, train: &str) -> TrainLimits {
        self.gates.get(train).map(|gate| gate.limits).unwrap_or_default()
    }

    pub(super) async fn train_rooms(
        &mut self,
        tx: &mut Session,
        trains: impl Iterator<Item = &str>,
    ) -> Result<HashMap<String, usize>, StoreError> {
        let trains: BTreeSet<_> = trains.collect();
        self.meet(tx, trains.clone()).await?;
        let is_closed = |train: &&str| {
            self.uncounted.contains(*train)
                || self.gates.get(*train).is_some_and(|gate| gate.is_paused)
        };
        let (paused, open): (BTreeSet<_>, _) = trains.into_iter().partition(is_closed);
        let measured = self
            .measure(tx, open.into_iter().map(|train| (train.to_owned(), None)).collect())
            .await?;
        let rooms = measured.into_iter().map(|((train, _), room)| (train, room.left));
        Ok(rooms.chain(paused.into_iter().map(|train| (train.to_owned(), 0))).collect())
    }

    pub(super) async fn key_rooms(
        &mut self,
        tx: &mut Session,
        keys: impl Iterator<Item = Key>,
    ) -> Result<HashMap<Key, KeyRoom>, StoreError> {
        let subjects: BTreeSet<_> = keys.map(|(train, key)| (train, Some(key))).collect();
        self.meet(tx, subjects.iter().map(|(train, _)| train.as_str()).collect()).await?;
        let measured = self.measure(tx, subjects.into_iter().collect()).await?;
        Ok(measured
            .into_iter()
            .filter_map(|((train, key), room)| Some(((train, key?), room)))
            .collect())
    }

    /// Gives a token to each of these newly admitted jobs that is under a rate.
    pub(super) async fn count_starts(
        &mut self,
        tx: &mut Session,
        jobs: &[Candidate],
    ) -> Result<(), StoreError> {
        let rated: Vec<_> =
            jobs.iter().filter(|job| self.limits(&job.train).longest_period().is_some()).collect();
        for job in &rated {
            for key in [None].into_iter().chain(job.key.as_ref().map(|(_, key)| Some(key.clone())))
            {
                self.usage.entry((job.train.clone(), key)).or_default().starts += 1;
            }
        }
        tokens::take(tx, &rated).await
    }

    /// The keys measured in this round that have used up their rate, each with the time until it has room.
    pub(super) fn key_waits(&self) -> Vec<(Key, Duration)> {
        self.waits()
            .filter_map(|((train, key), wait)| Some(((train.clone(), key.clone()?), wait)))
            .collect()
    }

    pub(super) fn least_wait(&self) -> Option<Duration> {
        self.waits().map(|(_, wait)| wait).min()
    }

    fn waits(&self) -> impl Iterator<Item = (&Subject, Duration)> {
        self.usage
            .iter()
            .filter_map(|(subject, usage)| Some((subject, usage.wait(self.bounds(subject))?)))
    }

    fn bounds(&self, (train, key): &Subject) -> Bounds {
        match self.limits(train) {
            limits if key.is_none() => limits.overall,
            limits if limits.is_ordered => Bounds { concurrency: Some(1), ..limits.per_key },
            limits => limits.per_key,
        }
    }

    /// Reads the usage and the room of each subject. The subjects must be all trains or all keys.
    async fn measure(
        &mut self,
        tx: &mut Session,
        subjects: Vec<Subject>,
    ) -> Result<Vec<(Subject, KeyRoom)>, StoreError> {
        let Some((_, key)) = subjects.first() else { return Ok(Vec::new()) };
        let (own, own_tokens) = match key {
            Some(_) => ("train = o.train AND limit_key = o.key", tokens::OF_KEY),
            None => ("train = o.train", "train = o.train"),
        };
        let rated: Vec<_> =
            subjects.iter().filter(|subject| self.bounds(subject).rate.is_some()).collect();
        if !rated.is_empty() {
            let rows = Rows::of(&rated).column("train", |(train, _)| train.as_str());
            tokens::settle_of(tx, own_tokens, rows.column("key", |(_, key)| key.as_deref()))
                .await?;
        }
        let tokens = format!("FROM trax.rate_token WHERE {own_tokens} AND started_at");
        let statement = sql(format!(
            "SELECT o.train, o.key,
                CASE WHEN o.is_counted THEN (SELECT count(*) FROM trax.work_queue WHERE {own} AND is_limited) ELSE 0 END AS admitted,
                CASE WHEN o.period IS NULL THEN 0
                    ELSE (SELECT count(*) {tokens} IS NULL) + (SELECT count(*) {tokens} > now() - o.period) END AS starts,
                (SELECT now() - started_at {tokens} > now() - o.period ORDER BY started_at LIMIT 1) AS oldest_start,
                CASE WHEN o.is_ordered THEN (SELECT id FROM trax.work_queue WHERE train = o.train AND limit_key = o.key AND attempt > 0
                    ORDER BY coalesce(first_id, id) LIMIT 1) END AS head
            FROM {{given}} AS o"
        ));
        let rows = Rows::of(&subjects)
            .column("train", |(train, _)| train.as_str())
            .column("key", |(_, key)| key.as_deref())
            .column("is_counted", |subject| self.bounds(subject).concurrency.is_some())
            .column("period", |subject| self.bounds(subject).rate.map(|rate| rate.period))
            .column("is_ordered", |(train, key)| key.is_some() && self.limits(train).is_ordered);
        let read = |row: &mut Row| {
            let usage = Usage {
                admitted: row.take("admitted")?,
                starts: row.take("starts")?,
                oldest_start: row.take("oldest_start")?,
            };
            Ok(((row.take("train")?, row.take("key")?), usage, row.take::<Option<i64>>("head")?))
        };
        let mut rooms = Vec::with_capacity(subjects.len());
        for (subject, usage, head) in tx.fetch_as(statement.given(rows), read).await? {
            rooms
                .push((subject.clone(), KeyRoom { left: usage.room(self.bounds(&subject)), head }));
            self.usage.insert(subject, usage);
        }
        Ok(rooms)
    }
}
