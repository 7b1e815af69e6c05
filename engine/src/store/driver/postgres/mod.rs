//! The PostgreSQL store.

mod connect;
mod dialect;
mod settings;
mod wakeups;

use std::any::TypeId;
use std::time::Duration;

use async_trait::async_trait;
use sqlx::{Connection as _, PgConnection};

pub(super) use self::connect::parse_url;
use self::connect::{BEGIN, PgPool, Pools};
use self::dialect::{fetch, store_error};
use super::contract::{
    Connection, Mode, Move, News, Store, Wakeup, Workload, require_transaction, wrong_database,
};
use super::pool::Borrowed;
use super::sql::{Row, Statement};
use crate::error::{Error, StoreError};
use crate::model::ids::JobId;
use crate::model::transaction::CallerConnection;

pub(super) struct Postgres {
    pools: Pools,
    /// Marks this store's own wake-ups, so that it can skip them.
    origin: u64,
}

impl Postgres {
    pub(super) async fn open(
        options: &sqlx::postgres::PgConnectOptions,
        migrate: bool,
    ) -> Result<Self, Error> {
        Ok(Self { pools: Pools::open(options, migrate).await?, origin: fastrand::u64(1..) })
    }

    fn pool(&self, workload: Workload) -> &PgPool {
        match workload {
            Workload::Queue => &self.pools.queue,
            Workload::Schedule => &self.pools.schedule,
            Workload::Intake | Workload::Lookup => &self.pools.intake,
            Workload::Heartbeat => &self.pools.heartbeat,
            Workload::General => &self.pools.general,
            Workload::Effects => &self.pools.effects,
        }
    }

    /// Through a pooler even one statement needs a transaction: sqlx prepares it and runs it in two
    /// exchanges, and both must reach the same server.
    fn begin_statement(&self, workload: Workload, mode: Mode) -> Option<String> {
        if mode != Mode::Transaction && !self.pools.behind_pooler {
            return None;
        }
        // The server ends the transaction of a process that has frozen, so that its locks hold up nobody for long.
        let idle_limit = if workload == Workload::Effects { "60s" } else { "10s" };
        let mut begin =
            format!("{BEGIN}; SET LOCAL idle_in_transaction_session_timeout = '{idle_limit}'");
        if self.pools.behind_pooler {
            let set = |(name, value)| format!("; SET LOCAL {name} = '{value}'");
            begin.extend(settings::of(workload).map(set));
        }
        Some(begin)
    }
}

#[async_trait]
impl Store for Postgres {
    async fn connect(
        &self,
        workload: Workload,
        mode: Mode,
    ) -> Result<Box<dyn Connection>, StoreError> {
        let begin = self.begin_statement(workload, mode);
        let borrowed = self.pool(workload).borrow(begin.as_deref()).await.map_err(store_error)?;
        Ok(Box::new(PgSession {
            borrowed,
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
        require_transaction(
            connection.is_in_transaction() || !(several || self.pools.behind_pooler),
        )
    }

    async fn fetch_for_caller(
        &self,
        connection: CallerConnection<'_>,
        statement: Statement<'_>,
    ) -> Result<Vec<Row>, Error> {
        let connection = callers(connection)?;
        // The caller's connection lacks our planner settings, so keep only plans that read no large table.
        let keeps_plan = !self.pools.behind_pooler && statement.is_insert();
        Ok(fetch(connection, &statement, keeps_plan).await.map_err(store_error)?)
    }

    async fn notify_for_caller(
        &self,
        mut connection: CallerConnection<'_>,
        wakeups: &[Wakeup],
    ) -> Result<(), Error> {
        for wakeup in wakeups {
            self.fetch_for_caller(connection.reborrow(), wakeups::statement(*wakeup, 0, &[]))
                .await?;
        }
        Ok(())
    }

    async fn notify(&self, wakeup: Wakeup) -> Result<(), StoreError> {
        (self as &dyn Store)
            .fetch(Workload::Queue, wakeups::statement(wakeup, self.origin, &[]))
            .await
            .map(drop)
    }

    async fn notify_ended(&self, jobs: &[JobId]) -> Result<(), StoreError> {
        for jobs in jobs.chunks(wakeups::MAX_JOBS) {
            let statement = wakeups::statement(Wakeup::Finished, self.origin, jobs);
            (self as &dyn Store).fetch(Workload::Queue, statement).await?;
        }
        Ok(())
    }

    async fn listen(&self, patience: Duration, hear: &(dyn Fn(News) + Sync)) -> StoreError {
        if self.pools.behind_pooler {
            return std::future::pending().await;
        }
        let Err(lost) =
            wakeups::listen(&self.pools.general.options, self.origin, patience, hear).await;
        lost
    }

    async fn estimate(&self, query: Statement<'_>) -> Result<Option<u64>, StoreError> {
        let plan =
            (self as &dyn Store).fetch(Workload::General, query.within("EXPLAIN ", "")).await?;
        let top =
            plan.into_iter().next().map(|mut row| row.take::<String>("QUERY PLAN")).transpose()?;
        Ok(top.and_then(|line| line.split_once(" rows=")?.1.split(' ').next()?.parse().ok()))
    }

    fn connection_type(&self) -> TypeId {
        TypeId::of::<PgConnection>()
    }

    async fn close(&self) {
        for workload in [
            Workload::Queue,
            Workload::Schedule,
            Workload::Intake,
            Workload::Heartbeat,
            Workload::General,
            Workload::Effects,
        ] {
            self.pool(workload).close().await;
        }
    }
}

fn callers(connection: CallerConnection<'_>) -> Result<&mut PgConnection, Error> {
    connection.0.downcast_mut().ok_or_else(wrong_database)
}

struct PgSession {
    borrowed: Borrowed<PgConnection>,
    /// Whether statements stay prepared. The other workloads plan each statement anew, since a plan made while a table
    /// was empty may scan it for ever.
    keep_plans: bool,
}

#[async_trait]
impl Connection for PgSession {
    async fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Row>, StoreError> {
        fetch(&mut self.borrowed.connection, statement, self.keep_plans).await.map_err(store_error)
    }

    fn lend(&mut self) -> CallerConnection<'_> {
        CallerConnection(&mut self.borrowed.connection)
    }

    async fn end(self: Box<Self>, commit: bool) -> Result<(), StoreError> {
        self.borrowed.end(commit).await.map_err(store_error)
    }
}
