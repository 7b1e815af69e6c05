//! Runs statements, each under a time limit.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::contract::{Connection, Mode, Store, Workload};
use super::sql::{Row, Statement};
use crate::error::StoreError;
use crate::model::transaction::CallerConnection;

/// After this long without an answer a connection counts as lost.
const PATIENCE: Duration = Duration::from_secs(30);

/// A connection for as long as one operation takes. Dropping it undoes what is not committed.
pub struct Session(Box<dyn Connection>);

impl Session {
    /// Runs one statement and returns all its rows. It fails after 30 seconds without an answer.
    pub async fn fetch(&mut self, statement: Statement<'_>) -> Result<Vec<Row>, StoreError> {
        answered(self.0.fetch(&statement)).await
    }

    pub(crate) async fn fetch_as<T>(
        &mut self,
        statement: Statement<'_>,
        read: impl Fn(&mut Row) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        self.fetch(statement).await?.iter_mut().map(read).collect()
    }

    pub(crate) async fn fetch_one(&mut self, statement: Statement<'_>) -> Result<Row, StoreError> {
        self.fetch(statement)
            .await?
            .pop()
            .ok_or_else(|| StoreError::unavailable("a row that must exist is missing"))
    }

    pub(crate) async fn execute(&mut self, statement: Statement<'_>) -> Result<(), StoreError> {
        self.fetch(statement).await.map(drop)
    }

    /// The sqlx connection, so that an effect provider can write inside this transaction.
    pub fn lend(&mut self) -> CallerConnection<'_> {
        self.0.lend()
    }

    /// Commits, and returns the connection to its pool. After an error, the commit may still have happened.
    pub async fn commit(self) -> Result<(), StoreError> {
        within(PATIENCE, self.0.end(true)).await
    }

    /// Commits after a success. After a lock was met it rolls back, which keeps the connection for the next try.
    pub(crate) async fn end_with<T>(self, result: Result<T, StoreError>) -> Result<T, StoreError> {
        match &result {
            Ok(_) => self.commit().await?,
            Err(error) if error.is_locked() => self.rollback().await?,
            Err(_) => {}
        }
        result
    }

    /// Undoes the transaction. Unlike a drop, this keeps the connection for reuse.
    pub async fn rollback(self) -> Result<(), StoreError> {
        within(PATIENCE, self.0.end(false)).await
    }
}

impl dyn Store {
    /// Begins a transaction on one of the connections for `workload`.
    pub async fn begin(&self, workload: Workload) -> Result<Session, StoreError> {
        self.session(workload, Mode::Transaction).await
    }

    /// Runs one statement by itself. If it meets a lock, it is tried again for up to 30 seconds.
    pub async fn fetch(
        &self,
        workload: Workload,
        statement: Statement<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        past_locks(|| self.fetch_once(workload, &statement)).await
    }

    pub(crate) async fn fetch_once(
        &self,
        workload: Workload,
        statement: &Statement<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        let mode = if statement.is_read() { Mode::Read } else { Mode::Write };
        let mut session = self.session(workload, mode).await?;
        let rows = answered(session.0.fetch(statement)).await;
        session.end_with(rows).await
    }

    pub(crate) async fn fetch_as<T>(
        &self,
        workload: Workload,
        statement: Statement<'_>,
        read: impl Fn(&mut Row) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        self.fetch(workload, statement).await?.iter_mut().map(read).collect()
    }

    pub(crate) async fn session(
        &self,
        workload: Workload,
        mode: Mode,
    ) -> Result<Session, StoreError> {
        within(PATIENCE, self.connect(workload, mode)).await.map(Session)
    }
}

/// Repeats work that meets a lock, for up to 30 seconds. It holds no connection between its tries.
pub(crate) async fn past_locks<T, F>(mut work: impl FnMut() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let wait = LockWait::new();
    loop {
        match work().await {
            Err(error) if error.is_locked() => wait.pause(error).await?,
            settled => return settled,
        }
    }
}

/// Paces the tries of work that has met a lock.
pub struct LockWait {
    since: Instant,
}

impl LockWait {
    /// Its 30 seconds start now.
    #[expect(clippy::new_without_default, reason = "it reads the clock")]
    pub fn new() -> Self {
        Self { since: Instant::now() }
    }

    /// Sleeps for a tenth of the wait so far, and at most half a second. It gives `error` back when the time is up.
    pub async fn pause(&self, error: StoreError) -> Result<(), StoreError> {
        let waited = self.since.elapsed();
        if waited >= PATIENCE {
            return Err(error);
        }
        sleep((waited / 10).clamp(Duration::from_millis(1), Duration::from_millis(500))).await;
        Ok(())
    }
}

/// The server ends a statement after [`PATIENCE`]. It gets a moment more to say so, and its backend is then free.
async fn answered<T>(
    statement: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    let sent = Instant::now();
    let answer = within(PATIENCE + Duration::from_secs(1), statement).await;
    answer.map_err(|error| if sent.elapsed() < PATIENCE { error } else { silence(PATIENCE) })
}

fn silence(patience: Duration) -> StoreError {
    StoreError::unavailable(format_args!("no answer within {patience:?}"))
}

pub(crate) async fn within<T>(
    patience: Duration,
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    tokio::time::timeout(patience, work).await.unwrap_or_else(|_| Err(silence(patience)))
}
