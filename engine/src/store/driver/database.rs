//! Names a database, and opens the store for it.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::contract::Store;
use super::options::OpenOptions;
#[cfg(feature = "postgres")]
use super::postgres::{Address, PasswordSource, Postgres, Target};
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
/// trains which exhaust the pool cannot stop the heartbeat. It follows a PostgreSQL pool's `set_connect_options`.
#[derive(Clone)]
pub struct Database {
    source: Source,
    interceptor: Option<Interceptor>,
    #[cfg(feature = "postgres")]
    listener_url: Option<String>,
    #[cfg(feature = "postgres")]
    password: Option<PasswordSource>,
}

/// Wraps the store once it is open. Trax uses the store that it returns.
type Interceptor =
    Arc<dyn Fn(Arc<dyn Store>) -> BoxFuture<'static, Result<Arc<dyn Store>, Error>> + Send + Sync>;

#[derive(Clone)]
enum Source {
    Url(String),
    #[cfg(feature = "postgres")]
    Postgres(Target),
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

    /// A URL of the same PostgreSQL database that passes no pooler. Trax listens there for wake-ups, on one connection.
    ///
    /// ```
    /// # use trax_engine::Database;
    /// let database = Database::from("postgres://app@pooler:6543/shop").listener_url("postgres://app@db/shop");
    /// ```
    #[cfg(feature = "postgres")]
    pub fn listener_url(self, url: impl AsRef<str>) -> Self {
        Self { listener_url: Some(trimmed(url.as_ref())), ..self }
    }

    /// Asks for the password of each new connection to PostgreSQL, for one that rotates or is a short-lived token.
    ///
    /// ```
    /// # use trax_engine::Database;
    /// let database = Database::from("postgres://app@db/shop")
    ///     .password_from(async || Ok(std::fs::read_to_string("/run/secrets/db")?.trim().to_owned()));
    /// ```
    #[cfg(feature = "postgres")]
    pub fn password_from<Answer>(self, source: impl Fn() -> Answer + Send + Sync + 'static) -> Self
    where
        Answer: Future<Output = Result<String, crate::error::cause::BoxError>> + Send + 'static,
    {
        Self { password: Some(Arc::new(move || Box::pin(source()))), ..self }
    }

    /// Applies the migrations if `migrate` is set, and otherwise checks that they have been.
    #[doc(hidden)]
    pub async fn open(self, migrate: bool) -> Result<Arc<dyn Store>, Error> {
        self.open_with(&OpenOptions::new(migrate, None, None)?).await
    }

    /// The same, with more say.
    #[doc(hidden)]
    pub async fn open_with(self, options: &OpenOptions) -> Result<Arc<dyn Store>, Error> {
        let store = self.connect(options).await?;
        match self.interceptor {
            Some(intercept) => intercept(store).await,
            None => Ok(store),
        }
    }

    /// For the test kit, which moves the store's clock.
    #[doc(hidden)]
    pub fn intercepted(mut self, interceptor: Interceptor) -> Self {
        self.interceptor = Some(interceptor);
        self
    }

    fn new(source: Source) -> Self {
        Self {
            source,
            interceptor: None,
            #[cfg(feature = "postgres")]
            listener_url: None,
            #[cfg(feature = "postgres")]
            password: None,
        }
    }

    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(unused_variables))]
    async fn connect(&self, options: &OpenOptions) -> Result<Arc<dyn Store>, Error> {
        match self.resolve()? {
            #[cfg(feature = "postgres")]
            Source::Postgres(target) => {
                let listener = self.listener_url.as_deref().map(Address::parse).transpose()?;
                Ok(Arc::new(
                    Postgres::open(target, listener, self.password.clone(), options).await?,
                ))
            }
            #[cfg(feature = "sqlite")]
            Source::Sqlite(file) => {
                Ok(Arc::new(super::sqlite::Sqlite::open(&file, options).await?))
            }
            Source::Url(url) => Err(Error::InvalidUrl { reason: unsupported(&url).to_owned() }),
        }
    }

    fn resolve(&self) -> Result<Source, Error> {
        match &self.source {
            #[cfg(feature = "postgres")]
            Source::Url(url) if is_postgres(url) => {
                Ok(Source::Postgres(Target::Fixed(Address::parse(url)?)))
            }
            #[cfg(feature = "sqlite")]
            Source::Url(url) if is_sqlite(url) => {
                Ok(Source::Sqlite(super::sqlite::parse_url(url)?.into()))
            }
            source => Ok(source.clone()),
        }
    }
}

/// A URL often has a line ending or a byte-order mark if it comes from a file or a variable.
fn trimmed(url: &str) -> String {
    url.trim_start_matches('\u{feff}').trim().to_owned()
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
    /// Trims the URL.
    fn from(url: &str) -> Self {
        Self::new(Source::Url(trimmed(url)))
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
    ($($given:ident: $type:ty => $source:expr;)*) => {$(
        impl From<$type> for Database {
            fn from($given: $type) -> Self {
                Self::new($source)
            }
        }
    )*};
}

#[cfg(feature = "postgres")]
from_sqlx! {
    pool: &sqlx::PgPool => Source::Postgres(Target::Pool(pool.clone()));
    pool: sqlx::PgPool => Source::Postgres(Target::Pool(pool));
    options: sqlx::postgres::PgConnectOptions => Source::Postgres(Target::Fixed(options.into()));
}

#[cfg(feature = "sqlite")]
from_sqlx! {
    pool: &sqlx::SqlitePool => Source::Sqlite(pool.connect_options());
    pool: sqlx::SqlitePool => Source::Sqlite(pool.connect_options());
    options: sqlx::sqlite::SqliteConnectOptions => Source::Sqlite(options.into());
}

/// Shows nothing, because a URL may hold a password.
impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").finish_non_exhaustive()
    }
}
