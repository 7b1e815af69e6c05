//! A store that passes each statement through a function first. Tests move the clock and cause faults with it.

use std::any::TypeId;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use super::contract::{Connection, Mode, Move, News, Store, Wakeup, Workload};
use super::sql::{Row, Statement};
use crate::error::{Error, StoreError};
use crate::model::ids::JobId;
use crate::model::transaction::CallerConnection;

type Edit = Arc<dyn Fn(Statement<'_>) -> Result<Statement<'_>, StoreError> + Send + Sync>;

/// Wraps a store, so that it runs what `edit` makes of each statement, or fails with its error.
pub fn edited(
    store: Arc<dyn Store>,
    edit: impl Fn(Statement<'_>) -> Result<Statement<'_>, StoreError> + Send + Sync + 'static,
) -> Arc<dyn Store> {
    Arc::new(Edited(store, Arc::new(edit)))
}

struct Edited<T>(T, Edit);

#[async_trait]
impl Store for Edited<Arc<dyn Store>> {
    async fn connect(
        &self,
        workload: Workload,
        mode: Mode,
    ) -> Result<Box<dyn Connection>, StoreError> {
        Ok(Box::new(Edited(self.0.connect(workload, mode).await?, self.1.clone())))
    }

    fn move_rows(&self, change: &Move<'_>) -> Vec<String> {
        self.0.move_rows(change)
    }

    fn check_caller(&self, connection: CallerConnection<'_>, several: bool) -> Result<(), Error> {
        self.0.check_caller(connection, several)
    }

    async fn fetch_for_caller(
        &self,
        connection: CallerConnection<'_>,
        statement: Statement<'_>,
    ) -> Result<Vec<Row>, Error> {
        self.0.fetch_for_caller(connection, self.1(statement)?).await
    }

    async fn notify_for_caller(
        &self,
        connection: CallerConnection<'_>,
        wakeups: &[Wakeup],
    ) -> Result<(), Error> {
        self.0.notify_for_caller(connection, wakeups).await
    }

    async fn notify(&self, wakeup: Wakeup) -> Result<(), StoreError> {
        self.0.notify(wakeup).await
    }

    async fn notify_ended(&self, jobs: &[JobId]) -> Result<(), StoreError> {
        self.0.notify_ended(jobs).await
    }

    async fn listen(&self, patience: Duration, hear: &(dyn Fn(News) + Sync)) -> StoreError {
        self.0.listen(patience, hear).await
    }

    fn is_postgres(&self) -> bool {
        self.0.is_postgres()
    }

    fn connection_type(&self) -> TypeId {
        self.0.connection_type()
    }

    async fn close(&self) {
        self.0.close().await;
    }
}

#[async_trait]
impl Connection for Edited<Box<dyn Connection>> {
    async fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Row>, StoreError> {
        self.0.fetch(&self.1(statement.clone())?).await
    }

    fn lend(&mut self) -> CallerConnection<'_> {
        self.0.lend()
    }

    async fn end(self: Box<Self>, commit: bool) -> Result<(), StoreError> {
        self.0.end(commit).await
    }
}
