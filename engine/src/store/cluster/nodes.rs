//! Processes register, beat, and end or are found dead.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::decide::silence::Outage;
use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::options::limits::TrainLimits;
use crate::records::host::Host;
use crate::records::node::Node;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::session::within;
use crate::store::driver::sql::{Row, Rows, sql};
use crate::store::queue::held::IS_OWN_NODE;

/// What a process says about itself when it registers.
#[derive(Clone, Debug)]
pub struct NewNode {
    /// Shown with every execution that the node runs.
    pub host: Host,
    /// The names of the trains that the process knows.
    pub trains: Vec<String>,
    /// The limits that the process declares, by train. A train without limits has no entry.
    pub limits: BTreeMap<&'static str, TrainLimits>,
    /// For each train whose keys take turns, the name and the size of its worker pool here.
    pub train_pools: BTreeMap<String, (String, usize)>,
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

/// What became of a heartbeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    /// The lease is renewed, and the node has made this many beats.
    Renewed(i64),
    /// The node was ended, and so has lost its jobs.
    Ended,
    /// The database has gone back in time, by a restore or a failover, and lacks what the node has written.
    Forgotten,
}

impl dyn Store {
    /// Stores a new node, whose lease starts now. A process that was ended registers again under a new id.
    pub async fn register(&self, node: &NewNode) -> Result<NodeId, StoreError> {
        let statement = sql("
            INSERT INTO trax.node (host_name, host_environment, host_instance_id, host_labels, trains,
                worker_count, is_scheduler, visibility_timeout, fingerprint, max_active_jobs, digest, train_limits,
                is_runner, train_pools, started_at, heartbeat_at, token)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, now(), now(), {token})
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
        .bind(node.is_runner)
        .bind(serde_json::to_string(&node.train_pools).map_err(StoreError::rejected)?);
        let id = self.fetch_as(Workload::Heartbeat, statement, |row| row.take("id")).await?.pop();
        id.ok_or_else(|| StoreError::unavailable("the node was not stored"))
    }

    /// Renews the lease of a node that is known to have made so many `beats`.
    pub async fn heartbeat(
        &self,
        node: NodeId,
        beats: i64,
        patience: Duration,
    ) -> Result<Beat, StoreError> {
        let renew = sql(format!("
            UPDATE trax.node SET heartbeat_at = now(), beats = beats + 1,
                resumed_at = CASE WHEN heartbeat_at + visibility_timeout / 2 < now() THEN now() ELSE resumed_at END
            WHERE {IS_OWN_NODE} AND beats >= $2 AND ended_at IS NULL
            RETURNING beats"));
        let renewed = self
            .fetch_as(Workload::Heartbeat, renew.bind(node).bind(beats), |row| row.take("beats"));
        if let Some(beats) = within(patience, renewed).await?.pop() {
            return Ok(Beat::Renewed(beats));
        }
        let known = sql(format!("SELECT id FROM trax.node WHERE {IS_OWN_NODE} AND beats >= $2"));
        let known =
            within(patience, self.fetch(Workload::Heartbeat, known.bind(node).bind(beats))).await?;
        Ok(if known.is_empty() { Beat::Forgotten } else { Beat::Ended })
    }

    /// Ends a node of this process, so that it can claim nothing more. Unless it `holds_nothing`, the leader then
    /// searches the queue for its jobs.
    pub async fn end_node(&self, node: NodeId, holds_nothing: bool) -> Result<(), StoreError> {
        let statement = sql(format!(
            "UPDATE trax.node SET ended_at = now(), is_recovered = $2 WHERE {IS_OWN_NODE} AND ended_at IS NULL"
        ));
        self.fetch(Workload::Heartbeat, statement.bind(node).bind(holds_nothing)).await.map(drop)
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
    /// Silence only counts while the database could be reached, so the `outages` that `witness` has seen are left out.
    /// The nodes also get time to reconnect: after an outage, a restart of the server or a gap in the witness's own
    /// heartbeats. So they do after the witness's start, since it cannot know of an earlier outage.
    pub async fn expire_nodes(
        &self,
        witness: NodeId,
        outages: &[Outage],
    ) -> Result<Vec<(NodeId, bool)>, StoreError> {
        let statement = sql("
            UPDATE trax.node AS silent SET ended_at = now()
            WHERE ended_at IS NULL AND heartbeat_at + visibility_timeout < now()
                AND heartbeat_at + visibility_timeout + coalesce(
                    (SELECT sum(o.length) FROM {given} AS o WHERE now() - o.ago > silent.heartbeat_at), $2) < now()
                AND NOT EXISTS (SELECT 1 FROM {given} AS o WHERE o.ago < silent.visibility_timeout / 3)
                AND pg_postmaster_start_time() + visibility_timeout / 3 < now()
                AND EXISTS (
                    SELECT 1 FROM trax.node AS witness
                    WHERE witness.id = $1 AND witness.heartbeat_at + witness.visibility_timeout / 2 >= now()
                        AND witness.started_at + silent.visibility_timeout / 2 < now()
                        AND (witness.resumed_at IS NULL OR witness.resumed_at + silent.visibility_timeout / 3 < now()))
            RETURNING id, is_runner");
        let outages = Rows::of(outages)
            .column("ago", |outage| outage.ended.elapsed())
            .column("length", |outage| outage.length);
        let statement = statement.bind(witness).bind(Duration::ZERO).given(outages);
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
