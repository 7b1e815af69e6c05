//! Checks this process's trains against the jobs that have stored steps.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::runtime::Handle;
use trax_engine::__internal::store::{Among, Sample, Shape, Store};
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::StoreError;
use trax_engine::workflow::{Lack, Mismatch};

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
                .judge(&shape, |train, job| train.chain.lacks(&job.records, job.is_unwinding))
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
        let obstacles = self.judge(shape, |train, job| {
            train.chain.obstacle(&job.records, job.is_unwinding).into_iter().collect()
        });
        Ok(obstacles.await?.is_empty())
    }

    /// Finds nothing wrong with a job whose train this process does not know.
    async fn judge(
        &self,
        shape: &Shape,
        judge: fn(&TrainEntry, &Sample) -> BTreeSet<Lack>,
    ) -> Result<BTreeSet<Lack>, StoreError> {
        let Some(train) = self.registry.get(&shape.train).cloned() else {
            return Ok(BTreeSet::new());
        };
        let Some(job) = self.store.sample_of(shape).await? else { return Ok(BTreeSet::new()) };
        let lacks = async move {
            let mut lacks = judge(&train, &job);
            lacks.extend(
                job.input.filter(|json| train.input.decode(json).is_err()).map(|_| Lack::Input),
            );
            lacks
        };
        self.user.spawn(lacks).await.map_err(StoreError::unavailable)
    }
}
