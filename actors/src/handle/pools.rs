//! Resizes worker pools.

use std::collections::BTreeMap;

use trax_engine::__internal::check;
use trax_engine::__internal::store::Wakeup;
use trax_engine::Error;

use super::Trax;
use crate::node::pools::check_named;

/// Worker pools.
impl Trax {
    /// Gives a pool this many workers in each process that serves it, at once and across restarts. `None` goes back to
    /// what the builders say. Jobs that are running go on.
    pub async fn resize_pool(
        &self,
        name: &str,
        worker_count: impl Into<Option<usize>>,
    ) -> Result<(), Error> {
        check_named(&self.parts().registry, name)?;
        let count =
            worker_count.into().map(|count| check::count("workerCount", count)).transpose()?;
        let name = name.to_owned();
        self.change(&[Wakeup::Settings], async move |store| {
            Ok(store.resize_pool(&name, count).await?)
        })
        .await
    }

    /// The worker count of each pool that has been [resized](Self::resize_pool), by name.
    pub async fn resized_pools(&self) -> Result<BTreeMap<String, usize>, Error> {
        self.call(async move |store| Ok(store.pool_sizes().await?)).await
    }
}
