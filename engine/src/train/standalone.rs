//! Runs a chain with no database and no actors.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use super::definition::{Train, chain_of};
use super::rehearsal::Rehearsal;
use crate::chain::codec::{self, Codec, CodecError};
use crate::chain::context::Context;
use crate::chain::gateway::{
    AnyValue, Caller, Gateway, Input, QueueOrder, Receipt, RunOrder, any_cancelled,
};
use crate::chain::route::Chain;
use crate::chain::run_info::{Environment, RunInfo};
use crate::chain::signal::Signal;
use crate::drive::change::StepChange;
use crate::drive::run::{DriveOptions, Halt};
use crate::drive::saved::SavedSteps;
use crate::error::Error;
use crate::model::completed::Completed;
use crate::model::ids::{Job, JobId};
use crate::model::phase::Phase;
use crate::model::principal::Principal;
use crate::model::transaction::CallerConnection;
use crate::options::retry::RetryOptions;

/// Runs trains on the caller's task, with no database and no actors, so with no record, timeout,
/// retry or effect. It suits unit tests, and programs that only want chains.
///
/// A workflow runs without waiting: sleeps and delays are skipped, children run one after another, and a failure is
/// undone before it is returned.
///
/// See [`Train`] for an example.
#[derive(Clone)]
#[must_use]
pub struct Standalone {
    environment: Arc<Environment>,
    caller: Caller,
    attempt: u32,
    token: CancellationToken,
}

impl Standalone {
    /// No services, no principal, attempt 1.
    pub fn new() -> Self {
        Self {
            environment: Arc::default(),
            caller: Caller::default(),
            attempt: 1,
            token: CancellationToken::new(),
        }
    }

    /// Adds what junctions take as `Service<T>`.
    pub fn service<T: Send + Sync + 'static>(self, service: T) -> Self {
        self.shared_service(Arc::new(service))
    }

    /// Adds a service that is already shared, or is a trait object.
    pub fn shared_service<T: ?Sized + Send + Sync + 'static>(mut self, service: Arc<T>) -> Self {
        Arc::make_mut(&mut self.environment).services.insert(service);
        self
    }

    /// Sets on whose behalf trains run.
    pub fn principal(mut self, principal: Principal) -> Self {
        self.caller.principal = Some(Arc::new(principal));
        self
    }

    /// Sets the attempt number that junctions see.
    pub fn attempt(mut self, attempt: u32) -> Self {
        self.attempt = attempt;
        self
    }

    /// Cancels runs when `token` fires.
    pub fn cancel_on(mut self, token: CancellationToken) -> Self {
        self.token = token;
        self
    }

    /// Puts a signal into the mailbox of every run. A wait that finds none times out, or fails if it has no deadline.
    pub fn signal<S: Signal>(mut self, signal: S) -> Self {
        let json = codec::encode(&signal, usize::MAX).map_err(|error| error.to_string());
        Arc::make_mut(&mut self.environment).signals.push((S::NAME, json));
        self
    }

    /// A context to pass to a junction that is called as a plain function.
    pub fn context(&self) -> Context {
        self.context_of("standalone", JobId::generate())
    }

    /// Runs the train that `input` names.
    pub async fn run<T: Train>(&self, input: T) -> Result<T::Output, Error> {
        let (chain, retries) = (chain_of::<T>(), T::options().retries);
        if chain.needs_queue() {
            return downcast(
                Box::pin(self.rehearse(
                    T::NAME,
                    &chain,
                    retries,
                    Codec::of::<T>(),
                    Box::new(input),
                ))
                .await?,
            );
        }
        downcast(self.drive(T::NAME, &chain, retries, Box::new(input)).await?.output)
    }

    /// For the children of a standalone run's fan-out.
    pub(crate) fn below(parent: &Context) -> Self {
        let (environment, token) =
            (Arc::clone(parent.environment()), parent.cancellation_token().clone());
        Self { environment, caller: parent.as_caller(), attempt: 1, token }
    }

    async fn drive(
        &self,
        train: &'static str,
        chain: &Chain,
        retries: RetryOptions,
        input: AnyValue,
    ) -> Result<Completed<AnyValue>, Error> {
        chain.check_services(train, &self.environment.services)?;
        let context = self.context_of(train, JobId::generate());
        let options =
            DriveOptions { retries: Some(&retries), skips_delays: true, ..DriveOptions::default() };
        match chain.drive(input, &context, options).await {
            Ok(output) => Ok(Completed::new(context.job(), output)),
            Err(_) if context.is_cancelled() => Err(Error::Cancelled(context.job())),
            Err(halt) => Err(halt.into_error(&context)),
        }
    }

    /// Runs a workflow as a queue would, once for each stretch between two waits.
    async fn rehearse(
        &self,
        train: &'static str,
        chain: &Chain,
        retries: RetryOptions,
        codec: Codec,
        input: AnyValue,
    ) -> Result<AnyValue, Error> {
        chain.check(retries)?;
        chain.check_services(train, &self.environment.services)?;
        let invalid = |error: CodecError| {
            Error::invalid_option(format!("input of train {train}"), error.to_string())
        };
        let (json, job) = (codec.encode(&input, usize::MAX).map_err(invalid)?, JobId::generate());
        let (mut runner, mut cause) = (self.clone(), None);
        let rehearsal = Rehearsal::new(&self.context_of(train, job))?;
        loop {
            let context = runner.context_of(train, job);
            let saved =
                SavedSteps::open(Box::new(rehearsal.clone()), rehearsal.stored(), chain.undoes());
            let saved = saved.map_err(|fault| Halt::from(fault).into_error(&context))?;
            let options = DriveOptions {
                saved: Some(&saved),
                retries: Some(&retries),
                skips_delays: true,
                ..DriveOptions::default()
            };
            let error =
                match chain.drive(codec.decode(&json).map_err(invalid)?, &context, options).await {
                    Ok(output) => return Ok(output),
                    Err(Halt::Suspended(suspension)) => {
                        rehearsal.wait_out(*suspension, &runner.context_of(train, job)).await?;
                        continue;
                    }
                    Err(halt @ Halt::Unwound(_)) => {
                        return Err(cause.unwrap_or_else(|| halt.into_error(&context)));
                    }
                    Err(_) if runner.token.is_cancelled() => Error::Cancelled(context.job()),
                    Err(halt) => halt.into_error(&context),
                };
            if rehearsal.phase() != Phase::Undoable {
                return Err(error);
            }
            let phase = if error.failure().is_some() { Phase::Undoing } else { Phase::Cancelling };
            rehearsal.apply(StepChange::unwinding(phase, error.failure()));
            (runner.token, cause) = (CancellationToken::new(), Some(error));
        }
    }

    fn context_of(&self, train: &'static str, job: JobId) -> Context {
        let job = Job::new(job, 0.into());
        let (caller, token) = (self.caller.clone(), self.token.child_token());
        Context::new(
            RunInfo {
                train,
                job,
                attempt: self.attempt,
                is_last_attempt: true,
                snoozes: 0,
                manifest: None,
                caller,
                token,
                claim: None,
                batch: None,
            },
            Arc::clone(&self.environment),
        )
    }
}

