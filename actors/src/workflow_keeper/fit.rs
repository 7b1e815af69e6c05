//! Checks this process's trains against the jobs that have stored steps.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::runtime::Handle;
use trax_engine::__internal::steps::Records;
use trax_engine::__internal::store::{Among, Shape, Store};
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::StoreError;
use trax_engine::workflow::Mismatch;

pub(crate) struct Fit {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) registry: Arc<Registry>,
    /// The check decodes stored values, which is user code.
    pub(crate) user: Handle,
}

impl Fit {
    /// It looks at one job of each shape, so it costs little however many jobs there are.
    pub(crate) async fn mismatches(&self) -> Result<Vec<Mismatch>, StoreError> {
        let (mut counts, mut last) = (BTreeMap::new(), None);
        while let Some(shape) = self.store.next_shape(Among::All, last.as_ref()).await? {
            let lacks = self
                .judge(&shape, |train, records, is_unwinding| {
                    train.chain.lacks(records, is_unwinding)
                })
                .await?;
            let jobs = if lacks.is_empty() { 0 } else { self.store.count_shape(&shape).await? };
            for lack in lacks {
                *counts.entry((shape.train.clone(), lack)).or_default() += jobs;
            }
            last = Some(shape);
        }
        Ok(counts
            .into_iter()
            .map(|((train, lack), jobs)| Mismatch::new(train, lack, jobs))
            .collect())
    }

    pub(super) async fn can_go_on(&self, shape: &Shape) -> Result<bool, StoreError> {
        let obstacle = self.judge(shape, |train, records, is_unwinding| {
            train.chain.obstacle(records, is_unwinding)
        });
        Ok(obstacle.await?.is_none())
    }

    /// Finds nothing wrong with a job whose train this process does not know.
    async fn judge<T: Default + Send + 'static>(
        &self,
        shape: &Shape,
        judge: fn(&TrainEntry, &Records, bool) -> T,
    ) -> Result<T, StoreError> {
        let Some(train) = self.registry.get(&shape.train).cloned() else { return Ok(T::default()) };
        let Some((records, is_unwinding)) = self.store.sample_of(shape).await? else {
            return Ok(T::default());
        };
        self.user
            .spawn(async move { judge(&train, &records, is_unwinding) })
            .await
            .map_err(StoreError::unavailable)
    }
}
