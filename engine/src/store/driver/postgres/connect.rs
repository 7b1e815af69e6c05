//! Makes the first connection, finds out what is at the other end, and migrates it.

use std::time::{Duration, Instant};

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, PgConnection, Row};
use trax_migrations::postgres::{apply_in, check_in};

use super::dialer::{Dialer, Refusal};
use super::pool::Pool;
use super::settings::{self, Route};
use crate::error::Error;
use crate::store::driver::options::{MIN_CONNECTIONS, OpenOptions};

/// The cap on a server that has plenty.
const MAX_CONNECTIONS: usize = 20;
/// By default a process takes this share of what the server allows: enough for two, and a third during a deploy.
const PROCESSES: usize = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(250);

const ALLOWANCE: &str = "
    SELECT least(
        (SELECT nullif(rolconnlimit, -1) FROM pg_roles WHERE rolname = session_user),
        (SELECT nullif(datconnlimit, -1) FROM pg_database WHERE datname = current_database()),
        current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int)";

pub(super) async fn open(dialer: Dialer, options: &OpenOptions) -> Result<Pool, Error> {
    warn_of_weak_checks(&dialer);
    let ((mut connection, route), host) =
        reach(&dialer).await.map_err(|refusal| unreachable(&dialer, refusal))?;
    let cap = match (options.max_connections, route) {
        (Some(cap), _) => cap,
        (None, Route::Pooler) => MAX_CONNECTIONS,
        (None, Route::Direct) => default_cap(&mut connection)
            .await
            .map_err(|error| unreachable(&dialer, error.into()))?,
    };
    migrate(&mut connection, route, options)
        .await
        .map_err(|error| Error::Migration(error.into()))?;
    Ok(Pool::new(dialer, route, cap, (connection, host)))
}

/// A server that is full or starting gets time. Any other refusal is likely a mistake, and is reported at once.
async fn reach(dialer: &Dialer) -> Result<((PgConnection, Route), usize), Refusal> {
    let started = Instant::now();
    loop {
        match dialer.dial(|host| probe(dialer, host)).await {
            Err(refusal) if refusal.will_pass() && started.elapsed() < dialer.patience() => {
                tracing::debug!(refusal.reason, "waiting for the database");
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            settled => return settled,
        }
    }
}

/// A pooler shares server sessions, so it gives itself away by refusing start-up options or by dropping them.
async fn probe(dialer: &Dialer, host: PgConnectOptions) -> Result<(PgConnection, Route), Refusal> {
    let mut direct = None;
    if !dialer.terms.is_pooler {
        match Route::Direct.options(host.clone()).connect().await {
            Ok(connection) => direct = Some(connection),
            Err(sqlx::Error::Database(refusal)) if refuses_options(&*refusal) => {}
            Err(error) => return Err(error.into()),
        }
    }
    if let Some(mut connection) = direct {
        let mark = sqlx::raw_sql(settings::DIRECT_MARK).fetch_one(&mut connection).await?;
        if mark.try_get::<Option<&str>, _>(0)? == Some("on") {
            return dialer
                .require_primary(&mut connection)
                .await
                .map(|()| (connection, Route::Direct));
        }
    }
    let mut connection = Route::Pooler.options(host).connect().await?;
    dialer.require_primary(&mut connection).await.map(|()| (connection, Route::Pooler))
}

fn refuses_options(refusal: &dyn sqlx::error::DatabaseError) -> bool {
    const PROTOCOL_VIOLATION: &str = "08P01";
    const FEATURE_NOT_SUPPORTED: &str = "0A000";
    matches!(refusal.code().as_deref(), Some(PROTOCOL_VIOLATION | FEATURE_NOT_SUPPORTED))
        || refusal.message().contains("startup parameter")
}

async fn default_cap(connection: &mut PgConnection) -> sqlx::Result<usize> {
    let allowance: i32 = sqlx::raw_sql(ALLOWANCE).fetch_one(connection).await?.try_get(0)?;
    Ok((usize::try_from(allowance).unwrap_or(0) / PROCESSES)
        .clamp(MIN_CONNECTIONS, MAX_CONNECTIONS))
}

async fn migrate(
    connection: &mut PgConnection,
    route: Route,
    options: &OpenOptions,
) -> Result<(), trax_migrations::MigrationError> {
    if !options.migrate {
        return check_in(connection, &options.schema).await;
    }
    if route == Route::Direct {
        // An index may take longer than the role's limits allow. The pool resets these before it lends the connection.
        sqlx::raw_sql("SET statement_timeout = 0; SET lock_timeout = 0")
            .execute(&mut *connection)
            .await?;
    }
    apply_in(connection, &options.schema).await
}

fn warn_of_weak_checks(dialer: &Dialer) {
    if dialer.hosts().iter().any(|host| matches!(host.get_ssl_mode(), PgSslMode::VerifyCa)) {
        tracing::warn!(
            "sslrootcert is checked once for each host. After that the driver accepts any name from any authority \
            that the system trusts; use sslmode=verify-full"
        );
    }
}

fn unreachable(dialer: &Dialer, refusal: Refusal) -> Error {
    let mut reason = refusal.reason;
    if dialer.terms.replaces_binding && (reason.contains("certificate") || reason.contains("TLS")) {
        reason += "; Trax meets channel_binding=require by checking the certificate, so give its authority as sslrootcert";
    }
    let hosts = dialer.hosts();
    let name = hosts.first().map_or("", |host| host.get_database().unwrap_or(host.get_username()));
    let place = |host: &PgConnectOptions| match host.get_socket() {
        Some(folder) => folder.display().to_string(),
        None => format!("{}:{}", host.get_host(), host.get_port()),
    };
    let places = hosts.iter().map(place).collect::<Vec<_>>().join(" or ");
    Error::Unreachable { database: format!("PostgreSQL database {name} at {places}"), reason }
}
