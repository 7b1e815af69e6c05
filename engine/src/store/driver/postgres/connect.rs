//! Reads a URL, finds out what is at the other end, and opens the pools.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, PgConnection, Row};
use url::Url;

use super::settings;
use crate::error::Error;
use crate::store::driver::contract::Workload;
use crate::store::driver::pool::Pool;

pub(super) type PgPool = Arc<Pool<PgConnection>>;

/// Our locking assumes this level, whatever the database's default is.
pub(super) const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

const PARAMETERS: &str = "sslmode sslrootcert sslcert sslkey host hostaddr port dbname user password \
    application_name options statement-cache-capacity ssl-mode ssl-root-cert ssl-ca ssl-cert ssl-key";

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) fn parse_url(url: &str) -> Result<PgConnectOptions, Error> {
    const ESCAPE: &str = "percent-encode any of @ / ? # in the password";
    let invalid = |reason| Error::InvalidUrl { reason };
    let url = Url::parse(url).map_err(|error| invalid(format!("{error}; {ESCAPE}")))?;
    // A password with an unescaped character would be read as a host, a path or a parameter, and so leak: errors name
    // the first two, and sqlx logs any parameter that it does not know.
    if url.path().contains('@') || url.fragment().is_some() {
        return Err(invalid(format!("it has a stray @ or #; {ESCAPE}")));
    }
    if url.query_pairs().any(|(key, _)| {
        !PARAMETERS.split(' ').any(|known| known == key) && !key.starts_with("options[")
    }) {
        return Err(invalid(format!("it has a parameter other than {PARAMETERS}; {ESCAPE}")));
    }
    PgConnectOptions::from_url(&url).map_err(|error| invalid(error.to_string()))
}

pub(super) struct Pools {
    pub(super) queue: PgPool,
    pub(super) schedule: PgPool,
    pub(super) intake: PgPool,
    pub(super) heartbeat: PgPool,
    pub(super) general: PgPool,
    pub(super) effects: PgPool,
    /// Whether each transaction may reach a different server session, as through PgBouncer.
    pub(super) behind_pooler: bool,
}

impl Pools {
    pub(super) async fn open(given: &PgConnectOptions, migrate: bool) -> Result<Self, Error> {
        let name = given.get_application_name().unwrap_or("trax").to_owned();
        // PgBouncer refuses `extra_float_digits`, and we store no floats.
        let plain = given
            .clone()
            .application_name(&name)
            .extra_float_digits(None)
            .disable_statement_logging();
        let direct = plain
            .clone()
            .options([("default_transaction_isolation", "read committed"), ("trax.direct", "on")]);
        let (mut connection, behind_pooler) = match tokio::time::timeout(
            CONNECT_TIMEOUT,
            probe(&with_settings(&direct, Workload::General), &plain),
        )
        .await
        {
            Ok(Ok(found)) => found,
            Ok(Err(error)) => return Err(unreachable(given, error)),
            Err(_) => {
                return Err(unreachable(
                    given,
                    format_args!("no answer within {CONNECT_TIMEOUT:?}"),
                ));
            }
        };
        let migrated = if migrate {
            trax_migrations::postgres::apply(&mut connection).await
        } else {
            trax_migrations::postgres::check(&mut connection).await
        };
        migrated.map_err(|error| Error::Migration(error.into()))?;

        if behind_pooler {
            tracing::info!(
                "the database is behind a pooler, so Trax polls it instead of listening"
            );
        }
        let pool = |workload, size| {
            let options = if behind_pooler {
                plain.clone().statement_cache_capacity(0)
            } else {
                with_settings(&direct, workload)
            };
            Pool::new(options, size, workload == Workload::Effects)
        };
        let pools = Self {
            heartbeat: pool(Workload::Heartbeat, 1),
            queue: pool(Workload::Queue, 6),
            intake: pool(Workload::Intake, 4),
            schedule: pool(Workload::Schedule, 3),
            effects: pool(Workload::Effects, 4),
            general: pool(Workload::General, 4),
            behind_pooler,
        };
        if behind_pooler {
            // The schema is committed, so a failure to say goodbye changes nothing.
            let _ = connection.close().await;
        } else {
            pools.general.adopt(connection);
        }
        Ok(pools)
    }
}

/// A `statement_timeout` in the caller's own options stands.
fn with_settings(options: &PgConnectOptions, workload: Workload) -> PgConnectOptions {
    let is_given = |name| options.get_options().is_some_and(|given| given.contains(name));
    let settings =
        settings::of(workload).filter(|&(name, _)| name != "statement_timeout" || !is_given(name));
    options.clone().options(settings)
}

/// Connects, and returns whether a pooler is in between. A pooler shares server sessions, so it gives itself away by
/// refusing start-up options or by dropping them.
async fn probe(
    direct: &PgConnectOptions,
    plain: &PgConnectOptions,
) -> sqlx::Result<(PgConnection, bool)> {
    let mut connection = match direct.connect().await {
        Ok(connection) => connection,
        Err(sqlx::Error::Database(refusal)) if refuses_options(&*refusal) => {
            return Ok((plain.connect().await?, true));
        }
        Err(error) => return Err(error),
    };
    let setting = sqlx::raw_sql("SELECT current_setting('trax.direct', true)")
        .fetch_one(&mut connection)
        .await?;
    let behind_pooler = setting.try_get::<Option<&str>, _>(0)? != Some("on");
    Ok((connection, behind_pooler))
}

fn refuses_options(refusal: &dyn sqlx::error::DatabaseError) -> bool {
    const PROTOCOL_VIOLATION: &str = "08P01";
    const FEATURE_NOT_SUPPORTED: &str = "0A000";
    matches!(refusal.code().as_deref(), Some(PROTOCOL_VIOLATION | FEATURE_NOT_SUPPORTED))
}

fn unreachable(options: &PgConnectOptions, reason: impl ToString) -> Error {
    let name = options.get_database().unwrap_or(options.get_username());
    let database =
        format!("PostgreSQL database {name} at {}:{}", options.get_host(), options.get_port());
    Error::Unreachable { database, reason: reason.to_string() }
}
