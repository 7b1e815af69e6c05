//! Finds what is wrong with the cluster. Each check reads a few index entries, so a probe may ask often.

use std::time::Duration;

use crate::error::StoreError;
use crate::model::ids::NodeId;
use crate::records::health::{HealthReason, HealthReasonKind};
use crate::store::admission::placement::IS_READY;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};
use crate::store::queue::held::IS_OWN_NODE;

/// The most reasons of one kind.
const MAX_REASONS: usize = 20;
/// The most trains, and the most lanes, whose first jobs are looked at.
const MAX_FRONTS: usize = 500;
/// A deploy may leave a train without a worker for this long.
const WORKER_GRACE: Duration = Duration::from_secs(10);

impl dyn Store {
    /// The reasons that the database shows. That includes the troubles of every live node but `own`.
    pub async fn health_reasons(
        &self,
        own: Option<NodeId>,
    ) -> Result<Vec<HealthReason>, StoreError> {
        let health = self.health().await?;
        let mut reasons: Vec<_> = health.reasons().collect();
        if health.open_dead_letters > 0 {
            reasons.extend(self.stopped_schedules().await?);
        }
        reasons.extend(self.troubles_of_nodes(own).await?);
        reasons.extend(self.trains_without_workers().await?);
        reasons.extend(self.jobs_without_code().await?);
        reasons.extend(self.reasons_of_the_server().await?);
        Ok(reasons)
    }

    /// Tells the other processes what keeps this one from its work.
    pub async fn report_troubles(
        &self,
        node: NodeId,
        troubles: &[HealthReason],
    ) -> Result<(), StoreError> {
        let json = serde_json::to_string(troubles).map_err(StoreError::rejected)?;
        let statement = sql(format!("UPDATE trax.node SET troubles = $2 WHERE {IS_OWN_NODE}"));
        let json = Some(json).filter(|_| !troubles.is_empty());
        self.fetch(Workload::General, statement.bind(node).bind(json)).await.map(drop)
    }

    async fn troubles_of_nodes(
        &self,
        own: Option<NodeId>,
    ) -> Result<Vec<HealthReason>, StoreError> {
        let statement = sql("
            SELECT host_instance_id, troubles FROM trax.node
            WHERE ended_at IS NULL AND heartbeat_at + visibility_timeout >= now() AND troubles IS NOT NULL AND {filter}");
        let read = |row: &mut Row| {
            let process: String = row.take("host_instance_id")?;
            let troubles: Vec<HealthReason> = row.take_json("troubles")?.unwrap_or_default();
            Ok(troubles.into_iter().map(move |reason| HealthReason {
                subject: format!("{} in {process}", reason.subject),
                ..reason
            }))
        };
        let nodes = self.fetch_as(Workload::Lookup, statement.filter("id <> ?", own), read).await?;
        Ok(nodes.into_iter().flatten().take(MAX_REASONS).collect())
    }

    async fn stopped_schedules(&self) -> Result<Vec<HealthReason>, StoreError> {
        let statement = sql("
            SELECT DISTINCT m.external_id FROM (
                SELECT manifest_id FROM trax.dead_letter
                WHERE status = 'awaiting_intervention' AND manifest_id IS NOT NULL ORDER BY manifest_id LIMIT $1) AS d
            CROSS JOIN trax.manifest AS m
            WHERE m.id = d.manifest_id AND m.is_enabled AND NOT m.is_retired AND NOT m.ignores_dead_letters
                AND m.kind IN ('cron', 'interval', 'dependent')
            ORDER BY m.external_id LIMIT $2");
        let read = |row: &mut Row| {
            let subject = format!("manifest {}", row.take::<String>("external_id")?);
            Ok(HealthReason::new(
                HealthReasonKind::StoppedSchedule,
                subject,
                "it does not fire while its dead letter is open",
            ))
        };
        self.fetch_as(Workload::Lookup, statement.bind(MAX_FRONTS).bind(MAX_REASONS), read).await
    }

    async fn jobs_without_code(&self) -> Result<Vec<HealthReason>, StoreError> {
        let statement = sql("
            SELECT train, min(name) AS lack FROM (
                SELECT train, name, since FROM trax.workflow WHERE awaits = 'code' ORDER BY shape, train LIMIT $1) AS jobs
            WHERE since + $2 < now() GROUP BY train ORDER BY train LIMIT $3");
        let read = |row: &mut Row| {
            let (subject, lack) =
                (format!("train {}", row.take::<String>("train")?), row.take::<String>("lack")?);
            Ok(HealthReason::new(
                HealthReasonKind::MismatchedCode,
                subject,
                format_args!("jobs wait, because {lack}"),
            ))
        };
        self.fetch_as(
            Workload::Lookup,
            statement.bind(MAX_FRONTS).bind(WORKER_GRACE).bind(MAX_REASONS),
            read,
        )
        .await
    }

    async fn trains_without_workers(&self) -> Result<Vec<HealthReason>, StoreError> {
        let ready = |is_exempt| format!("{IS_READY} AND is_exempt = {is_exempt}");
        let statement = sql(format!(
            "WITH RECURSIVE {}, {}, {}
            SELECT DISTINCT train FROM trax.work_queue
            WHERE id = ANY(ARRAY(SELECT id FROM counted UNION ALL SELECT id FROM exempt UNION ALL SELECT id FROM gated))
                AND node_id IS NULL AND run_at + $2 < now()
                AND NOT (train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_remote OR is_paused)))
            ORDER BY train",
            fronts("counted", "train", &ready(false)),
            fronts("exempt", "train", &ready(true)),
            fronts("gated", "lane", "state = 'gated'"),
        ));
        let statement =
            statement.within("SELECT train FROM (", ") AS due").bind(MAX_FRONTS).bind(WORKER_GRACE);
        let mut trains: Vec<String> =
            self.fetch_as(Workload::Lookup, statement, |row| row.take("train")).await?;
        if !trains.is_empty() {
            let nodes = self.nodes().await?;
            trains.retain(|train| {
                !nodes.iter().any(|node| node.worker_count > 0 && node.trains.contains(train))
            });
        }
        let reason = |train| {
            HealthReason::new(
                HealthReasonKind::NoWorker,
                format!("train {train}"),
                "it has jobs that are due, and no worker",
            )
        };
        Ok(trains.into_iter().take(MAX_REASONS).map(reason).collect())
    }
}

/// A table with the first job of each of up to `$1` values of `column`. It jumps from value to value in an index.
fn fronts(name: &str, column: &str, condition: &str) -> String {
    let first = |after: &str| {
        format!(
            "(SELECT id FROM trax.work_queue WHERE {condition} AND {column} > {after}
            ORDER BY {column}, group_priority DESC, priority DESC, id LIMIT 1)"
        )
    };
    let previous = format!("(SELECT {column} FROM trax.work_queue WHERE id = {name}.id)");
    format!(
        "{name} (id, number) AS (SELECT {}, 1 UNION ALL SELECT {}, number + 1 FROM {name} WHERE id IS NOT NULL AND number < $1)",
        first("''"),
        first(&previous)
    )
}
