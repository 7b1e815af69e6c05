//! Runs a chain with no database and no actors.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use super::definition::Train;
use crate::chain::context::{Context, Environment, RunInfo};
use crate::chain::gateway::{
    AnyValue, Caller, Gateway, Input, QueueOrder, Receipt, RunOrder, any_cancelled,
};
use crate::chain::route::{Chain, DriveOptions};
use crate::error::Error;
use crate::model::completed::Completed;
use crate::model::ids::{Job, JobId};
use crate::model::principal::Principal;
use crate::model::transaction::CallerConnection;

/// Runs trains on the caller's task, with no database and no actors, so with no record, timeout,
/// retry or effect. It suits unit tests, and programs that only want chains.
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

    /// A context to pass to a junction that is called as a plain function.
    pub fn context(&self) -> Context {
        self.context_of("standalone")
    }

    /// Runs the train that `input` names.
    pub async fn run<T: Train>(&self, input: T) -> Result<T::Output, Error> {
        downcast(self.drive(T::NAME, &T::route().chain, Box::new(input)).await?.output)
    }

    async fn drive(
        &self,
        train: &'static str,
        chain: &Chain,
        input: AnyValue,
    ) -> Result<Completed<AnyValue>, Error> {
        chain.check_services(train, &self.environment.services)?;
        let context = self.context_of(train);
        match chain.drive(input, &context, DriveOptions::default()).await {
            Ok(output) => Ok(Completed::new(context.job(), output)),
            Err(_) if context.is_cancelled() => Err(Error::Cancelled(context.job())),
            Err(halt) => Err(halt.into_error(&context)),
        }
    }

    fn context_of(&self, train: &'static str) -> Context {
        let job = Job::new(JobId::generate(), 0.into());
        let (caller, token) = (self.caller.clone(), self.token.child_token());
        Context::new(
            RunInfo {
                train,
                job,
                attempt: self.attempt,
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
    environment: Arc<Environment>,
}

impl Inline {
    pub(crate) fn to<T: Train>(environment: Arc<Environment>) -> Self {
        Self { train: T::NAME, chain: T::route().chain, environment }
    }
}

impl Gateway for Inline {
    fn run(&self, order: RunOrder) -> BoxFuture<'_, Result<Completed<AnyValue>, Error>> {
        Box::pin(async move {
            let Input::Typed(input) = order.input else { return Err(Error::Standalone) };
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
                result = child.drive(self.train, &self.chain, input) => result,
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
