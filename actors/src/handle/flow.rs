//! Pauses trains, hastens jobs, and follows batches.

use std::sync::Arc;

use trax_engine::__internal::store::Wakeup;
use trax_engine::__internal::text::bounded;
use trax_engine::{Batch, BatchFilter, BatchId, Error, JobId};

use super::Trax;

/// Pausing.
impl Trax {
    /// Keeps a train's queued jobs from starting, in every process and across restarts. Running
    /// jobs and direct runs go on, and a job that a worker had just claimed may still start.
    pub async fn pause(&self, train: &str) -> Result<(), Error> {
        self.set_paused(bounded(train, 200), true).await
    }

    /// Undoes [`pause`](Self::pause).
    pub async fn resume(&self, train: &str) -> Result<(), Error> {
        self.set_paused(bounded(train, 200), false).await
    }

    async fn set_paused(&self, train: String, is_paused: bool) -> Result<(), Error> {
        let change = self.change(&[Wakeup::Waiting], async move |store| {
            // A misspelt name must not look like a pause.
            let is_known = store.nodes().await?.iter().any(|node| node.trains.contains(&train))
                || store.queues().await?.iter().any(|queue| queue.train == train);
            if !is_known {
                return Err(Error::unknown_train(train));
            }
            Ok(store.pause_train(&train, is_paused).await?)
        });
        change.await
    }
}

/// Hastening.
impl Trax {
    /// Ends the wait of a job that is delayed, snoozed or to be retried. False if it waits for none of those.
    ///
    /// Limits and pauses still hold, and so does a workflow's `sleep`.
    pub async fn run_now(&self, job: JobId) -> Result<bool, Error> {
        let wakes = &[Wakeup::Waiting, Wakeup::Workflow];
        self.change(wakes, async move |store| Ok(store.make_due(job).await?)).await
    }
}

/// Batches.
impl Trax {
    /// One batch, with its counts so far.
    pub async fn batch(&self, id: BatchId) -> Result<Option<Batch>, Error> {
        self.call(async move |store| Ok(store.batch(id).await?)).await
    }

    /// A page of batches, newest first.
    pub async fn batches(&self, filter: BatchFilter) -> Result<Vec<Batch>, Error> {
        self.call(async move |store| store.batches(&filter).await).await
    }

    /// How many batches match, whatever the filter's page.
    pub async fn count_batches(&self, filter: BatchFilter) -> Result<u64, Error> {
        self.call(async move |store| Ok(store.count_batches(&filter).await?)).await
    }

    /// Cancels a batch's unfinished jobs, and says how many. Its follow-up still runs.
    pub async fn cancel_batch(&self, id: BatchId) -> Result<usize, Error> {
        let recorder = Arc::clone(&self.parts().recorder);
        self.call(async move |store| {
            Ok(recorder.cancel_jobs(&store.unfinished_jobs_of_batch(id).await?).await?)
        })
        .await
    }
}
