//! The PostgreSQL store.

mod address;
mod authority;
mod connect;
mod demand;
mod dialect;
mod dialer;
mod parameters;
mod pool;
mod settings;
mod shares;
mod wakeups;

use std::any::TypeId;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use sqlx::{Connection as _, PgConnection};

pub(super) use self::address::Address;
use self::dialect::{fetch, store_error};
use self::dialer::Dialer;
pub(super) use self::dialer::{PasswordSource, Target};
use self::pool::{Borrowed, Pool};
use self::settings::Route;
use super::commands::command;
use super::contract::{
    Connection, Mode, Move, News, Store, Wakeup, Workload, require_transaction, wrong_database,
};
use super::options::{Identity, OpenOptions};
use super::sql::{Row, Statement};
use crate::error::{Error, StoreError};
use crate::model::ids::JobId;
use crate::model::transaction::CallerConnection;

/// Our locking assumes this level, whatever the database's default is.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

pub(super) struct Postgres {
    pool: Arc<Pool>,
    /// The way to the server past a pooler, if one was given.
    listener: Option<Dialer>,
    identity: Arc<Identity>,
}

impl Postgres {
    pub(super) async fn open(
        target: Target,
        listener: Option<Address>,
        password: Option<PasswordSource>,
        options: &OpenOptions,
    ) -> Result<Self, Error> {
        let listener =
            listener.map(|address| Dialer::new(Target::Fixed(address), password.clone()));
        let pool = Arc::new(connect::open(Dialer::new(target, password), options).await?);
        if pool.route == Route::Pooler && listener.is_none() {
            tracing::info!(
                "the database is behind a pooler, so Trax polls it instead of listening"
            );
        }
        Ok(Self { pool, listener, identity: Arc::new(Identity::new(options.schema.clone())) })
    }

    fn is_behind_pooler(&self) -> bool {
        self.pool.route == Route::Pooler
    }

    /// Through a pooler even one statement needs a transaction: sqlx prepares it and runs it in two
    /// exchanges, and both must reach the same server.
    fn begin_statement(&self, workload: Workload, mode: Mode) -> Option<String> {
        if mode == Mode::Command || (mode != Mode::Transaction && !self.is_behind_pooler()) {
            return None;
        }
        // The server ends the transaction of a process that has frozen, so that its locks hold up nobody for long.
        let idle_limit = if workload == Workload::Effects { "60s" } else { "10s" };
        let mut begin =
            format!("{BEGIN}; SET LOCAL idle_in_transaction_session_timeout = '{idle_limit}'");
        if self.is_behind_pooler() {
            begin += &settings::statements("SET LOCAL", workload, self.pool.keeps_timeout);
        }
        Some(begin)
    }

    /// The token marks it as this store's own, so that its listener can skip it.
    async fn send(&self, wakeup: Wakeup, jobs: &[JobId]) -> Result<(), StoreError> {
        let Identity { schema, token } = &*self.identity;
        (self as &dyn Store)
            .fetch(Workload::Queue, wakeups::statement(schema, wakeup, token, jobs))
            .await
            .map(drop)
    }
}

#[async_trait]
impl Store for Postgres {
    async fn connect(
        &self,
        workload: Workload,
        mode: Mode,
    ) -> Result<Box<dyn Connection>, StoreError> {
        let (begin, mut borrowed) =
            (self.begin_statement(workload, mode), self.pool.borrow(workload).await?);
        if let Some(begin) = &begin {
            command(borrowed.connection(), begin).await.map_err(store_error)?;
        }
        Ok(Box::new(PgSession {
            borrowed,
            identity: Arc::clone(&self.identity),
            is_command: mode == Mode::Command,
            in_transaction: begin.is_some(),
            keep_plans: matches!(
                workload,
                Workload::Queue | Workload::Heartbeat | Workload::Intake | Workload::Lookup
            ),
        }))
    }

