//! Makes several statements in a caller's transaction all or nothing, wherever their future is dropped.
//!
//! sqlx's nested transaction cannot do that on PostgreSQL. Dropped as it begins or commits, it undoes
//! or aborts the caller's own work too.

use futures_util::future::BoxFuture;

use super::contract::wrong_database;
use crate::error::{Error, StoreError};
use crate::model::transaction::CallerConnection;

/// Dropping it undoes its statements, before whatever the caller sends next.
pub(crate) struct Savepoint<'a> {
    connection: CallerConnection<'a>,
    /// `None` once it has ended.
    level: Option<Level>,
}

/// The statements that set and release one savepoint.
#[derive(Clone)]
struct Level {
    set: String,
    release: String,
}

impl<'a> Savepoint<'a> {
    pub(crate) async fn begin(mut connection: CallerConnection<'a>) -> Result<Self, Error> {
        let level = nesting(connection.reborrow())?.begin().await?;
        Ok(Self { connection, level: Some(level) })
    }

    pub(crate) fn connection(&mut self) -> CallerConnection<'_> {
        self.connection.reborrow()
    }

    /// A rollback is the only way out of a level that needs no `await`. So this first sets a second
    /// savepoint of the same name, which leaves that rollback nothing to undo.
    pub(crate) async fn keep(mut self) -> Result<(), Error> {
        let Some(Level { set, release }) = self.level.clone() else { return Ok(()) };
        let connection = nesting(self.connection.reborrow())?;
        connection.run(set).await?;
        connection.roll_back();
        self.level = None;
        Ok(connection.run(format!("{release}; {release}")).await?)
    }
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        if self.level.is_some()
            && let Ok(connection) = nesting(self.connection.reborrow())
        {
            connection.roll_back();
        }
    }
}

/// A sqlx connection, as far as savepoints need it.
trait Nesting: Send {
    /// Sets a savepoint that sqlx knows of.
    fn begin(&mut self) -> BoxFuture<'_, Result<Level, StoreError>>;

    fn run(&mut self, sql: String) -> BoxFuture<'_, Result<(), StoreError>>;

    /// Leaves the level, and queues a rollback to its savepoint.
    fn roll_back(&mut self);
}

#[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(unused_variables))]
fn nesting(connection: CallerConnection<'_>) -> Result<&mut dyn Nesting, Error> {
    #[cfg(feature = "postgres")]
    if connection.0.is::<sqlx::PgConnection>() {
        return Ok(connection.0.downcast_mut::<sqlx::PgConnection>().ok_or_else(wrong_database)?);
    }
    #[cfg(feature = "sqlite")]
    if let Some(sqlite) = connection.0.downcast_mut::<sqlx::SqliteConnection>() {
        return Ok(sqlite);
    }
    Err(wrong_database())
}

#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod with_sqlx {
    use futures_util::future::BoxFuture;
    use sqlx::{Connection, Database, Executor};
    use sqlx_core::transaction::{
        TransactionManager, begin_ansi_transaction_sql, commit_ansi_transaction_sql,
    };

    use super::Level;
    use crate::error::StoreError;
    use crate::store::driver::commands::command;

    type Manager<C> = <<C as Connection>::Database as Database>::TransactionManager;

    impl<C: Connection> super::Nesting for C
    where
        for<'c> &'c mut C: Executor<'c>,
    {
        fn begin(&mut self) -> BoxFuture<'_, Result<Level, StoreError>> {
            Box::pin(async {
                let outer = Manager::<C>::get_transaction_depth(self);
                Manager::<C>::begin(self, None).await.map_err(StoreError::unavailable)?;
                Ok(Level {
                    set: begin_ansi_transaction_sql(outer).as_str().to_owned(),
                    release: commit_ansi_transaction_sql(outer + 1).as_str().to_owned(),
                })
            })
        }

        fn run(&mut self, sql: String) -> BoxFuture<'_, Result<(), StoreError>> {
            Box::pin(async move { command(self, &sql).await.map_err(StoreError::unavailable) })
        }

        fn roll_back(&mut self) {
            Manager::<C>::start_rollback(self);
        }
    }
}
