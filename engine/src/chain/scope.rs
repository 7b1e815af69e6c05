//! Services that each run has for itself.

use std::any::TypeId;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::context::Context;
use super::middleware::Halted;
use super::service::{AnyService, Service};
use crate::error::cause::BoxError;

/// Makes a service for each run that needs it, such as a transaction. Junctions take it as `Service<Self::Service>`.
///
/// A child run has its own, and so has each stretch of a workflow between two waits.
pub trait Scope: Send + Sync + 'static {
    /// What the run's junctions share.
    type Service: Send + Sync + 'static;

    /// Called just before the first junction that takes the service. An error fails that junction.
    fn open(
        &self,
        context: &Context,
    ) -> impl Future<Output = Result<Self::Service, BoxError>> + Send;

    /// Called after the last junction, and before the outcome is recorded. An error fails a run that had succeeded.
    ///
    /// If the run's future is dropped, as after a timeout that it ignores, the service is only dropped.
    #[allow(unused_variables)]
    fn finish(
        &self,
        service: &Self::Service,
        outcome: Result<(), &Halted>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

/// A [`Scope`] with its type erased.
pub trait AnyScope: Send + Sync {
    /// The id of the whole type `Service<T>`.
    fn gives(&self) -> TypeId;
    /// Calls [`Scope::open`].
    fn begin<'a>(&'a self, context: &'a Context) -> BoxFuture<'a, Result<AnyService, BoxError>>;
    /// Calls [`Scope::finish`].
    fn end<'a>(
        &'a self,
        service: AnyService,
        outcome: Result<(), &'a Halted>,
    ) -> BoxFuture<'a, Result<(), BoxError>>;
}

impl<S: Scope> AnyScope for S {
    fn gives(&self) -> TypeId {
        TypeId::of::<Service<S::Service>>()
    }

    fn begin<'a>(&'a self, context: &'a Context) -> BoxFuture<'a, Result<AnyService, BoxError>> {
        async move { Ok(Arc::new(Service::new(self.open(context).await?)) as AnyService) }.boxed()
    }

    fn end<'a>(
        &'a self,
        service: AnyService,
        outcome: Result<(), &'a Halted>,
    ) -> BoxFuture<'a, Result<(), BoxError>> {
        async move {
            match service.downcast_ref::<Service<S::Service>>() {
                Some(service) => self.finish(service, outcome).await,
                None => Ok(()),
            }
        }
        .boxed()
    }
}
