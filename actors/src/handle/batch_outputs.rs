//! Reads a batch's outputs in pages.

use std::fmt;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use trax_engine::__internal::check;
use trax_engine::__internal::store::BatchOutput;
use trax_engine::{BatchId, Error, ExecutionId, JobId, Train};

use super::Trax;

/// The outputs of a batch's completed jobs. Get them from [`Trax::batch_outputs`].
pub struct BatchOutputs<Output> {
    trax: Trax,
    batch: BatchId,
    after: ExecutionId,
    /// How many of the completed jobs have yet to be read.
    unread: u64,
    output: PhantomData<fn() -> Output>,
}

impl Trax {
    /// The outputs of a finished batch of train `T`, which was queued with `save_outputs`.
    pub async fn batch_outputs<T: Train>(
        &self,
        id: BatchId,
    ) -> Result<BatchOutputs<T::Output>, Error> {
        let batch = self.batch(id).await?;
        let batch =
            batch.ok_or_else(|| Error::invalid_option("batch", "there is none with this id"))?;
        check::require(batch.train == T::NAME, "batch", &format!("its train is {}", batch.train))?;
        check::require(batch.finished_at.is_some(), "batch", "it has not finished")?;
        Ok(BatchOutputs {
            trax: self.clone(),
            batch: id,
            after: 0.into(),
            unread: batch.completed,
            output: PhantomData,
        })
    }
}

impl<Output: DeserializeOwned> BatchOutputs<Output> {
    /// Up to 1,000 outputs or about 4 MiB, each with its job, or `None` after the last.
    ///
    /// It fails rather than leave one out: if an output was not saved, or retention has deleted it.
    pub async fn next_page(&mut self) -> Result<Option<Vec<(JobId, Output)>>, Error> {
        let (batch, after) = (self.batch, self.after);
        let page =
            self.trax.call(async move |store| Ok(store.batch_outputs(batch, after).await?)).await?;
        let Some(last) = page.last().map(|last| last.job.execution_id) else {
            check::require(self.unread == 0, "batch", "retention has deleted some of its outputs")?;
            return Ok(None);
        };
        let outputs = page.into_iter().map(BatchOutput::decode).collect::<Result<Vec<_>, _>>()?;
        (self.after, self.unread) = (last, self.unread.saturating_sub(outputs.len() as u64));
        Ok(Some(outputs))
    }
}

impl<Output> fmt::Debug for BatchOutputs<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BatchOutputs").field("batch", &self.batch).finish_non_exhaustive()
    }
}
