//! A pool for the store's own connections.
//!
//! sqlx's pool pings every connection that comes back, without a time limit. That costs a round
//! trip per statement, and a connection that stalls just then holds its place for ever.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use sqlx::Connection;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// A connection that was used more recently than this is trusted without a ping.
const TRUSTED_FOR: Duration = Duration::from_millis(250);
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a caller waits for another's connection to open before opening its own.
const GROWTH_PATIENCE: Duration = Duration::from_millis(50);
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) trait Driver: Connection {
    /// Runs statements that have no parameters and no result.
    fn command(&mut self, sql: &str) -> BoxFuture<'_, sqlx::Result<()>>;
}

pub(super) struct Pool<C: Connection> {
    pub(super) options: C::Options,
    places: Arc<Semaphore>,
    /// The most recently used is at the back.
    idle: Mutex<VecDeque<(C, Instant)>>,
    growing: tokio::sync::Mutex<()>,
    lends: bool,
}

/// A connection that goes back to its pool only if it is ended cleanly, and is closed otherwise.
pub(super) struct Borrowed<C: Connection> {
    pub(super) connection: C,
    pool: Arc<Pool<C>>,
    in_transaction: bool,
    _place: OwnedSemaphorePermit,
}

impl<C: Driver> Pool<C> {
    /// Set `lends` if user code will use the pool's connections inside our transactions.
    pub(super) fn new(options: C::Options, size: usize, lends: bool) -> Arc<Self> {
        Arc::new(Self {
            options,
            places: Arc::new(Semaphore::new(size)),
            idle: Mutex::default(),
            growing: Default::default(),
            lends,
        })
    }

    pub(super) async fn borrow(self: &Arc<Self>, begin: Option<&str>) -> sqlx::Result<Borrowed<C>> {
        let place =
            Arc::clone(&self.places).acquire_owned().await.map_err(|_| sqlx::Error::PoolClosed)?;
        let mut connection = match self.reuse().await {
            Some(connection) => connection,
            None => self.grow().await?,
        };
        if let Some(begin) = begin {
            connection.command(begin).await?;
        }
        Ok(Borrowed {
            connection,
            pool: Arc::clone(self),
            in_transaction: begin.is_some(),
            _place: place,
        })
    }

    /// Adds a connection that is already open. It must have been opened with the pool's options.
    #[cfg(feature = "postgres")]
    pub(super) fn adopt(&self, connection: C) {
        self.idle.lock().push_back((connection, Instant::now()));
    }

    pub(super) async fn close(&self) {
        self.places.close();
        let idle = mem::take(&mut *self.idle.lock());
        for (connection, _) in idle {
            // Nothing is pending on an idle connection, so a failure to say goodbye loses nothing.
            let _ = timeout(PING_TIMEOUT, connection.close()).await;
        }
    }

    async fn reuse(&self) -> Option<C> {
        let (mut connection, since) = self.idle.lock().pop_back()?;
        if since.elapsed() < TRUSTED_FOR
            || matches!(timeout(PING_TIMEOUT, connection.ping()).await, Ok(Ok(())))
        {
            return Some(connection);
        }
        // Whatever broke this connection has most likely broken the older ones.
        self.idle.lock().clear();
        None
    }

    /// Opening a connection takes far longer than most statements do. So in a burst, callers open them one at a time,
    /// and each first checks whether a connection came back while it waited for its turn.
    async fn grow(&self) -> sqlx::Result<C> {
        let _turn = timeout(GROWTH_PATIENCE, self.growing.lock()).await;
        match self.reuse().await {
            Some(connection) => Ok(connection),
            None => self.connect().await,
        }
    }

    async fn connect(&self) -> sqlx::Result<C> {
        let mut connection = C::connect_with(&self.options).await?;
        if self.lends {
            // This leaves sqlx believing that a transaction is always open, which is true whenever
            // user code has the connection. Its `begin` is then a savepoint and cannot commit ours.
            mem::forget(connection.begin().await?);
            connection.command("COMMIT").await?;
        }
        Ok(connection)
    }
}

impl<C: Driver> Borrowed<C> {
    pub(super) async fn end(mut self, commit: bool) -> sqlx::Result<()> {
        if self.in_transaction {
            self.connection.command(if commit { "COMMIT" } else { "ROLLBACK" }).await?;
        }
        let mut idle = self.pool.idle.lock();
        idle.retain(|(_, since)| since.elapsed() < IDLE_TIMEOUT);
        idle.push_back((self.connection, Instant::now()));
        Ok(())
    }
}
