//! Answers a runner's requests, whatever brought them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;
use trax_engine::__internal::request::{AnyValue, Caller, Input, RunOrder, TrainKey};
use trax_engine::__internal::text::short_type_name;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Completed, Error, ExecutionId, Failure, Job, Principal, TrainState};

use super::Trax;
use crate::remote::error::RunnerError;
use crate::remote::wire::{
    CANCELLED, Delegation, RemoteJobRequest, RemoteJobResponse, RemoteRunRequest, RemoteRunResponse,
};

/// With less time than this left, nothing is started.
const MIN_TIME_LEFT: Duration = Duration::from_millis(500);
const MAX_OUTPUT_BYTES: usize = 64 << 20;

/// Takes the requests that a [`Submitter`](crate::Submitter) sends. Get it from [`Trax::runner`].
///
/// It knows nothing of its host: the HTTP routes and the Lambda entry point both call it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Runner {
    trax: Trax,
    trust: Trust,
    principal: Option<Principal>,
    deadline: Option<Instant>,
}

/// How far a runner trusts its callers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trust {
    /// Trains with access rules are refused.
    None,
    /// The host has checked the caller against the train's rules.
    Checked,
    /// Callers may run any train, for any principal.
    Full,
}

/// As a service, it says that any train may have access rules, which only the host can check.
#[derive(Debug)]
pub struct OwnTrainCheck;

impl Trax {
    /// Takes jobs and direct runs that another process sends. [`TraxBuilder::as_runner`](crate::TraxBuilder::as_runner)
    /// makes a process that does nothing else.
    pub fn runner(&self) -> Runner {
        Runner { trax: self.clone(), trust: Trust::None, principal: None, deadline: None }
    }

    /// Waits until this process's logs, events and wake-ups have been sent, as before it is frozen.
    pub async fn flush(&self) -> Result<(), Error> {
        let unsent = self.parts().unsent.clone();
        self.call(async move |_| {
            unsent.flush().await;
            Ok(())
        })
        .await
    }
}

impl Runner {
    /// Lets callers run any train, for any principal. Otherwise a train with access rules is refused.
    pub fn trust_callers(self) -> Self {
        Self { trust: Trust::Full, ..self }
    }

    /// Has a run time out early enough to be recorded by then.
    pub fn deadline(self, deadline: Instant) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    /// For a host that has authenticated the caller, and has checked its rights unless it trusts it.
    #[doc(hidden)]
    pub fn __cleared(self, principal: Option<Principal>) -> Self {
        let trust = if self.trust == Trust::Full { Trust::Full } else { Trust::Checked };
        Self { trust, principal, ..self }
    }

    /// Claims the job and runs it, unless someone has. The run goes on if this future is dropped.
    pub async fn execute(
        &self,
        request: &RemoteJobRequest,
    ) -> Result<RemoteJobResponse, RunnerError> {
        let (place, id) = (self.take_place()?, request.execution_id);
        let started = Arc::clone(&self.trax.parts().received).start(id, self.deadline, place);
        let Some(ended) = started.await.map_err(RunnerError::Unavailable)? else {
            return self.explain(id).await.map_err(RunnerError::Unavailable);
        };
        Ok(match ended.await.map_err(|_| RunnerError::Unavailable(Error::Stopped))? {
            Err(Error::Train(error)) => RemoteJobResponse::failed(id, error.failure()),
            Err(error @ Error::Cancelled(_)) => {
                RemoteJobResponse::error(Some(id), CANCELLED, error)
            }
            // It has completed, or has gone back to wait.
            _ => RemoteJobResponse::done(id),
        })
    }

    /// Runs a train now, and answers with its output.
    pub async fn run(&self, request: RemoteRunRequest) -> Result<RemoteRunResponse, RunnerError> {
        let train = self
            .trax
            .parts()
            .registry
            .find(&TrainKey::Name(request.train.clone()))
            .map_err(RunnerError::Invalid)?;
        let order = self.order(train, request)?;
        let _place = self.take_place()?;
        let heartbeat = Arc::clone(&self.trax.parts().received.heartbeat);
        self.trax
            .call(async move |_| Ok(heartbeat.refresh().await?))
            .await
            .map_err(RunnerError::Unavailable)?;
        self.answer(train, self.trax.parts().requests.0.run(order).await)
    }

