//! Sends a direct run to a runner.

use std::slice;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use trax_engine::__internal::request::{AnyValue, Caller, ParentHold, any_cancelled};
use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::__internal::text::bounded;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Completed, Error, Job, JobId, TrainError};

use crate::node::lease::Lease;
use crate::node::wakeups::Wakeups;
use crate::remote::runners::RemoteRunner;
use crate::remote::submitter::{AnySubmitter, MAX_REASON_BYTES, describe};
use crate::remote::wire::{CANCELLED, Delegation, RemoteRunRequest, RemoteRunResponse};
use crate::runtime::threads::Runtimes;

/// A cancellation may come before the runner has recorded the run.
const CANCEL_RETRY: Duration = Duration::from_millis(250);
/// How long a cancelled run is waited for.
const CANCEL_PATIENCE: Duration = Duration::from_secs(60);

/// A run that the bus has admitted.
pub(super) struct RemoteRun {
    pub(super) json: String,
    pub(super) caller: Caller,
    pub(super) cancel_on: Vec<CancellationToken>,
    pub(super) parent_hold: Option<ParentHold>,
    pub(super) places: Vec<OwnedSemaphorePermit>,
}

pub(crate) struct RemoteRuns {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) runs: TaskTracker,
    pub(crate) runtimes: Runtimes,
}

impl RemoteRuns {
    /// Like a local run, it goes on if its caller stops waiting.
    pub(super) async fn send(
        self: &Arc<Self>,
        runner: &RemoteRunner,
        train: &TrainEntry,
        run: RemoteRun,
    ) -> Result<Completed<AnyValue>, Error> {
        let RemoteRun { json, caller, cancel_on, parent_hold, places } = run;
        let id = JobId::generate();
        let request = request(train, json, id, &caller);
        let answered = CancellationToken::new();
        if !cancel_on.is_empty() {
            let relay = Arc::clone(self).relay_cancellation(id, cancel_on.clone());
            self.runtimes.engine.spawn(answered.clone().run_until_cancelled_owned(relay));
        }
        let held = (answered.drop_guard(), parent_hold, places, self.runs.token());
        let submitter = Arc::clone(&runner.submitter);
        let asking = self.runtimes.user.spawn(async move {
            let _held = held;
            ask(&*submitter, &request, &cancel_on).await
        });
        let response = asking.await.unwrap_or_else(|error| Err(error.to_string()));
        if response.is_err() && caller.parent.is_some() {
            // The run may still be going, and must not be when its parent is retried.
            self.runtimes.engine.spawn(Arc::clone(self).cancel(id));
        }
        let unanswered = |reason| Error::runner(runner.name.clone(), id, reason);
        response.and_then(|response| conclusion(train, id, response)).map_err(unanswered)?
    }

    async fn relay_cancellation(self: Arc<Self>, job: JobId, tokens: Vec<CancellationToken>) {
        any_cancelled(&tokens).await;
        while !Arc::clone(&self).cancel(job).await {
            sleep(CANCEL_RETRY).await;
        }
    }

    /// False if the run is not yet in the queue, or no longer.
    async fn cancel(self: Arc<Self>, job: JobId) -> bool {
        // A direct run always has a holder, so the ticket takes nothing.
        let ticket = self.lease.idle_ticket();
        let marked = self
            .store
            .request_cancellations(slice::from_ref(&job), ticket.holder)
            .await
            .inspect_err(|error| tracing::warn!(%error, %job, "cannot cancel a remote run"));
        let is_marked = marked.is_ok_and(|reached| !reached.marked.is_empty());
        if is_marked {
            self.wakeups.send(Wakeup::Cancel);
        }
        is_marked
    }
}

fn request(train: &TrainEntry, json: String, id: JobId, caller: &Caller) -> RemoteRunRequest {
    let delegation = Delegation {
        principal: caller.principal.as_deref().cloned(),
        job_id: Some(id),
        parent_id: caller.parent,
        depth: caller.depth.try_into().unwrap_or(u16::MAX),
        tags: caller.tags.clone(),
        key_seed: caller.inheritance.as_ref().map(|inheritance| inheritance.seed),
    };
    RemoteRunRequest {
        trace: caller.trace.as_deref().cloned(),
        on_behalf_of: Some(delegation),
        ..RemoteRunRequest::new(train.name, json)
    }
}

async fn ask(
    submitter: &dyn AnySubmitter,
    request: &RemoteRunRequest,
    cancel_on: &[CancellationToken],
) -> Result<RemoteRunResponse, String> {
    tokio::select! {
        answer = submitter.run(request) => answer.map_err(|error| describe(&*error)),
        () = any_cancelled(cancel_on).then(|()| sleep(CANCEL_PATIENCE)) => {
            Err("the run was cancelled, and no answer came".to_owned())
        }
    }
}

/// The outer error means that the answer says nothing of the run. The inner result is what became of the run.
fn conclusion(
    train: &TrainEntry,
    id: JobId,
    response: RemoteRunResponse,
) -> Result<Result<Completed<AnyValue>, Error>, String> {
    let RemoteRunResponse { status, output_json, failure, .. } = response;
    let why = || {
        status.error_message.as_deref().map_or_else(
            || "its answer has no output".to_owned(),
            |text| bounded(text, MAX_REASON_BYTES),
        )
    };
    let job = Job::new(id, status.execution_id.ok_or_else(why)?);
    Ok(match (output_json.filter(|_| !status.is_error), failure) {
        (Some(json), _) => match train.output.decode(&json) {
            Ok(output) => Ok(Completed::new(job, output)),
            Err(error) => Err(Error::output_unavailable(id, error.to_string())),
        },
        (None, Some(failure)) => Err(TrainError::new(train.name, job, failure.into()).into()),
        (None, None) if status.error_type.as_deref() == Some(CANCELLED) => {
            Err(Error::Cancelled(job))
        }
        (None, None) => return Err(why()),
    })
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use tokio::time::Instant;
    use trax_engine::BoxError;

    use super::*;
    use crate::{RemoteJobRequest, Submitter};

    struct Mute;

    impl Submitter for Mute {
        async fn submit(&self, _: &RemoteJobRequest) -> Result<(), BoxError> {
            pending().await
        }

        async fn run(&self, _: &RemoteRunRequest) -> Result<RemoteRunResponse, BoxError> {
            pending().await
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_cancelled_run_is_waited_for_for_a_minute() {
        let (tokens, began) = ([CancellationToken::new()], Instant::now());
        let request = RemoteRunRequest::new("train", "{}");
        let cancelling = sleep(Duration::from_secs(600)).map(|()| tokens[0].cancel());
        let (answer, ()) = tokio::join!(ask(&Mute, &request, &tokens), cancelling);
        assert!(answer.unwrap_err().contains("no answer came"));
        assert_eq!(began.elapsed().as_secs(), 660);
    }
}
