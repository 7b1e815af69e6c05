//! What a database must provide.

use std::any::TypeId;
use std::time::Duration;

use async_trait::async_trait;

use super::sql::{Row, Statement};
use crate::error::{Error, StoreError};
use crate::model::ids::JobId;
use crate::model::transaction::CallerConnection;

/// Which connections a statement uses, so that no kind of work can starve another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// Statements that reach the queue's rows by an index and must never scan it.
    Queue,
    /// Queries of the queue that look up each of their rows by an index.
    Lookup,
    /// Transactions on manifests and limits, which join row by row through indexes.
    Schedule,
    /// Transactions that take unique keys, and so may wait for a caller's.
    Intake,
    /// The heartbeat alone.
    Heartbeat,
    /// Everything else.
    General,
    /// Transactions in which effect providers run.
    Effects,
}

/// What a connection is wanted for, which decides whether a transaction is begun on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Only queries. SQLite runs them beside its one writer.
    Read,
    /// One statement, or the statements of [`Store::move_rows`].
    Write,
    /// Several statements that commit together.
    Transaction,
    /// One statement without parameters or rows, which cannot run in a transaction.
    Command,
}

/// A hint that there is something to look for. Polling finds it anyway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wakeup {
    /// A job can be claimed.
    Ready,
    /// A job waits for the dispatcher.
    Waiting,
    /// A running job is to be cancelled.
    Cancel,
    /// A manifest may be due sooner than was known.
    Schedule,
    /// The cluster's settings have changed.
    Settings,
    /// There are new broadcast messages.
    Broadcast,
    /// A job that someone may wait for has ended.
    Finished,
    /// A workflow has a new signal, has fallen asleep or has ended.
    Workflow,
    /// A job has been queued without its train's code.
    Unchecked,
}

impl Wakeup {
    /// Every kind, for a listener that may have missed some.
    pub const ALL: [Self; 9] = [
        Self::Ready,
        Self::Waiting,
        Self::Cancel,
        Self::Schedule,
        Self::Settings,
        Self::Broadcast,
        Self::Finished,
        Self::Workflow,
        Self::Unchecked,
    ];
}

/// What a process hears from the others.
#[derive(Clone, Copy, Debug)]
pub enum News {
    /// Something of this kind may have happened.
    Wakeup(Wakeup),
    /// An attempt of this job has ended, and someone may wait for it. It stands for [`Wakeup::Finished`].
    Ended(JobId),
}

/// A write that deletes from `work_queue` the rows whose claims are still good, and files them in other tables. Its
/// statements see the deleted rows as the table `ended`.
pub struct Move<'a> {
    /// The columns of `ended`, from `work_queue AS q` and `{given} AS o`.
    pub columns: String,
    /// The condition that joins `q` to `o`. It matches only while the outcome's claim holds the job.
    pub fence: &'a str,
    /// The writes that file the rows. Each selects from `ended`.
    pub inserts: Vec<&'a str>,
    /// What to return of `ended`.
    pub returning: &'static str,
}

/// What differs between PostgreSQL and SQLite. The operations that they share are methods of `dyn Store`.
#[async_trait]
pub trait Store: Send + Sync {
    /// Takes a connection from the pool for `workload`, and begins a transaction if `mode` needs one.
    async fn connect(
        &self,
        workload: Workload,
        mode: Mode,
    ) -> Result<Box<dyn Connection>, StoreError>;

    /// The statements that carry out `change`. They take the ids as `$1`; the first gives the result.
    fn move_rows(&self, change: &Move<'_>) -> Vec<String>;

    /// Refuses a caller's connection that is to another kind of database, or that lacks a transaction where one is
    /// needed, as it is for `several` statements.
    fn check_caller(&self, connection: CallerConnection<'_>, several: bool) -> Result<(), Error>;

    /// Runs a statement on the caller's connection. It begins no transaction, because one may be
    /// open that sqlx does not know of.
    async fn fetch_for_caller(
        &self,
        connection: CallerConnection<'_>,
        statement: Statement<'_>,
    ) -> Result<Vec<Row>, Error>;

    /// Sends wake-ups to every process when the caller's transaction commits.
    async fn notify_for_caller(
        &self,
        _connection: CallerConnection<'_>,
        _wakeups: &[Wakeup],
    ) -> Result<(), Error> {
        Ok(())
    }

    /// Sends a wake-up to the other processes. On SQLite it does nothing, since they notice every commit.
    async fn notify(&self, wakeup: Wakeup) -> Result<(), StoreError>;

    /// Sends [`Wakeup::Finished`] with the jobs that it is about, where the database can carry those.
    async fn notify_ended(&self, _jobs: &[JobId]) -> Result<(), StoreError> {
        self.notify(Wakeup::Finished).await
    }

    /// Passes on the wake-ups of other processes, and every kind once at the start, to make up for
    /// any gap. It returns when the connection is lost or has been silent for `patience`.
    async fn listen(&self, patience: Duration, hear: &(dyn Fn(News) + Sync)) -> StoreError;

    /// How many rows a query gives, by statistics rather than by running it, if the database can tell.
    async fn estimate(&self, _query: Statement<'_>) -> Result<Option<u64>, StoreError> {
        Ok(None)
    }

    /// Whether it is PostgreSQL, which needs upkeep that SQLite does not.
    fn is_postgres(&self) -> bool {
        false
    }

    /// The type of the store's sqlx connections, which SQL effect providers must be written for.
    fn connection_type(&self) -> TypeId;

    /// Closes the pools. Later statements fail, and a database in memory is gone.
    async fn close(&self);
}

/// A connection taken from a store's pool. Dropping it without [`end`](Self::end) closes it,
/// because it may be stalled or inside a transaction.
#[async_trait]
pub trait Connection: Send {
    /// Runs one statement and returns all its rows. It has no time limit: `Session` adds that.
    async fn fetch(&mut self, statement: &Statement<'_>) -> Result<Vec<Row>, StoreError>;

    /// The sqlx connection, for the user's own statements.
    fn lend(&mut self) -> CallerConnection<'_>;

    /// Commits or rolls back any open transaction, and returns the connection to its pool.
    async fn end(self: Box<Self>, commit: bool) -> Result<(), StoreError>;
}

pub(super) fn wrong_database() -> Error {
    Error::invalid_option("transaction", "it is on another kind of database than Trax's")
}

pub(super) fn require_transaction(is_in_one: bool) -> Result<(), Error> {
    crate::error::check::require(
        is_in_one,
        "transaction",
        "for a unique job or a batch, and through a pooler, it must be one that sqlx began",
    )
}
