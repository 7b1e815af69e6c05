//! Runs the same statements in a transaction of Trax's or in one of the caller's.

use super::contract::Store;
use super::session::Session;
use super::sql::{Row, Statement};
use crate::error::{Error, StoreError};
use crate::model::transaction::CallerConnection;

pub(crate) enum Executor<'a> {
    Own(&'a mut Session),
    Callers(&'a dyn Store, CallerConnection<'a>),
}

impl Executor<'_> {
    pub(crate) async fn fetch(&mut self, statement: Statement<'_>) -> Result<Vec<Row>, Error> {
        match self {
            Self::Own(session) => Ok(session.fetch(statement).await?),
            Self::Callers(store, connection) => {
                store.fetch_for_caller(connection.reborrow(), statement).await
            }
        }
    }

    pub(crate) async fn fetch_as<T>(
        &mut self,
        statement: Statement<'_>,
        read: impl Fn(&mut Row) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, Error> {
        Ok(self.fetch(statement).await?.iter_mut().map(read).collect::<Result<_, _>>()?)
    }
}