    fn move_rows(&self, change: &Move<'_>) -> Vec<String> {
        let Move { columns, fence, inserts, returning } = change;
        let inserts: String = inserts
            .iter()
            .enumerate()
            .map(|(n, insert)| format!(", insert_{n} AS ({insert})"))
            .collect();
        vec![format!(
            "WITH ended AS (
                DELETE FROM trax.work_queue AS q USING {{given}} AS o WHERE q.id = ANY($1) AND {fence} RETURNING {columns}
            ){inserts} SELECT {returning} FROM ended"
        )]
    }

    fn check_caller(&self, connection: CallerConnection<'_>, several: bool) -> Result<(), Error> {
        let connection = callers(connection)?;
        require_transaction(connection.is_in_transaction() || !(several || self.is_behind_pooler()))
    }

    async fn fetch_for_caller(
        &self,
        connection: CallerConnection<'_>,
        statement: Statement<'_>,
    ) -> Result<Vec<Row>, Error> {
        let connection = callers(connection)?;
        // The caller's connection lacks our planner settings, so keep only plans that read no large table.
        let keeps_plan = !self.is_behind_pooler() && statement.is_insert();
        Ok(fetch(connection, &self.identity, &statement, keeps_plan).await.map_err(store_error)?)
    }

    async fn notify_for_caller(
        &self,
        mut connection: CallerConnection<'_>,
        wakeups: &[Wakeup],
    ) -> Result<(), Error> {
        for wakeup in wakeups {
            self.fetch_for_caller(
                connection.reborrow(),
                wakeups::statement(&self.identity.schema, *wakeup, "0", &[]),
            )
            .await?;
        }
        Ok(())
    }

    async fn notify(&self, wakeup: Wakeup) -> Result<(), StoreError> {
        self.send(wakeup, &[]).await
    }

    async fn notify_ended(&self, jobs: &[JobId]) -> Result<(), StoreError> {
        for jobs in jobs.chunks(wakeups::MAX_JOBS) {
            self.send(Wakeup::Finished, jobs).await?;
        }
        Ok(())
    }

    async fn listen(&self, patience: Duration, hear: &(dyn Fn(News) + Sync)) -> StoreError {
        let own = (!self.is_behind_pooler()).then_some(&self.pool.dialer);
        let Some(dialer) = self.listener.as_ref().or(own) else {
            return std::future::pending().await;
        };
        let Err(lost) = wakeups::listen(dialer, &self.identity, patience, hear).await;
        lost
    }

    async fn estimate(&self, query: Statement<'_>) -> Result<Option<u64>, StoreError> {
        let plan =
            (self as &dyn Store).fetch(Workload::General, query.within("EXPLAIN ", "")).await?;
        let top =
            plan.into_iter().next().map(|mut row| row.take::<String>("QUERY PLAN")).transpose()?;
        Ok(top.and_then(|line| line.split_once(" rows=")?.1.split(' ').next()?.parse().ok()))
    }

    fn is_postgres(&self) -> bool {
        true
    }

    fn connection_type(&self) -> TypeId {
        TypeId::of::<PgConnection>()
    }

    async fn close(&self) {
        self.pool.close().await;
    }
}

fn callers(connection: CallerConnection<'_>) -> Result<&mut PgConnection, Error> {
    connection.0.downcast_mut().ok_or_else(wrong_database)
}

struct PgSession {
    borrowed: Borrowed,
    identity: Arc<Identity>,
    is_command: bool,
    in_transaction: bool,
    /// Whether statements stay prepared. The other workloads plan each statement anew, since a plan made while a table
    /// was empty may scan it for ever.
    keep_plans: bool,
}

#[async_trait]
impl Connection for PgSession {
    async fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Row>, StoreError> {
        const READ_ONLY: &str = "25006";

        let connection = self.borrowed.connection();
        let rows = if self.is_command {
            command(connection, &dialect::text(&self.identity, statement))
                .await
                .map(|()| Vec::new())
        } else {
            fetch(connection, &self.identity, statement, self.keep_plans).await
        };
        if let Err(sqlx::Error::Database(refusal)) = &rows
            && refusal.code().as_deref() == Some(READ_ONLY)
        {
            // After a failover, a new connection may reach the new primary.
            self.borrowed.pool.forget_idle();
        }
        rows.map_err(store_error)
    }

    fn lend(&mut self) -> CallerConnection<'_> {
        CallerConnection(self.borrowed.connection())
    }

    async fn end(mut self: Box<Self>, commit: bool) -> Result<(), StoreError> {
        if self.in_transaction {
            let end = if commit { "COMMIT" } else { "ROLLBACK" };
            command(self.borrowed.connection(), end).await.map_err(store_error)?;
        }
        self.borrowed.give_back();
        Ok(())
    }
}