impl Default for Standalone {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Standalone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Standalone").finish_non_exhaustive()
    }
}

pub(crate) fn downcast<O: 'static>(output: AnyValue) -> Result<O, Error> {
    let mismatch = |_| Error::invalid_option("output", "it is not of the train's output type");
    output.downcast().map(|output| *output).map_err(mismatch)
}

/// The gateway through which a standalone run reaches one child train.
pub(crate) struct Inline {
    train: &'static str,
    chain: Chain,
    retries: RetryOptions,
    environment: Arc<Environment>,
}

impl Inline {
    pub(crate) fn to<T: Train>(environment: Arc<Environment>) -> Self {
        Self { train: T::NAME, chain: chain_of::<T>(), retries: T::options().retries, environment }
    }
}

impl Gateway for Inline {
    fn run(&self, order: RunOrder) -> BoxFuture<'_, Result<Completed<AnyValue>, Error>> {
        Box::pin(async move {
            let Input::Typed(input) = order.input else { return Err(Error::Standalone) };
            if self.chain.needs_queue() {
                return Err(Error::must_be_queued(self.train));
            }
            let token = CancellationToken::new();
            let environment = Arc::clone(&self.environment);
            let child =
                Standalone { environment, caller: order.caller, attempt: 1, token: token.clone() };
            let relay = async {
                any_cancelled(&order.cancel_on).await;
                token.cancel();
                std::future::pending().await
            };
            tokio::select! {
                biased;
                never = relay => never,
                result = child.drive(self.train, &self.chain, self.retries, input) => result,
            }
        })
    }

    fn queue<'a>(
        &'a self,
        _: QueueOrder,
        _: Option<CallerConnection<'a>>,
    ) -> BoxFuture<'a, Result<Receipt, Error>> {
        Box::pin(async { Err(Error::Standalone) })
    }
}
