//! Processes register, beat, and end or are found dead.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::options::limits::TrainLimits;
use crate::records::host::Host;
use crate::records::node::{Node, QueueStatus};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::session::within;
use crate::store::driver::sql::{Row, sql};

/// What a process says about itself when it registers.
#[derive(Clone, Debug)]
pub struct NewNode {
    /// Shown with every execution that the node runs.
    pub host: Host,
    /// The names of the trains that the process knows.
    pub trains: Vec<String>,
    /// The limits that the process declares, by train. A train without limits has no entry.
    pub limits: BTreeMap<&'static str, TrainLimits>,
    /// How many queued jobs the process runs at once: 0 if it has no workers.
    pub worker_count: usize,
    /// Whether the process fires manifests, and so can be the leading scheduler.
    pub is_scheduler: bool,
    /// Whether the process only runs what is sent to it. A runner never leads, and has no say in limits.
    pub is_runner: bool,
    /// How long the node may be silent before it counts as dead and loses its jobs.
    pub visibility_timeout: Duration,
    /// For a scheduler, the hash of the manifest ids that it declares. A declared manifest retires once no live node
    /// has a fingerprint that includes it.
    pub fingerprint: Option<i64>,
    /// For a scheduler, the hash of everything that it declares, which tells versions of the code apart.
    pub digest: Option<i64>,
    /// The global limit that the builder declares. It lapses once no live node declares one.
    pub max_active_jobs: Option<u32>,
}

impl dyn Store {
    /// Stores a new node, whose lease starts now. A process that was ended registers again under a new id.
    pub async fn register(&self, node: &NewNode) -> Result<NodeId, StoreError> {
        let statement = sql("
            INSERT INTO trax.node (host_name, host_environment, host_instance_id, host_labels, trains,
                worker_count, is_scheduler, visibility_timeout, fingerprint, max_active_jobs, digest, train_limits,
                is_runner, started_at, heartbeat_at)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, now(), now())
            RETURNING id")
        .bind(node.host.name.as_str())
        .bind(node.host.environment.as_str())
        .bind(node.host.instance_id.as_str())
        .bind(serde_json::to_string(&node.host.labels).map_err(StoreError::rejected)?)
        .bind(serde_json::to_string(&node.trains).map_err(StoreError::rejected)?)
        .bind(node.worker_count)
        .bind(node.is_scheduler)
        .bind(node.visibility_timeout)
        .bind(node.fingerprint)
        .bind(node.max_active_jobs)
        .bind(node.digest)
        .bind(serde_json::to_string(&node.limits).map_err(StoreError::rejected)?)
        .bind(node.is_runner);
        let id = self.fetch_as(Workload::Heartbeat, statement, |row| row.take("id")).await?.pop();
        id.ok_or_else(|| StoreError::unavailable("the node was not stored"))
    }

