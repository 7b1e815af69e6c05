//! Counts the unfinished jobs, by train and by node. Both read the whole queue, a page at a time.

use std::collections::{BTreeMap, HashMap};

use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::records::node::QueueStatus;
use crate::store::driver::contract::Store;
use crate::store::queue::pages::ON_PAGE;

impl dyn Store {
    /// The counts of each train that has any jobs or is paused.
    pub async fn queues(&self) -> Result<Vec<QueueStatus>, StoreError> {
        let (nodes, gates) = (self.nodes().await?, self.train_gates().await?);
        let empty = |train: &String| QueueStatus {
            train: train.clone(),
            waiting: 0,
            ready: 0,
            in_progress: 0,
            oldest_ready: None,
            is_paused: gates.get(train).is_some_and(|gate| gate.is_paused),
            is_remote: gates.get(train).is_some_and(|gate| gate.limits.is_remote),
            worker_nodes: nodes
                .iter()
                .filter(|node| node.worker_count > 0 && node.trains.contains(train))
                .count(),
        };
        let paused = gates.iter().filter(|(_, gate)| gate.is_paused);
        let mut queues: BTreeMap<_, _> =
            paused.map(|(train, _)| (train.clone(), empty(train))).collect();
        let counts = format!("
            SELECT train, count(*) FILTER (WHERE state NOT IN ('ready', 'suspect') AND node_id IS NULL) AS waiting,
                count(*) FILTER (WHERE state IN ('ready', 'suspect') AND node_id IS NULL) AS ready,
                count(*) FILTER (WHERE node_id IS NOT NULL) AS claimed,
                now() - min(run_at) FILTER (WHERE state IN ('ready', 'suspect') AND node_id IS NULL) AS oldest
            FROM trax.work_queue WHERE {ON_PAGE} GROUP BY train");
        for mut row in self.fetch_by_pages(&counts).await? {
            let queue = queues.entry(row.take("train")?).or_insert_with_key(empty);
            queue.waiting += row.take::<u64>("waiting")?;
            queue.ready += row.take::<u64>("ready")?;
            queue.in_progress += row.take::<u64>("claimed")?;
            queue.oldest_ready = queue.oldest_ready.max(row.take("oldest")?);
        }
        Ok(queues.into_values().collect())
    }

    /// How many jobs each node holds.
    pub async fn loads(&self) -> Result<HashMap<NodeId, u64>, StoreError> {
        let counts = format!(
            "SELECT node_id, count(*) AS count FROM trax.work_queue WHERE {ON_PAGE} AND node_id IS NOT NULL GROUP BY node_id"
        );
        let mut loads = HashMap::new();
        for mut row in self.fetch_by_pages(&counts).await? {
            *loads.entry(row.take("node_id")?).or_default() += row.take::<u64>("count")?;
        }
        Ok(loads)
    }
}
