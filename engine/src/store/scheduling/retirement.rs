//! What a builder declared lasts while a live scheduler declares it.

use super::lock::Lock;
use crate::error::StoreError;
use crate::ids::ManifestId;
use crate::store::contract::{Lane, Store};
use crate::store::session::Session;
use crate::store::sql::{Rows, chunks, sql};

impl dyn Store {
    /// What the live schedulers declare. While this stays the same there is nothing to reconcile.
    pub async fn live_declarations(&self) -> Result<Vec<(i64, bool)>, StoreError> {
        let statement = sql("
            SELECT DISTINCT fingerprint, max_active_jobs IS NOT NULL AS limits FROM trax.node
            WHERE ended_at IS NULL AND fingerprint IS NOT NULL ORDER BY 1, 2");
        self.fetch_as(Lane::Queue, statement, |row| {
            Ok((row.take("fingerprint")?, row.take("limits")?))
        })
        .await
    }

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
        UPDATE trax.setting SET max_active_jobs = $1, declared_max_active_jobs = $1
        WHERE $1 IS NOT NULL AND declared_max_active_jobs IS DISTINCT FROM $1");
    tx.execute(limit.bind(max_active_jobs)).await?;
    reconcile(tx).await
}

/// Retires manifests and brings them back. What dead schedulers declared is kept for a day, for
/// one that was only frozen and registers anew.
async fn reconcile(tx: &mut Session) -> Result<(), StoreError> {
    let statements = [
        "UPDATE trax.manifest AS m SET is_retired = NOT is_retired, look_at = now()
        WHERE is_declared AND is_retired = EXISTS (
            SELECT 1 FROM trax.manifest_declaration WHERE manifest_id = m.id
                AND fingerprint = ANY(ARRAY(SELECT fingerprint FROM trax.node WHERE ended_at IS NULL AND fingerprint IS NOT NULL)))",
        // An operator's limit stays. One that only the code set goes with the code.
        "UPDATE trax.setting SET declared_max_active_jobs = NULL,
            max_active_jobs = CASE WHEN max_active_jobs <> declared_max_active_jobs THEN max_active_jobs END
        WHERE declared_max_active_jobs IS NOT NULL
            AND NOT EXISTS (SELECT 1 FROM trax.node WHERE ended_at IS NULL AND max_active_jobs IS NOT NULL)",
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
