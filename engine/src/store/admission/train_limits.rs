//! Pauses trains, and keeps their limits at the strictest that any live process declares.

use std::collections::HashMap;

use super::reviews;
use super::train_gates::{TrainGate, read, write};
use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::options::limits::TrainLimits;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;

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
        let declared = declared(&mut tx).await?;
        let (gates, mut has_changed) =
            (read(&mut tx, declared.keys().cloned().collect()).await?, false);
        for (train, (mut limits, has_scheduler)) in declared {
            let old = gates.get(&train).copied().unwrap_or_default();
            // While a hub restarts, its workers must not claim the jobs that it would send to a runner.
            limits.is_remote |= old.limits.is_remote && !has_scheduler;
            if old.limits != limits {
                write(&mut tx, &train, TrainGate { limits, ..old }).await?;
                reviews::open(&mut tx, &train).await?;
                if limits.longest_period().is_none() {
                    tx.execute(
                        sql("DELETE FROM trax.rate_token WHERE train = $1").bind(train.as_str()),
                    )
                    .await?;
                }
                has_changed = true;
            }
        }
        tx.commit().await.map(|()| has_changed)
    }

    /// Pauses or resumes a train in the whole cluster. Pausing also gates its ready jobs; running ones go on.
    pub async fn pause_train(&self, train: &str, is_paused: bool) -> Result<(), StoreError> {
        let mut tx = self.locked(Lock::Admission).await?;
        let old = read(&mut tx, vec![train.to_owned()]).await?.remove(train).unwrap_or_default();
        write(&mut tx, train, TrainGate { is_paused, ..old }).await?;
        if is_paused {
            reviews::open(&mut tx, train).await?;
        }
        tx.commit().await
    }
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
