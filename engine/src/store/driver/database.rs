//! Names a database, and opens the store for it.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::contract::Store;
use crate::error::Error;

/// Where Trax keeps its jobs: a URL, an existing sqlx pool, or memory.
///
/// | URL | Database |
/// |---|---|
/// | `postgres://user:password@host/name?sslmode=verify-full` | PostgreSQL |
/// | `sqlite://trax.db` | A SQLite file, created if it is missing |
/// | `sqlite::memory:` | The same as `Database::in_memory()` |
///
/// Given a pool, Trax takes its connection settings and opens connections of its own, so that
/// trains which exhaust the pool cannot stop the heartbeat.
#[derive(Clone)]
pub struct Database(Source, Option<Interceptor>);

/// Wraps the store once it is open. Trax uses the store that it returns.
type Interceptor =
    Arc<dyn Fn(Arc<dyn Store>) -> BoxFuture<'static, Result<Arc<dyn Store>, Error>> + Send + Sync>;

#[derive(Clone)]
enum Source {
    Url(String),
    #[cfg(feature = "postgres")]
    Postgres(Arc<sqlx::postgres::PgConnectOptions>),
    #[cfg(feature = "sqlite")]
    Sqlite(Arc<sqlx::sqlite::SqliteConnectOptions>),
}

impl Database {
    /// A SQLite database of its own that lasts until shutdown: for tests and experiments.
    #[cfg(feature = "sqlite")]
    pub fn in_memory() -> Self {
        "sqlite::memory:".into()
    }

    /// The database whose URL is in `DATABASE_URL`, or this one if that is not set.
    pub fn from_env_or(default: impl Into<Self>) -> Self {
        std::env::var_os("DATABASE_URL")
            .map_or_else(|| default.into(), |url| url.to_string_lossy().as_ref().into())
    }

    /// Applies the migrations if `migrate` is set, and otherwise checks that they have been.
    #[doc(hidden)]
    pub async fn open(mut self, migrate: bool) -> Result<Arc<dyn Store>, Error> {
        let interceptor = self.1.take();
        let store = self.connect(migrate).await?;
        match interceptor {
            Some(intercept) => intercept(store).await,
            None => Ok(store),
        }
    }

    /// For the test kit, which moves the store's clock.
    #[doc(hidden)]
    pub fn intercepted(self, interceptor: Interceptor) -> Self {
        Self(self.0, Some(interceptor))
    }

    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(unused_variables))]
    async fn connect(self, migrate: bool) -> Result<Arc<dyn Store>, Error> {
        match self.resolve()? {
            #[cfg(feature = "postgres")]
            Source::Postgres(options) => {
                Ok(Arc::new(super::postgres::Postgres::open(&options, migrate).await?))
            }
            #[cfg(feature = "sqlite")]
            Source::Sqlite(options) => {
                Ok(Arc::new(super::sqlite::Sqlite::open(&options, migrate).await?))
            }
            Source::Url(url) => Err(Error::InvalidUrl { reason: unsupported(&url).to_owned() }),
        }
    }

    fn resolve(self) -> Result<Source, Error> {
        match self.0 {
            #[cfg(feature = "postgres")]
            Source::Url(url) if is_postgres(&url) => {
                Ok(Source::Postgres(super::postgres::parse_url(&url)?.into()))
            }
            #[cfg(feature = "sqlite")]
            Source::Url(url) if is_sqlite(&url) => {
                Ok(Source::Sqlite(super::sqlite::parse_url(&url)?.into()))
            }
            source => Ok(source),
        }
    }
}

fn is_postgres(url: &str) -> bool {
    url.starts_with("postgres://") || url.starts_with("postgresql://")
}

fn is_sqlite(url: &str) -> bool {
    url.starts_with("sqlite:")
}

fn unsupported(url: &str) -> &'static str {
    match url {
        _ if is_postgres(url) => "PostgreSQL needs the `postgres` feature",
        _ if is_sqlite(url) => "SQLite needs the `sqlite` feature",
        _ => "it must start with postgres://, postgresql:// or sqlite:",
    }
}

impl From<&str> for Database {
    /// Trims the URL, which often has a line ending or a byte-order mark if it comes from a file or a variable.
    fn from(url: &str) -> Self {
        Self(Source::Url(url.trim_start_matches('\u{feff}').trim().to_owned()), None)
    }
}

impl From<&String> for Database {
    fn from(url: &String) -> Self {
        url.as_str().into()
    }
}

impl From<String> for Database {
    fn from(url: String) -> Self {
        url.as_str().into()
    }
}

#[cfg(any(feature = "postgres", feature = "sqlite"))]
macro_rules! from_sqlx {
    ($variant:ident, $pool:ty, $options:ty) => {
        impl From<&$pool> for Database {
            fn from(pool: &$pool) -> Self {
                Self(Source::$variant(pool.connect_options()), None)
            }
        }

        impl From<$pool> for Database {
            fn from(pool: $pool) -> Self {
                Self::from(&pool)
            }
        }

        impl From<$options> for Database {
            fn from(options: $options) -> Self {
                Self(Source::$variant(Arc::new(options)), None)
            }
        }
    };
}

#[cfg(feature = "postgres")]
from_sqlx!(Postgres, sqlx::PgPool, sqlx::postgres::PgConnectOptions);
#[cfg(feature = "sqlite")]
from_sqlx!(Sqlite, sqlx::SqlitePool, sqlx::sqlite::SqliteConnectOptions);

/// Shows nothing, because a URL may hold a password.
impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").finish_non_exhaustive()
    }
}
