//! Inserts the jobs of concurrent callers together.

use std::sync::Arc;

use trax_engine::__internal::job::NewJob;
use trax_engine::__internal::store::Store;
use trax_engine::{Error, ExecutionId, StoreError};

use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::children::Children;

type Inserted = Result<Vec<ExecutionId>, StoreError>;

pub(crate) struct JobWriter(Batcher<Vec<NewJob>, Inserted>);

impl JobWriter {
    pub(crate) fn new(store: Arc<dyn Store>, children: &mut Children) -> Self {
        Self(Batcher::new(
            "job writer",
            children,
            Batches::LARGE.overlapping_at(1),
            move |callers| write(Arc::clone(&store), callers),
        ))
    }

    /// All or none. It is not repeated after an error, which could queue the jobs twice.
    pub(crate) async fn insert(&self, jobs: Vec<NewJob>) -> Result<Vec<ExecutionId>, Error> {
        Ok(self.0.submit(jobs).await.ok_or(Error::Stopped)??)
    }
}

async fn write(store: Arc<dyn Store>, callers: Vec<Vec<NewJob>>) -> Vec<Inserted> {
    match store.enqueue(&callers.iter().flatten().collect::<Vec<_>>()).await {
        Ok(ids) => {
            let mut ids = ids.into_iter();
            callers.iter().map(|jobs| Ok(ids.by_ref().take(jobs.len()).collect())).collect()
        }
        Err(error) if error.is_rejection() && callers.len() > 1 => {
            write_apart(&store, &callers).await
        }
        Err(error) => vec![Err(error); callers.len()],
    }
}

/// So that only the caller whose data was rejected hears of it.
async fn write_apart(store: &Arc<dyn Store>, callers: &[Vec<NewJob>]) -> Vec<Inserted> {
    let mut results = Vec::with_capacity(callers.len());
    for jobs in callers {
        results.push(store.enqueue(&jobs.iter().collect::<Vec<_>>()).await);
    }
    results
}