    /// Renews a node's lease. False if the node has been ended, and so has lost its jobs.
    pub async fn heartbeat(&self, node: NodeId, patience: Duration) -> Result<bool, StoreError> {
        let statement = sql("
            UPDATE trax.node SET heartbeat_at = now(),
                resumed_at = CASE WHEN heartbeat_at + visibility_timeout / 2 < now() THEN now() ELSE resumed_at END
            WHERE id = $1 AND ended_at IS NULL
            RETURNING id");
        Ok(!within(patience, self.fetch(Workload::Heartbeat, statement.bind(node)))
            .await?
            .is_empty())
    }

    /// Marks a node as ended. It can claim nothing more, and any job that it still holds becomes an orphan.
    pub async fn end_node(&self, node: NodeId) -> Result<(), StoreError> {
        let statement =
            sql("UPDATE trax.node SET ended_at = now() WHERE id = $1 AND ended_at IS NULL");
        self.fetch(Workload::Heartbeat, statement.bind(node)).await.map(drop)
    }

    /// The oldest node that has been heard from within both its own timeout and `patience`. With
    /// `of_schedulers`, only schedulers count.
    ///
    /// Leadership only saves work. Everything that a leader does is safe to do twice.
    pub async fn leader(
        &self,
        patience: Duration,
        of_schedulers: bool,
    ) -> Result<Option<NodeId>, StoreError> {
        let statement = sql("
            SELECT id FROM trax.node
            WHERE ended_at IS NULL AND heartbeat_at + visibility_timeout >= now() AND heartbeat_at + $1 >= now()
                AND (is_scheduler OR NOT $2) AND NOT is_runner
            ORDER BY id LIMIT 1");
        Ok(self
            .fetch_as(Workload::Queue, statement.bind(patience).bind(of_schedulers), |row| {
                row.take("id")
            })
            .await?
            .pop())
    }

    /// Ends the nodes that have been silent for their whole timeout, and says of each whether it was a runner.
    ///
    /// Silence only counts while the database could be reached: since it started, since the last gap in the heartbeats
    /// of `witness`, and since the caller's `last_outage`. A witness that has just started cannot know of an earlier
    /// outage, so it first gives the other nodes time to reconnect.
    pub async fn expire_nodes(
        &self,
        witness: NodeId,
        last_outage: Option<Instant>,
    ) -> Result<Vec<(NodeId, bool)>, StoreError> {
        let statement = sql("
            UPDATE trax.node AS silent SET ended_at = now()
            WHERE ended_at IS NULL AND heartbeat_at + visibility_timeout < now()
                AND pg_postmaster_start_time() + visibility_timeout < now()
                AND ($2 IS NULL OR visibility_timeout < $2)
                AND EXISTS (
                    SELECT 1 FROM trax.node AS witness
                    WHERE witness.id = $1 AND witness.heartbeat_at + witness.visibility_timeout / 2 >= now()
                        AND witness.started_at + silent.visibility_timeout / 2 < now()
                        AND (witness.resumed_at IS NULL OR witness.resumed_at + silent.visibility_timeout < now()))
            RETURNING id, is_runner");
        let statement = statement.bind(witness).bind(last_outage.map(|time| time.elapsed()));
        self.fetch_as(Workload::Queue, statement, |row| {
            Ok((row.take("id")?, row.take("is_runner")?))
        })
        .await
    }

    /// The nodes whose lease is current, oldest first.
    pub async fn nodes(&self) -> Result<Vec<Node>, StoreError> {
        let statement = sql(
            "SELECT * FROM trax.node WHERE ended_at IS NULL AND heartbeat_at + visibility_timeout >= now() ORDER BY id",
        );
        let node = |row: &mut Row| {
            Ok(Node {
                id: row.take("id")?,
                host: read_host(row)?
                    .ok_or_else(|| StoreError::unavailable("a node has no host"))?,
                trains: row.take_json("trains")?.unwrap_or_default(),
                worker_count: row.take("worker_count")?,
                is_scheduler: row.take("is_scheduler")?,
                is_runner: row.take("is_runner")?,
                started_at: row.take("started_at")?,
                heartbeat_at: row.take("heartbeat_at")?,
            })
        };
        self.fetch_as(Workload::General, statement, node).await
    }

    /// Counts the unfinished jobs of each train that has any or is paused. It reads the whole queue.
    pub async fn queues(&self) -> Result<Vec<QueueStatus>, StoreError> {
        let (nodes, gates) = (self.nodes().await?, self.train_gates().await?);
        let statement = sql("
            SELECT train, count(*) FILTER (WHERE state NOT IN ('ready', 'suspect') AND node_id IS NULL) AS waiting,
                count(*) FILTER (WHERE state IN ('ready', 'suspect') AND node_id IS NULL) AS ready,
                count(*) FILTER (WHERE node_id IS NOT NULL) AS claimed,
                now() - min(run_at) FILTER (WHERE state IN ('ready', 'suspect') AND node_id IS NULL) AS oldest
            FROM trax.work_queue GROUP BY train");
        let empty = |train: String| QueueStatus {
            waiting: 0,
            ready: 0,
            in_progress: 0,
            oldest_ready: None,
            is_paused: gates.get(&train).is_some_and(|gate| gate.is_paused),
            is_remote: gates.get(&train).is_some_and(|gate| gate.limits.is_remote),
            worker_nodes: nodes
                .iter()
                .filter(|node| node.worker_count > 0 && node.trains.contains(&train))
                .count(),
            train,
        };
        let status = |row: &mut Row| {
            Ok(QueueStatus {
                waiting: row.take("waiting")?,
                ready: row.take("ready")?,
                in_progress: row.take("claimed")?,
                oldest_ready: row.take("oldest")?,
                ..empty(row.take("train")?)
            })
        };
        let mut queues = self.fetch_as(Workload::General, statement, status).await?;
        queues.extend(
            gates.iter().filter(|(_, gate)| gate.is_paused).map(|(train, _)| empty(train.clone())),
        );
        queues.sort_by(|one, other| one.train.cmp(&other.train));
        queues.dedup_by(|later, first| later.train == first.train);
        Ok(queues)
    }
}

pub(crate) fn read_host(row: &mut Row) -> Result<Option<Host>, StoreError> {
    let Some(name) = row.take("host_name")? else { return Ok(None) };
    let (environment, instance_id) = (row.take("host_environment")?, row.take("host_instance_id")?);
    Ok(Some(Host {
        name,
        environment,
        instance_id,
        labels: row.take_json("host_labels")?.unwrap_or_default(),
    }))
}
