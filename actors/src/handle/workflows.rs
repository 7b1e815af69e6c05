//! Sends signals to workflows, looks at them, and checks the code against them.

use std::sync::Arc;

use serde_json::Value;
use trax_engine::__internal::store::Undos;
use trax_engine::workflow::{Addressee, Mismatch, Signal, SignalRequest, WorkflowStatus};
use trax_engine::{Error, JobId};

use super::Trax;
use crate::workflow_keeper::fit::Fit;

/// Workflows.
impl Trax {
    /// Sends a signal to a job: by its id, or by [`Addressee::key`]. One that comes before the job waits for it is kept.
    pub fn signal<S: Signal>(&self, to: impl Into<Addressee>, signal: S) -> SignalRequest {
        self.requests().signal(to.into(), S::NAME.to_owned(), &signal)
    }

    /// [`signal`](Self::signal), by the signal's name and with JSON.
    pub fn signal_by_name(
        &self,
        to: impl Into<Addressee>,
        signal: impl Into<String>,
        payload: Value,
    ) -> SignalRequest {
        self.requests().signal(to.into(), signal.into(), &payload)
    }

    /// [Cancels](Self::cancel) a job and its children without the undos that have yet to run. It also ends a job that is
    /// being undone, or that no code fits.
    pub async fn cancel_without_undo(&self, job: JobId) -> Result<bool, Error> {
        let recorder = Arc::clone(&self.parts().recorder);
        self.call(async move |_| Ok(recorder.cancel_jobs_with(&[job], Undos::Skip).await? > 0))
            .await
    }

    /// What a workflow's job has stored and undone. `None` unless it is unfinished or an open dead letter.
    ///
    /// Its latest [`Execution`](trax_engine::Execution) says where it waits.
    pub async fn workflow(&self, job: JobId) -> Result<Option<WorkflowStatus>, Error> {
        self.call(async move |store| Ok(store.workflow_status(job).await?)).await
    }

    /// All that unfinished jobs and dead letters need, and this process's trains lack. Start-up logs the same.
    pub async fn check_workflows(&self) -> Result<Vec<Mismatch>, Error> {
        let (registry, user) = (Arc::clone(&self.parts().registry), self.parts().user.clone());
        self.call(async move |store| Ok(Fit { store, registry, user }.mismatches().await?)).await
    }

    /// The job that a signal would go to, and the name of its train.
    #[doc(hidden)]
    pub async fn __addressee(&self, to: Addressee) -> Result<(JobId, String), Error> {
        self.call(async move |store| store.addressee(&to).await).await
    }
}
