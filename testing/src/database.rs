//! A database that one test has to itself.

use std::{io, thread};

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;
use url::Url;
use uuid::Uuid;

/// Holds the URL of a PostgreSQL server on which the role may create databases.
const SERVER_VARIABLE: &str = "TRAX_TEST_POSTGRES";

/// An empty database, removed when this is dropped.
pub struct TestDatabase {
    url: String,
    place: Place,
}

enum Place {
    Postgres { server: String, name: String },
    File { _folder: TempDir },
    Memory,
}

/// Why a test database could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// Tests on PostgreSQL fail without a server. They are never skipped.
    #[error("{0}")]
    NoServer(&'static str),
    /// The server refused.
    #[error("cannot create a test database: {0}")]
    Database(#[from] sqlx::Error),
    /// The file system refused.
    #[error("cannot create a test folder: {0}")]
    Io(#[from] io::Error),
}

impl TestDatabase {
    /// A new database on the server whose URL is in `TRAX_TEST_POSTGRES`.
    pub async fn postgres() -> Result<Self, SetupError> {
        Self::postgres_with("").await
    }

    /// As [`postgres`](Self::postgres), with options for `CREATE DATABASE`.
    pub async fn postgres_with(options: &'static str) -> Result<Self, SetupError> {
        let no_server =
            || SetupError::NoServer("set TRAX_TEST_POSTGRES to the URL of a PostgreSQL server");
        let server = std::env::var(SERVER_VARIABLE).map_err(|_| no_server())?;
        let mut url = Url::parse(&server).map_err(|_| no_server())?;
        let name = format!("trax_test_{}", Uuid::now_v7().simple());
        administer(&server, format!("CREATE DATABASE {name} TEMPLATE template0 {options}")).await?;
        url.set_path(&name);
        Ok(Self { url: url.into(), place: Place::Postgres { server, name } })
    }

    /// A SQLite file in a new temporary folder.
    pub async fn sqlite() -> Result<Self, SetupError> {
        let folder = tempfile::tempdir()?;
        let url = format!("sqlite://{}", folder.path().join("trax.db").display());
        Ok(Self { url, place: Place::File { _folder: folder } })
    }

    /// SQLite in memory. Each use of the URL opens a database of its own.
    pub async fn memory() -> Result<Self, SetupError> {
        Ok(Self { url: "sqlite::memory:".to_owned(), place: Place::Memory })
    }

    /// The URL to give to Trax or sqlx.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Whether it is PostgreSQL rather than SQLite.
    pub fn is_postgres(&self) -> bool {
        matches!(self.place, Place::Postgres { .. })
    }
}

impl Drop for TestDatabase {
    /// On a thread of its own, because a runtime cannot be started inside the test's.
    fn drop(&mut self) {
        let Place::Postgres { server, name } = &self.place else { return };
        let remove = || -> Result<(), SetupError> {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            Ok(runtime
                .block_on(administer(server, format!("DROP DATABASE {name} WITH (FORCE)")))?)
        };
        if let Ok(Err(error)) = thread::scope(|scope| scope.spawn(remove).join()) {
            eprintln!("test database {name} was left behind: {error}");
        }
    }
}

async fn administer(server: &str, statement: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(server).await?;
    sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut connection).await?;
    connection.close().await
}
