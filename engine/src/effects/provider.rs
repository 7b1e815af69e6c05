//! Effect providers: they commit what a run has tracked, if it succeeds.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::hook::{AnyHook, Event};
use crate::chain::context::Context;
use crate::error::cause::{BoxError, Cause};
use crate::model::transaction::CallerConnection;
use crate::records::execution::Execution;

/// Commits items to somewhere other than Trax's database, such as a search index.
///
/// It is called after the last junction and before the run is recorded, so a crash in between
/// repeats it. Its error fails the run.
pub trait EffectProvider: Send + Sync + 'static {
    /// What junctions pass to [`Context::track`].
    type Item: Send + 'static;

    /// Commits the items of one run, in the order they were tracked. There is at least one.
    fn commit(
        &self,
        items: Vec<Self::Item>,
        context: &Context,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;
}

/// Commits items to Trax's own database, in the transaction that records the run as completed.
/// So they are written exactly once per job, or the run fails and they are not written at all.
///
/// It should only write to `connection`, and has 30 seconds. If the connection is lost it is
/// called again with a new one.
pub trait SqlEffectProvider<DB: sqlx::Database>: Send + Sync + 'static {
    /// What junctions pass to [`Context::track`].
    type Item: Send + Sync + 'static;

    /// Writes the items of one run, in the order they were tracked. There is at least one.
    fn commit(
        &self,
        items: &[Self::Item],
        connection: &mut DB::Connection,
        context: &Context,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;
}

/// Is told how each attempt of this process has ended, whether or not it tracked anything. It suits an audit trail.
///
/// It is called as a [hook](crate::LifecycleHook) is: after the outcome is recorded, and for at most 30 seconds. Its error
/// is logged and changes nothing, and a crash can lose a call. Each call costs one read of the database.
pub trait OutcomeProvider: Send + Sync + 'static {
    /// `record` has completed, failed or been cancelled. `event` has the input, the output and the tags.
    fn save(
        &self,
        record: &Execution,
        event: &Event,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;
}

pub(super) struct AsHook<P>(pub(super) P);

impl<P: OutcomeProvider> AnyHook for AsHook<P> {
    fn name(&self) -> &'static str {
        std::any::type_name::<P>()
    }

    fn call<'a>(&'a self, event: &'a Event) -> BoxFuture<'a, Result<(), BoxError>> {
        Box::pin(async move {
            match &event.record {
                Some(record) => self.0.save(record, event).await,
                None if event.state.is_finished() => Err("its record could not be read".into()),
                None => Ok(()),
            }
        })
    }
}

/// An [`EffectProvider`] with its type erased.
pub trait AnyProvider: Send + Sync {
    /// Takes the run's items of the provider's type and commits them. Without any, the provider is not called.
    fn commit<'a>(&'a self, context: &'a Context) -> BoxFuture<'a, Result<(), Cause>>;
}

impl<P: EffectProvider> AnyProvider for P {
    fn commit<'a>(&'a self, context: &'a Context) -> BoxFuture<'a, Result<(), Cause>> {
        Box::pin(async move {
            let items = context.take_tracked::<P::Item>();
            if items.is_empty() {
                return Ok(());
            }
            EffectProvider::commit(self, items, context).await.map_err(Cause::new)
        })
    }
}

/// A [`SqlEffectProvider`] with its type erased.
pub trait AnySqlProvider: Send + Sync {
    /// Takes the run's items, if it has any for this provider.
    fn stage(self: Arc<Self>, context: &Context) -> Option<Box<dyn Staged>>;
}

/// Items that wait for the transaction which records their run.
#[doc(hidden)]
pub trait Staged: Send + Sync {
    /// Has the provider write the items. It keeps them, so that it can be called again on a new connection.
    fn write<'a>(&'a self, connection: CallerConnection<'a>) -> BoxFuture<'a, Result<(), Cause>>;
}

pub(super) struct OnDatabase<P, DB>(pub(super) P, pub(super) PhantomData<fn() -> DB>);

struct Items<P: SqlEffectProvider<DB>, DB: sqlx::Database> {
    provider: Arc<OnDatabase<P, DB>>,
    items: Vec<P::Item>,
    context: Context,
}

impl<P: SqlEffectProvider<DB>, DB: sqlx::Database<Connection: Any>> AnySqlProvider
    for OnDatabase<P, DB>
{
    fn stage(self: Arc<Self>, context: &Context) -> Option<Box<dyn Staged>> {
        let items = context.take_tracked::<P::Item>();
        (!items.is_empty())
            .then(|| Box::new(Items { provider: self, items, context: context.clone() }) as _)
    }
}

impl<P: SqlEffectProvider<DB>, DB: sqlx::Database<Connection: Any>> Staged for Items<P, DB> {
    fn write<'a>(&'a self, connection: CallerConnection<'a>) -> BoxFuture<'a, Result<(), Cause>> {
        Box::pin(async move {
            let connection = connection
                .0
                .downcast_mut()
                .ok_or_else(|| Cause::new("it is for another database"))?;
            self.provider.0.commit(&self.items, connection, &self.context).await.map_err(Cause::new)
        })
    }
}
