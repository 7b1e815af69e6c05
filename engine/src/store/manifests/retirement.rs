//! Retires a builder's manifests once no live scheduler declares them.

use chrono::{DateTime, Utc};

use crate::error::StoreError;
use crate::model::ids::{ManifestId, NodeId};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, chunks, sql};

/// The state of a scheduler that has not ended. While no scheduler's state changes, there is nothing to reconcile.
#[derive(PartialEq, Eq)]
pub struct Presence {
    node: NodeId,
    is_silent: bool,
    resumed_at: Option<DateTime<Utc>>,
}

impl dyn Store {
    /// The schedulers that have not ended, oldest first, to compare with the result of the previous call.
    pub async fn schedulers(&self) -> Result<Vec<Presence>, StoreError> {
        let statement = sql("
            SELECT id, heartbeat_at + visibility_timeout < now() AS is_silent, resumed_at FROM trax.node
            WHERE ended_at IS NULL AND fingerprint IS NOT NULL ORDER BY id");
        let read = |row: &mut Row| {
            Ok(Presence {
                node: row.take("id")?,
                is_silent: row.take("is_silent")?,
                resumed_at: row.take("resumed_at")?,
            })
        };
        self.fetch_as(Workload::Queue, statement, read).await
    }

    /// When a version of the code other than `node`'s last lost its final scheduler. `None` unless that was after
    /// `since`, which defaults to `node`'s start.
    pub async fn last_exit_of_other_code(
        &self,
        node: NodeId,
        since: Option<DateTime<Utc>>,
    ) -> Result<Option<DateTime<Utc>>, StoreError> {
        let statement = sql("
            SELECT gone.ended_at FROM trax.node AS own CROSS JOIN trax.node AS gone
            WHERE own.id = $1 AND gone.ended_at > coalesce($2, own.started_at) AND gone.digest <> own.digest
                AND NOT EXISTS (SELECT 1 FROM trax.node WHERE ended_at IS NULL AND digest = gone.digest)
            ORDER BY gone.ended_at DESC LIMIT 1");
        Ok(self
            .fetch_as(Workload::Queue, statement.bind(node).bind(since), |row| row.take("ended_at"))
            .await?
            .pop())
    }

    /// Retires or restores manifests, and the builder's global limit, by what the live schedulers declare.
    pub async fn reconcile_declarations(&self) -> Result<(), StoreError> {
        let mut tx = self.locked(Lock::Schedule).await?;
        reconcile(&mut tx).await?;
        tx.commit().await
    }
}

/// Notes what a starting scheduler declares.
pub(super) async fn record(
    tx: &mut Session,
    fingerprint: i64,
    manifests: &[ManifestId],
    max_active_jobs: Option<u32>,
) -> Result<(), StoreError> {
    for chunk in chunks(manifests, |_| 0) {
        let statement = sql("
            INSERT INTO trax.manifest_declaration (fingerprint, manifest_id)
            SELECT $1, manifest FROM {given} AS o WHERE true ON CONFLICT DO NOTHING");
        tx.execute(statement.bind(fingerprint).given(Rows::of(chunk).column("manifest", |id| *id)))
            .await?;
    }
    let limit = sql("
        UPDATE trax.setting SET max_active_jobs = $1, declared_max_active_jobs = $1, is_limit_lapsed = false
        WHERE $1 IS NOT NULL AND declared_max_active_jobs IS DISTINCT FROM $1");
    tx.execute(limit.bind(max_active_jobs)).await?;
    reconcile(tx).await
}

/// Retires manifests and brings them back. What a dead scheduler declared is remembered for a day, in case it was only
/// frozen and registers again.
async fn reconcile(tx: &mut Session) -> Result<(), StoreError> {
    let statements = [
        "UPDATE trax.manifest AS m SET is_retired = NOT is_retired, look_at = now()
        WHERE is_declared AND is_retired = EXISTS (
            SELECT 1 FROM trax.manifest_declaration WHERE manifest_id = m.id
                AND fingerprint = ANY(ARRAY(SELECT fingerprint FROM trax.node
                    WHERE ended_at IS NULL AND heartbeat_at + visibility_timeout >= now() AND fingerprint IS NOT NULL)))",
        // An operator's limit stays. A limit that only the code set lapses when no node declares
        // one, and returns when one does.
        "UPDATE trax.setting SET max_active_jobs = NULL, is_limit_lapsed = true
        WHERE max_active_jobs = declared_max_active_jobs AND NOT is_limit_lapsed
            AND NOT EXISTS (SELECT 1 FROM trax.node WHERE ended_at IS NULL AND max_active_jobs IS NOT NULL)",
        "UPDATE trax.setting SET max_active_jobs = coalesce(max_active_jobs, declared_max_active_jobs), is_limit_lapsed = false
        WHERE is_limit_lapsed AND EXISTS (SELECT 1 FROM trax.node WHERE ended_at IS NULL AND max_active_jobs IS NOT NULL)",
    ];
    for text in statements {
        tx.execute(sql(text)).await?;
    }
    let forget = sql("
        DELETE FROM trax.manifest_declaration WHERE NOT (fingerprint = ANY(ARRAY(
            SELECT DISTINCT fingerprint FROM trax.node
            WHERE fingerprint IS NOT NULL AND (ended_at IS NULL OR ended_at + $1 > now()))))");
    tx.execute(forget.bind(std::time::Duration::from_secs(24 * 60 * 60))).await
}
