//! Counts the unfinished jobs, by train and by node. Both read the whole queue, a page at a time.

use std::collections::{BTreeMap, HashMap};

use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::records::node::QueueStatus;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;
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

    /// For a test: numbers that change whenever a job does. `None` while one is claimed, is ready in a train that is not
    /// paused, or is an unchecked job of these trains. It reads the whole queue and the whole history.
    pub async fn idle_fingerprint(
        &self,
        trains: &[String],
    ) -> Result<Option<Vec<(String, i64)>>, StoreError> {
        let statement = sql("
            SELECT CASE WHEN node_id IS NOT NULL OR (state = 'unchecked' AND train = ANY($1))
                    OR (state IN ('ready', 'suspect') AND NOT (train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_paused))))
                THEN 'busy' ELSE state END AS part, CAST(sum(id) AS bigint) AS ids
            FROM trax.work_queue GROUP BY 1
            UNION ALL SELECT 'ended', count(*) FROM trax.metadata ORDER BY 1");
        let statement = statement.bind_all(trains.iter().map(String::as_str));
        let parts: Vec<(String, i64)> = self
            .fetch_as(Workload::General, statement, |row| Ok((row.take("part")?, row.take("ids")?)))
            .await?;
        Ok(parts.iter().all(|(part, _)| part != "busy").then_some(parts))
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
