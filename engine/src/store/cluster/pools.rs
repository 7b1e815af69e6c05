//! Reads and changes the sizes that operators have given to worker pools.

use std::collections::BTreeMap;

use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

impl dyn Store {
    /// The worker count of each pool that has been resized, by name.
    pub async fn pool_sizes(&self) -> Result<BTreeMap<String, usize>, StoreError> {
        let statement = sql("SELECT name, worker_count FROM trax.worker_pool ORDER BY name");
        let read = |row: &mut Row| Ok((row.take("name")?, row.take("worker_count")?));
        Ok(self.fetch_as(Workload::Queue, statement, read).await?.into_iter().collect())
    }

    /// With `None`, the pool has the size that each process's builder says.
    pub async fn resize_pool(
        &self,
        name: &str,
        worker_count: Option<usize>,
    ) -> Result<(), StoreError> {
        let statement = match worker_count {
            Some(count) => sql("
                INSERT INTO trax.worker_pool (name, worker_count) VALUES ($1, $2)
                ON CONFLICT (name) DO UPDATE SET worker_count = excluded.worker_count")
            .bind(name)
            .bind(count),
            None => sql("DELETE FROM trax.worker_pool WHERE name = $1").bind(name),
        };
        self.fetch(Workload::General, statement).await.map(drop)
    }
}
