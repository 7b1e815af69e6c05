//! Reads and changes the cluster's settings.

use crate::error::{Error, StoreError};
use crate::records::settings::ClusterSettings;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::sql::{Row, sql};

/// The columns are named, because a cached `SELECT *` would break when a migration adds one.
const SELECT: &str = "
    SELECT is_paused, max_active_jobs, polling_interval, manifest_polling_interval, retry_delay, timeout, effects
    FROM trax.setting WHERE id = 1";

impl dyn Store {
    /// The cluster's settings as they are stored now. Nothing is cached here.
    pub async fn settings(&self) -> Result<ClusterSettings, StoreError> {
        Ok(self.fetch_as(Workload::Queue, sql(SELECT), read).await?.pop().unwrap_or_default())
    }

    /// Writes the fields in which `new` differs from `old`, so that operators who change different
    /// ones do not undo each other.
    pub async fn change_settings(
        &self,
        old: ClusterSettings,
        new: ClusterSettings,
    ) -> Result<ClusterSettings, Error> {
        fn pick<T: PartialEq>(old: T, new: T, current: T) -> T {
            if old == new { current } else { new }
        }

        new.check()?;
        let mut tx = self.locked(Lock::Schedule).await?;
        tx.lock(Lock::Admission).await?;
        let current = read(&mut tx.fetch_one(sql(SELECT)).await?)?;
        let update = sql("
            UPDATE trax.setting SET is_paused = $1, max_active_jobs = $2, polling_interval = $3,
                manifest_polling_interval = $4, retry_delay = $5, timeout = $6, effects = $7
            RETURNING *")
        .bind(pick(old.is_paused, new.is_paused, current.is_paused))
        .bind(pick(old.max_active_jobs, new.max_active_jobs, current.max_active_jobs))
        .bind(pick(old.polling_interval, new.polling_interval, current.polling_interval))
        .bind(pick(
            old.manifest_polling_interval,
            new.manifest_polling_interval,
            current.manifest_polling_interval,
        ))
        .bind(pick(old.retry_delay, new.retry_delay, current.retry_delay))
        .bind(pick(old.timeout, new.timeout, current.timeout))
        .bind(serde_json::to_string(&pick(old.effects, new.effects, current.effects)).ok());
        let changed = read(&mut tx.fetch_one(update).await?)?;
        tx.commit().await?;
        Ok(changed)
    }
}

fn read(row: &mut Row) -> Result<ClusterSettings, StoreError> {
    Ok(ClusterSettings {
        is_paused: row.take("is_paused")?,
        max_active_jobs: row.take("max_active_jobs")?,
        polling_interval: row.take("polling_interval")?,
        manifest_polling_interval: row.take("manifest_polling_interval")?,
        retry_delay: row.take("retry_delay")?,
        timeout: row.take("timeout")?,
        effects: row.take_json("effects")?.unwrap_or_default(),
    })
}
