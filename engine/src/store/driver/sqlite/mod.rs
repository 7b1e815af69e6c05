//! The SQLite store, in a file or in memory.

mod connect;
mod dialect;
mod pool;

use std::any::TypeId;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Connection as _, SqliteConnection};
use tokio::sync::{Mutex, OwnedMutexGuard};

use self::connect::Pools;
pub(super) use self::connect::parse_url;
use self::dialect::{fetch, store_error};
use self::pool::Borrowed;
use super::contract::{
    Connection, Mode, Move, News, Store, Wakeup, Workload, require_transaction, wrong_database,
};
use super::options::{Identity, OpenOptions};
use super::sql::{Row, Statement};
use crate::error::{Error, StoreError};
use crate::model::transaction::CallerConnection;

/// How often to look whether another connection has written.
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Sqlite {
    pools: Pools,
    identity: Arc<Identity>,
    /// Effect providers queue here first, so that the heartbeat waits behind at most one of them.
    effects_turn: Arc<Mutex<()>>,
}

impl Sqlite {
    pub(super) async fn open(
        file: &SqliteConnectOptions,
        options: &OpenOptions,
    ) -> Result<Self, Error> {
        let identity = Arc::new(Identity::new(options.schema.clone()));
        Ok(Self {
            pools: Pools::open(file, options).await?,
            identity,
            effects_turn: Arc::default(),
        })
    }

    /// Polls `data_version`, which changes when any other connection commits. Asking on our only writing connection
    /// keeps our own commits from counting.
    async fn watch(&self, hear: &(dyn Fn(News) + Sync)) -> sqlx::Result<Infallible> {
        let mut seen = None;
        loop {
            let mut writer = self.pools.writer.borrow().await?;
            let version: i64 =
                sqlx::query_scalar("PRAGMA data_version").fetch_one(&mut writer.connection).await?;
            writer.end(true).await?;
            if seen.replace(version) != Some(version) {
                Wakeup::ALL.into_iter().map(News::Wakeup).for_each(hear);
            }
            tokio::time::sleep(WATCH_INTERVAL).await;
        }
    }
}

#[async_trait]
impl Store for Sqlite {
    async fn connect(
        &self,
        workload: Workload,
        mode: Mode,
    ) -> Result<Box<dyn Connection>, StoreError> {
        let turn = if workload == Workload::Effects {
            Some(Arc::clone(&self.effects_turn).lock_owned().await)
        } else {
            None
        };
        let borrowed = match mode {
            Mode::Read => self.pools.readers.borrow().await,
            Mode::Write | Mode::Transaction => self.pools.writer.begin().await,
            Mode::Command => self.pools.writer.borrow().await,
        };
        let identity = Arc::clone(&self.identity);
        Ok(Box::new(SqliteSession {
            borrowed: borrowed.map_err(store_error)?,
            identity,
            _turn: turn,
        }))
    }

    /// SQLite cannot write inside a `WITH`, so the rows are selected anew for each step and deleted last.
    fn move_rows(&self, change: &Move<'_>) -> Vec<String> {
        let Move { columns, fence, inserts, returning } = change;
        let rows = format!("FROM {{given}} AS o CROSS JOIN trax.work_queue AS q ON {fence}");
        let ended = format!("WITH ended AS (SELECT {columns} {rows})");
        let select = format!("SELECT {returning} FROM ended");
        let delete = format!("DELETE FROM trax.work_queue WHERE id IN (SELECT q.id {rows})");
        let steps =
            [select.as_str()].into_iter().chain(inserts.iter().copied()).chain([delete.as_str()]);
        steps.map(|step| format!("{ended} {step}")).collect()
    }

    fn check_caller(&self, connection: CallerConnection<'_>, several: bool) -> Result<(), Error> {
        let connection: &mut SqliteConnection =
            connection.0.downcast_mut().ok_or_else(wrong_database)?;
        require_transaction(!several || connection.is_in_transaction())
    }

    async fn fetch_for_caller(
        &self,
        connection: CallerConnection<'_>,
        statement: Statement<'_>,
    ) -> Result<Vec<Row>, Error> {
        let connection: &mut SqliteConnection =
            connection.0.downcast_mut().ok_or_else(wrong_database)?;
        Ok(fetch(connection, &self.identity, &statement).await.map_err(store_error)?)
    }

    async fn notify(&self, _: Wakeup) -> Result<(), StoreError> {
        Ok(())
    }

    async fn listen(&self, _: Duration, hear: &(dyn Fn(News) + Sync)) -> StoreError {
        let Err(error) = self.watch(hear).await;
        store_error(error)
    }

    fn connection_type(&self) -> TypeId {
        TypeId::of::<SqliteConnection>()
    }

    async fn close(&self) {
        self.pools.close().await;
    }
}

struct SqliteSession {
    borrowed: Borrowed,
    identity: Arc<Identity>,
    _turn: Option<OwnedMutexGuard<()>>,
}

#[async_trait]
impl Connection for SqliteSession {
    async fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Row>, StoreError> {
        fetch(&mut self.borrowed.connection, &self.identity, statement).await.map_err(store_error)
    }

    fn lend(&mut self) -> CallerConnection<'_> {
        CallerConnection(&mut self.borrowed.connection)
    }

    async fn end(self: Box<Self>, commit: bool) -> Result<(), StoreError> {
        self.borrowed.end(commit).await.map_err(store_error)
    }
}