    fn take_place(&self) -> Result<OwnedSemaphorePermit, RunnerError> {
        if self.trax.parts().shutdown.closing.is_cancelled() {
            return Err(RunnerError::Unavailable(Error::Stopped));
        }
        let has_time =
            self.deadline.is_none_or(|deadline| deadline > Instant::now() + MIN_TIME_LEFT);
        self.trax.parts().received.places.take().filter(|_| has_time).ok_or(RunnerError::Busy)
    }

    /// Why a job could not be claimed.
    async fn explain(&self, id: ExecutionId) -> Result<RemoteJobResponse, Error> {
        let refuse = |kind, why: &str| {
            RemoteJobResponse::error(Some(id), kind, format_args!("execution {id} {why}"))
        };
        Ok(match self.trax.execution(id).await? {
            None => refuse("UnknownJob", "is not in the runner's database"),
            Some(job) if job.state != TrainState::Pending => RemoteJobResponse::done(id),
            Some(job) if self.trax.parts().registry.get(&job.train).is_none() => refuse(
                "UnknownTrain",
                &format!("is of train {}, which the runner has not registered", job.train),
            ),
            Some(_) => refuse("NotAdmitted", "is waiting for its time or for a limit"),
        })
    }

    fn order(
        &self,
        train: &TrainEntry,
        request: RemoteRunRequest,
    ) -> Result<RunOrder, RunnerError> {
        let delegation = match (self.trust, request.on_behalf_of) {
            (Trust::Full, Some(delegation)) => delegation,
            (_, Some(_)) => {
                return Err(RunnerError::Forbidden(
                    "the runner does not trust its callers to name a principal; see `trust_callers`",
                ));
            }
            (Trust::None, None) if self.has_rules(train) => {
                return Err(RunnerError::Forbidden(
                    "the train has access rules, and the runner does not trust its callers",
                ));
            }
            (_, None) => Delegation { principal: self.principal.clone(), ..Delegation::default() },
        };
        let Delegation { principal, job_id, parent_id, depth, tags, key_seed } = delegation;
        let caller = Caller {
            principal: principal.map(Arc::new),
            parent: parent_id,
            trace: request.trace.map(Arc::new),
            tags,
            depth: depth.into(),
            inheritance: key_seed.map(Into::into),
            ..Caller::default()
        };
        let key = TrainKey::Type(train.type_id, train.name);
        let order = RunOrder::new(
            key,
            Input::Typed(train.read(&request.input_json).map_err(RunnerError::Invalid)?),
        );
        Ok(RunOrder { caller, id: job_id, deadline: self.deadline, stays_here: true, ..order })
    }

    fn has_rules(&self, train: &TrainEntry) -> bool {
        !train.exposure.requirements.is_empty() || self.trax.__service::<OwnTrainCheck>().is_some()
    }

    fn answer(
        &self,
        train: &TrainEntry,
        result: Result<Completed<AnyValue>, Error>,
    ) -> Result<RemoteRunResponse, RunnerError> {
        let about = |job: Job, status| RemoteRunResponse {
            status,
            job_id: Some(job.id),
            ..RemoteRunResponse::default()
        };
        Ok(match result {
            Ok(Completed { output, job_id, execution_id, .. }) => {
                let job = Job::new(job_id, execution_id);
                match train.output.encode(&output, MAX_OUTPUT_BYTES) {
                    Ok(json) => RemoteRunResponse {
                        output_json: Some(json),
                        output_type: Some(short_type_name(train.output_type_name)),
                        ..about(job, RemoteJobResponse::done(execution_id))
                    },
                    Err(error) => {
                        let error = Error::invalid_output(train.name, error.to_string());
                        about(
                            job,
                            RemoteJobResponse::error(Some(execution_id), "InvalidOutput", error),
                        )
                    }
                }
            }
            Err(Error::Train(error)) => {
                let (job, failure) = (
                    Job::new(error.job_id(), error.execution_id()),
                    self.disclosed(error.failure()),
                );
                let status = RemoteJobResponse::failed(job.execution_id, &failure);
                RemoteRunResponse {
                    failure_junction: failure.junction.clone(),
                    failure: Some(failure),
                    ..about(job, status)
                }
            }
            Err(error @ Error::Cancelled(job)) => {
                about(job, RemoteJobResponse::error(Some(job.execution_id), CANCELLED, error))
            }
            Err(error @ (Error::Stopped | Error::Store(_))) => {
                return Err(RunnerError::Unavailable(error));
            }
            Err(error) => return Err(RunnerError::Invalid(error)),
        })
    }

    /// A caller that is not trusted reads what an API client would.
    fn disclosed(&self, failure: &Failure) -> Failure {
        if self.trust == Trust::Full { failure.clone() } else { failure.public() }
    }
}
