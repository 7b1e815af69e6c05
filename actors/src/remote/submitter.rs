//! How a request reaches a runner.

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use trax_engine::__internal::text::bounded;
use trax_engine::BoxError;

use super::error::RunnerError;
use super::wire::{RemoteJobRequest, RemoteRunRequest, RemoteRunResponse};

pub(crate) const MAX_REASON_BYTES: usize = 8192;

/// Carries requests to a [`Runner`](crate::Runner). Implement it for a transport of your own.
///
/// It may deliver a job's request late, twice or not at all: the database decides who runs the job.
///
/// ```
/// # use {std::time::Duration, trax_actors::*, trax_engine::*};
/// struct Channel(tokio::sync::mpsc::Sender<String>);
///
/// impl Submitter for Channel {
///     async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
///         Ok(self.0.send(serde_json::to_string(job)?).await?)
///     }
/// }
///
/// fn hub(channel: Channel) -> TraxBuilder {
///     Trax::builder().remote(Remote::new("channel", channel).all_trains().max_parallel(8))
/// }
/// ```
pub trait Submitter: Send + Sync + 'static {
    /// Hands a job over. After an error or a panic it is sent again, unless a runner has taken it.
    ///
    /// Five of those fail the attempt. [`RunnerError::Busy`] does not count, so return that when the runner is full.
    fn submit(&self, job: &RemoteJobRequest) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// The most jobs that [`submit_batch`](Self::submit_batch) gets at once.
    fn batch_size(&self) -> usize {
        1
    }

    /// Hands several over, with a result for each, in order.
    fn submit_batch(
        &self,
        jobs: &[RemoteJobRequest],
    ) -> impl Future<Output = Vec<Result<(), BoxError>>> + Send {
        join_all(jobs.iter().map(|job| self.submit(job)))
    }

    /// Has a train run now, and brings back the answer. By default it cannot.
    fn run(
        &self,
        request: &RemoteRunRequest,
    ) -> impl Future<Output = Result<RemoteRunResponse, BoxError>> + Send {
        let refusal = format!("its submitter cannot wait for the output of {}", request.train);
        async { Err(refusal.into()) }
    }
}

pub(crate) trait AnySubmitter: Send + Sync {
    fn batch_size(&self) -> usize;
    fn submit<'a>(
        &'a self,
        jobs: &'a [RemoteJobRequest],
    ) -> BoxFuture<'a, Vec<Result<(), BoxError>>>;
    fn run<'a>(
        &'a self,
        request: &'a RemoteRunRequest,
    ) -> BoxFuture<'a, Result<RemoteRunResponse, BoxError>>;
}

impl<S: Submitter> AnySubmitter for S {
    fn batch_size(&self) -> usize {
        Submitter::batch_size(self)
    }

    fn submit<'a>(
        &'a self,
        jobs: &'a [RemoteJobRequest],
    ) -> BoxFuture<'a, Vec<Result<(), BoxError>>> {
        self.submit_batch(jobs).boxed()
    }

    fn run<'a>(
        &'a self,
        request: &'a RemoteRunRequest,
    ) -> BoxFuture<'a, Result<RemoteRunResponse, BoxError>> {
        Submitter::run(self, request).boxed()
    }
}

pub(crate) fn is_busy(error: &(dyn std::error::Error + 'static)) -> bool {
    let mut chain = std::iter::successors(Some(error), |error| error.source()).take(8);
    chain.any(|error| matches!(error.downcast_ref(), Some(RunnerError::Busy)))
}

/// An error and its sources, since the outermost of an HTTP client's says little.
pub(crate) fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source()).take(8);
    bounded(
        chain.map(|error| bounded(error, MAX_REASON_BYTES)).collect::<Vec<_>>().join(": "),
        MAX_REASON_BYTES,
    )
}
