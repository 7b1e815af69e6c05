//! A database that one test has to itself.

use std::{fmt, thread};

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;
use url::Url;
use uuid::Uuid;

use crate::error::TestError;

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

impl TestDatabase {
    /// A new database on the server whose URL is in `TRAX_TEST_POSTGRES`. Without that it fails, so no test is skipped unseen.
    pub async fn postgres() -> Result<Self, TestError> {
        Self::postgres_with("").await
    }

    /// As [`postgres`](Self::postgres), with options for `CREATE DATABASE`.
    pub async fn postgres_with(options: &'static str) -> Result<Self, TestError> {
        let no_server =
            || TestError::Setup(format!("set {SERVER_VARIABLE} to the URL of a PostgreSQL server"));
        let server = std::env::var(SERVER_VARIABLE).map_err(|_| no_server())?;
        let mut url = Url::parse(&server).map_err(|_| no_server())?;
        let name = format!("trax_test_{}", Uuid::now_v7().simple());
        administer(&server, format!("CREATE DATABASE {name} TEMPLATE template0 {options}")).await?;
        url.set_path(&name);
        Ok(Self { url: url.into(), place: Place::Postgres { server, name } })
    }

    /// A SQLite file in a new temporary folder.
    pub async fn sqlite() -> Result<Self, TestError> {
        let folder = tempfile::tempdir()?;
        let url = format!("sqlite://{}", folder.path().join("trax.db").display());
        Ok(Self { url, place: Place::File { _folder: folder } })
    }

    /// SQLite in memory. Each use of the URL opens a database of its own.
    pub async fn memory() -> Result<Self, TestError> {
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
    /// Drops the database on a thread of its own, because a runtime cannot be started inside the test's.
    fn drop(&mut self) {
        let Place::Postgres { server, name } = &self.place else { return };
        let remove = || -> Result<(), TestError> {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(administer(server, format!("DROP DATABASE {name} WITH (FORCE)")))
        };
        if let Ok(Err(error)) = thread::scope(|scope| scope.spawn(remove).join()) {
            eprintln!("test database {name} was left behind: {error}");
        }
    }
}

/// Shows no URL, which may hold a password.
impl fmt::Debug for TestDatabase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestDatabase")
            .field("is_postgres", &self.is_postgres())
            .finish_non_exhaustive()
    }
}

async fn administer(server: &str, statement: String) -> Result<(), TestError> {
    execute(server, statement)
        .await
        .map_err(|error| TestError::Setup(format!("the PostgreSQL server refused: {error}")))
}

async fn execute(server: &str, statement: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(server).await?;
    sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut connection).await?;
    connection.close().await
}
