//! Code that goes around runs and junctions, and that sees jobs before they are queued.

use std::fmt;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;

use super::context::Context;
use crate::error::cause::BoxError;
use crate::error::failure::Failure;
use crate::model::principal::Principal;

/// Wraps every run and junction of a train, or of all trains. Implement the methods that you need.
///
/// Its error or panic fails the run. It cannot make a success of a run or a junction that has failed.
///
/// ```
/// # use trax_engine::{BoxError, Context, middleware::{Middleware, Next}};
/// struct Stopwatch;
///
/// impl Middleware for Stopwatch {
///     async fn around_junction(&self, junction: &str, _: &Context, call: Next<'_>) -> Result<(), BoxError> {
///         let began = std::time::Instant::now();
///         let result = call.await;
///         println!("{junction} took {:?}", began.elapsed());
///         Ok(result?)
///     }
/// }
/// ```
#[allow(unused_variables)]
pub trait Middleware: Send + Sync + 'static {
    /// Goes around the chain: once for each attempt, and again after each wait and for the undos.
    fn around_run(
        &self,
        context: &Context,
        run: Next<'_>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(run.await?) }
    }

    /// Goes around each call of a junction or an undo. A junction whose value is restored is not called.
    fn around_junction(
        &self,
        junction: &str,
        context: &Context,
        call: Next<'_>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(call.await?) }
    }

    /// Sees each job that a call or SQL queues. After an error, none of the call's jobs is queued.
    fn before_queue(
        &self,
        job: &Queueing<'_>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

/// What a middleware goes around. Nothing of it runs until this is awaited.
#[must_use = "the run fails unless this is awaited"]
pub struct Next<'a>(pub(crate) BoxFuture<'a, Result<(), Halted>>);

impl Future for Next<'_> {
    type Output = Result<(), Halted>;

    fn poll(
        mut self: std::pin::Pin<&mut Self>,
        task: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Self::Output> {
        self.0.as_mut().poll(task)
    }
}

impl fmt::Debug for Next<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").finish_non_exhaustive()
    }
}

/// A run or a junction has failed, snoozed or been cancelled. A run that comes to a wait has not.
#[derive(Clone, Debug)]
pub struct Halted(pub(crate) Option<Arc<Failure>>);

impl Halted {
    /// `None` if it has snoozed or was cancelled.
    pub fn failure(&self) -> Option<&Failure> {
        self.0.as_deref()
    }
}

impl fmt::Display for Halted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(failure) => failure.fmt(f),
            None => f.write_str("it has snoozed or was cancelled"),
        }
    }
}

impl std::error::Error for Halted {}

/// A job that is about to be queued.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Queueing<'a> {
    /// Its train's name.
    pub train: &'a str,
    /// Its input.
    pub input_json: &'a str,
    /// On whose behalf it would run.
    pub principal: Option<&'a Principal>,
    /// All its tags, in alphabetical order.
    pub tags: &'a [String],
}

impl<'a> Queueing<'a> {
    /// Makes one, to call a middleware in a test.
    pub fn new(
        train: &'a str,
        input_json: &'a str,
        principal: Option<&'a Principal>,
        tags: &'a [String],
    ) -> Self {
        Self { train, input_json, principal, tags }
    }

    /// The input, if it decodes as a `T`.
    pub fn input<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(self.input_json).ok()
    }
}

/// The input may be sensitive.
impl fmt::Debug for Queueing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Queueing").field("train", &self.train).finish_non_exhaustive()
    }
}

type Wrapped<'a> = BoxFuture<'a, Result<(), BoxError>>;

/// A [`Middleware`] with its type erased.
pub trait AnyMiddleware: Send + Sync {
    /// The Rust path of its type.
    fn name(&self) -> &'static str;
    /// Goes around the junction with this name, or else around the run.
    fn around<'a>(
        &'a self,
        junction: Option<&'a str>,
        context: &'a Context,
        next: Next<'a>,
    ) -> Wrapped<'a>;
    /// Calls [`Middleware::before_queue`].
    fn vet<'a>(&'a self, job: &'a Queueing<'a>) -> Wrapped<'a>;
}

impl<M: Middleware> AnyMiddleware for M {
    fn name(&self) -> &'static str {
        std::any::type_name::<M>()
    }

    fn around<'a>(
        &'a self,
        junction: Option<&'a str>,
        context: &'a Context,
        next: Next<'a>,
    ) -> Wrapped<'a> {
        async move {
            match junction {
                Some(junction) => self.around_junction(junction, context, next).await,
                None => self.around_run(context, next).await,
            }
        }
        .boxed()
    }

    fn vet<'a>(&'a self, job: &'a Queueing<'a>) -> Wrapped<'a> {
        async move { self.before_queue(job).await }.boxed()
    }
}

impl fmt::Debug for dyn AnyMiddleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
