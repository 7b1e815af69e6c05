//! Which trains are paused or limited. The limits are the strictest that any live process declares.

use std::collections::HashMap;

use super::placement::{NEEDS_READMISSION, gate_ready, placement};
use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::options::limits::TrainLimits;
use crate::store::driver::contract::{Mode, Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, sql};

const BATCH: usize = 10_000;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct TrainGate {
    pub(crate) is_paused: bool,
    pub(crate) limits: TrainLimits,
}

impl dyn Store {
    /// The nodes that have not been ended, without runners. Silent ones count, since they may still be running jobs.
    pub async fn live_node_ids(&self) -> Result<Vec<NodeId>, StoreError> {
        let statement =
            sql("SELECT id FROM trax.node WHERE ended_at IS NULL AND NOT is_runner ORDER BY id");
        self.fetch_as(Workload::Queue, statement, |row| row.take("id")).await
    }

    /// Stores the strictest limits that the live processes declare, and returns whether any changed. A train that no
    /// live process knows keeps its limits.
    pub async fn follow_limits(&self) -> Result<bool, StoreError> {
        let mut tx = self.locked(Lock::Admission).await?;
        let (gates, mut changed) = (read(&mut tx).await?, Vec::new());
        for (train, (mut limits, has_scheduler)) in declared(&mut tx).await? {
            let old = gates.get(&train).copied().unwrap_or_default();
            // While a hub restarts, its workers must not claim the jobs that it would send to a runner.
            limits.is_remote |= old.limits.is_remote && !has_scheduler;
            if old.limits != limits {
                write(&mut tx, &train, TrainGate { limits, ..old }).await?;
                start_over(&mut tx, &train, limits).await?;
                changed.push(train);
            }
        }
        tx.commit().await?;
        if !changed.is_empty() {
            self.count_stragglers(&changed).await?;
            self.gate_stale_admissions().await?;
        }
        Ok(!changed.is_empty())
    }

    /// Pauses or resumes a train in the whole cluster. Pausing also gates its ready jobs; running ones go on.
    pub async fn pause_train(&self, train: &str, is_paused: bool) -> Result<(), StoreError> {
        let mut tx = self.locked(Lock::Admission).await?;
        let old = read(&mut tx).await?.remove(train).unwrap_or_default();
        write(&mut tx, train, TrainGate { is_paused, ..old }).await?;
        tx.commit().await?;
        if is_paused { self.gate_stale_admissions().await } else { Ok(()) }
    }

    pub(crate) async fn train_gates(&self) -> Result<HashMap<String, TrainGate>, StoreError> {
        let mut session = self.session(Workload::General, Mode::Read).await?;
        let gates = read(&mut session).await?;
        session.commit().await.map(|()| gates)
    }

    /// Counts the running jobs that were locked, or not yet claimed, when their train's limits changed.
    async fn count_stragglers(&self, trains: &[String]) -> Result<(), StoreError> {
        let uncounted = sql("SELECT id FROM trax.work_queue
            WHERE train = ANY($1) AND node_id IS NOT NULL AND state IN ('ready', 'suspect') AND NOT is_limited");
        for mut job in self
            .fetch(Workload::General, uncounted.bind_all(trains.iter().map(String::as_str)))
            .await?
        {
            // One at a time, since waiting for several locks could deadlock.
            let count = sql(
                "UPDATE trax.work_queue SET is_limited = true WHERE id = $1 AND node_id IS NOT NULL",
            );
            self.fetch(Workload::Queue, count.bind(job.take::<i64>("id")?)).await?;
        }
        Ok(())
    }

    /// Gates the ready jobs that need readmission. Workers would give them back too, but slowly,
    /// and other jobs would wait behind them.
    async fn gate_stale_admissions(&self) -> Result<(), StoreError> {
        while self.fetch(Workload::Queue, gate_ready(NEEDS_READMISSION, BATCH)).await?.len()
            == BATCH
        {}
        Ok(())
    }
}

pub(super) async fn read(tx: &mut Session) -> Result<HashMap<String, TrainGate>, StoreError> {
    let gate = |row: &mut Row| {
        let limits = row.take_json("limits")?.unwrap_or_default();
        Ok((row.take("name")?, TrainGate { is_paused: row.take("is_paused")?, limits }))
    };
    Ok(tx
        .fetch_as(sql("SELECT name, is_paused, limits FROM trax.train_gate"), gate)
        .await?
        .into_iter()
        .collect())
}

/// The strictest declared limits of each train, and whether a scheduler knows that train. Runners are left out, because
/// they come and go with their requests.
async fn declared(tx: &mut Session) -> Result<HashMap<String, (TrainLimits, bool)>, StoreError> {
    let mut strictest = HashMap::<String, (TrainLimits, bool)>::new();
    for mut node in
        tx.fetch(sql("SELECT trains, train_limits, is_scheduler FROM trax.node WHERE ended_at IS NULL AND NOT is_runner")).await?
    {
        let limits: HashMap<String, TrainLimits> =
            node.take_json("train_limits")?.unwrap_or_default();
        let is_scheduler: bool = node.take("is_scheduler")?;
        for train in node.take_json::<Vec<String>>("trains")?.unwrap_or_default() {
            let own = limits.get(&train).copied().unwrap_or_default();
            let (known, has_scheduler) = strictest.entry(train).or_default();
(*known, *has_scheduler) = (known.strictest(own), *has_scheduler || is_scheduler);
        }
    }
    Ok(strictest)
}

/// Only a train that is held back in some way has a row.
async fn write(tx: &mut Session, train: &str, gate: TrainGate) -> Result<(), StoreError> {
    tx.execute(sql("DELETE FROM trax.train_gate WHERE name = $1").bind(train)).await?;
    if gate == TrainGate::default() {
        return Ok(());
    }
    let insert = sql(
        "INSERT INTO trax.train_gate (name, is_paused, is_keyed, is_remote, limits) VALUES ($1, $2, $3, $4, $5)",
    );
    let limits = serde_json::to_string(&gate.limits).map_err(StoreError::rejected)?;
    tx.execute(
        insert
            .bind(train)
            .bind(gate.is_paused)
            .bind(gate.limits.is_keyed())
            .bind(gate.limits.is_remote)
            .bind(limits),
    )
    .await
}

/// Applies a train's changed limits: running jobs count toward them, and all other jobs are admitted anew.
async fn start_over(tx: &mut Session, train: &str, limits: TrainLimits) -> Result<(), StoreError> {
    let unpark = format!("state = 'gated', {}", placement());
    for (change, condition) in [
        (
            "is_limited = NOT is_limited",
            "state IN ('ready', 'suspect') AND is_limited <> (node_id IS NOT NULL)",
        ),
        (&unpark, "state = 'parked'"),
    ] {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET {change}
            WHERE id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE train = $1 AND {condition} FOR UPDATE SKIP LOCKED))"
        ));
        tx.execute(statement.bind(train)).await?;
    }
    let locked = sql("
        INSERT INTO trax.key_wake (train, limit_key, due_at)
        SELECT train, limit_key, now() FROM trax.work_queue WHERE train = $1 AND state = 'parked' AND limit_key IS NOT NULL");
    tx.execute(locked.bind(train)).await?;
    if limits.longest_period().is_none() {
        tx.execute(sql("DELETE FROM trax.rate_token WHERE train = $1").bind(train)).await?;
    }
    Ok(())
}
