//! Opens a SQLite database so that several processes can share it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection, SqliteConnection};

use super::dialect::is_busy;
use super::pool::{BUSY_TIMEOUT, Pool};
use crate::error::Error;
use crate::store::driver::options::OpenOptions;

pub(crate) fn parse_url(url: &str) -> Result<SqliteConnectOptions, Error> {
    let invalid = |reason: String| Error::InvalidUrl { reason };
    let options: SqliteConnectOptions =
        url.parse().map_err(|error: sqlx::Error| invalid(error.to_string()))?;
    if options.get_filename().as_os_str().is_empty() {
        return Err(invalid(
            "it names no file; write sqlite://trax.db or sqlite::memory:".to_owned(),
        ));
    }
    Ok(options.create_if_missing(true))
}

pub(super) struct Pools {
    /// The one connection that writes. SQLite allows one writer, and waiting in this pool is fair, unlike its lock.
    pub(super) writer: Arc<Pool>,
    pub(super) readers: Arc<Pool>,
    /// Keeps a database in memory alive. That lasts only while a connection is open, and the pools may close theirs.
    keeper: Mutex<Option<SqliteConnection>>,
}

impl Pools {
    pub(super) async fn open(
        given: &SqliteConnectOptions,
        OpenOptions { migrate, schema, .. }: &OpenOptions,
    ) -> Result<Self, Error> {
        let options = given
            .clone()
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(BUSY_TIMEOUT)
            .row_buffer_size(1024)
            .disable_statement_logging();
        let unreachable = |error: sqlx::Error| Error::Unreachable {
            database: format!("SQLite database {}", given.get_filename().display()),
            reason: error.to_string(),
        };
        let mut keeper = connect(&options).await.map_err(unreachable)?;
        let migrated = if *migrate {
            trax_migrations::sqlite::apply_in(&mut keeper, schema).await
        } else {
            trax_migrations::sqlite::check_in(&mut keeper, schema).await
        };
        migrated.map_err(|error| Error::Migration(error.into()))?;

        let journal: String = sqlx::query_scalar("PRAGMA journal_mode")
            .fetch_one(&mut keeper)
            .await
            .map_err(unreachable)?;
        let writer = Pool::of_the_writer(options.clone());
        // Only a write-ahead log lets reads run beside a write, and a database in memory has none.
        let readers =
            if journal == "wal" { Pool::of_readers(options, 3) } else { Arc::clone(&writer) };
        Ok(Self { writer, readers, keeper: Mutex::new(Some(keeper)) })
    }

    pub(super) async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
        let keeper = self.keeper.lock().take();
        if let Some(keeper) = keeper {
            // Everything is committed. Closing only folds the log into the file.
            let _ = keeper.close().await;
        }
    }
}

/// Retries while the file is busy, because switching a new file to a write-ahead log ignores the busy timeout.
async fn connect(options: &SqliteConnectOptions) -> sqlx::Result<SqliteConnection> {
    let started = Instant::now();
    loop {
        match options.connect().await {
            Err(error) if is_busy(&error) && started.elapsed() < BUSY_TIMEOUT => {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(5..50))).await;
            }
            result => return result,
        }
    }
}
