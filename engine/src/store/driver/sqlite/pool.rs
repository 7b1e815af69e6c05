//! A pool that hands out its connections in the order that they were asked for.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, SqliteConnection};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::dialect::is_busy;
use crate::store::driver::commands::{command, make_lendable};

/// Takes the write lock at once. SQLite would fail a transaction that read first and then met another's write.
const BEGIN: &str = "BEGIN IMMEDIATE";
/// How long to wait for another process's write.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(25);

// SQLite's lock has no queue: waiters poll it, by default ever more rarely, so a process that writes without a break
// starves the others. So ours poll every few milliseconds, and a writer steps aside for that long after each turn.
const POLL_OFTEN: &str = "PRAGMA busy_timeout = 1";
const TURN: Duration = Duration::from_millis(100);
const BREAK: Duration = Duration::from_millis(2);

pub(super) struct Pool {
    options: SqliteConnectOptions,
    places: Arc<Semaphore>,
    idle: Mutex<Vec<SqliteConnection>>,
    /// `None` in a pool of readers.
    turn: Option<Mutex<Turn>>,
}

/// A run of writes with no break between them.
struct Turn {
    began: Instant,
    last_write: Instant,
}

/// A connection that goes back to its pool only if it is ended cleanly, and is closed otherwise.
pub(super) struct Borrowed {
    pub(super) connection: SqliteConnection,
    pool: Arc<Pool>,
    in_transaction: bool,
    _place: OwnedSemaphorePermit,
}

impl Pool {
    pub(super) fn of_readers(options: SqliteConnectOptions, size: usize) -> Arc<Self> {
        Arc::new(Self {
            options,
            places: Arc::new(Semaphore::new(size)),
            idle: Mutex::default(),
            turn: None,
        })
    }

    pub(super) fn of_the_writer(options: SqliteConnectOptions) -> Arc<Self> {
        let turn = Some(Mutex::new(Turn { began: Instant::now(), last_write: Instant::now() }));
        Arc::new(Self {
            options,
            places: Arc::new(Semaphore::new(1)),
            idle: Mutex::default(),
            turn,
        })
    }

    pub(super) async fn borrow(self: &Arc<Self>) -> sqlx::Result<Borrowed> {
        let _place =
            Arc::clone(&self.places).acquire_owned().await.map_err(|_| sqlx::Error::PoolClosed)?;
        let idle = self.idle.lock().pop();
        let connection = match idle {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        Ok(Borrowed { connection, pool: Arc::clone(self), in_transaction: false, _place })
    }

    /// Borrows a connection that holds the write lock.
    pub(super) async fn begin(self: &Arc<Self>) -> sqlx::Result<Borrowed> {
        let (mut borrowed, asked) = (self.borrow().await?, Instant::now());
        if self.turn.as_ref().is_some_and(|turn| turn.lock().is_over()) {
            tokio::time::sleep(BREAK).await;
        }
        loop {
            match command(&mut borrowed.connection, BEGIN).await {
                Err(error) if is_busy(&error) && asked.elapsed() < BUSY_TIMEOUT => {}
                result => return result.map(|()| Borrowed { in_transaction: true, ..borrowed }),
            }
        }
    }

    pub(super) async fn close(&self) {
        self.places.close();
        let idle = mem::take(&mut *self.idle.lock());
        for connection in idle {
            // Nothing is pending on an idle connection, so a failure loses nothing.
            let _ = connection.close().await;
        }
    }

    async fn connect(&self) -> sqlx::Result<SqliteConnection> {
        let mut connection = self.options.connect().await?;
        if self.turn.is_some() {
            make_lendable(&mut connection).await?;
            command(&mut connection, POLL_OFTEN).await?;
        }
        Ok(connection)
    }
}

impl Turn {
    /// Whether the next write must first take a break. After any break, a new turn begins.
    fn is_over(&mut self) -> bool {
        let (has_rested, is_long) =
            (self.last_write.elapsed() >= BREAK, self.began.elapsed() >= TURN);
        if has_rested || is_long {
            self.began = Instant::now();
        }
        is_long && !has_rested
    }
}

impl Borrowed {
    pub(super) async fn end(mut self, commit: bool) -> sqlx::Result<()> {
        if self.in_transaction {
            command(&mut self.connection, if commit { "COMMIT" } else { "ROLLBACK" }).await?;
            self.pool.turn.iter().for_each(|turn| turn.lock().last_write = Instant::now());
        }
        self.pool.idle.lock().push(self.connection);
        Ok(())
    }
}
