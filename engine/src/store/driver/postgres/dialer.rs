//! Reaches whichever host is the primary now, with the credentials of the moment.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use parking_lot::Mutex;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, PgExecutor, PgPool, Row};
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};

use super::address::Address;
use super::authority;
use super::parameters::Terms;
use crate::error::StoreError;
use crate::error::cause::BoxError;

/// Long enough for a database that has been scaled to zero to wake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a host may stay silent before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(300);

pub(crate) type PasswordSource =
    Arc<dyn Fn() -> BoxFuture<'static, Result<String, BoxError>> + Send + Sync>;

/// Where the settings of a new connection come from.
#[derive(Clone)]
pub(crate) enum Target {
    Fixed(Address),
    /// The application may change a pool's settings at any time.
    Pool(PgPool),
}

pub(super) struct Dialer {
    target: Target,
    password: Option<PasswordSource>,
    pub(super) terms: Terms,
    /// The position of the host that answered last.
    current: AtomicUsize,
    /// The positions of the hosts whose certificates have passed against `sslrootcert`.
    trusted: Mutex<HashSet<usize>>,
}

/// Why no connection was made.
#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) reason: String,
    code: Option<String>,
}

impl Refusal {
    pub(super) fn new(reason: impl Display) -> Self {
        Self { reason: reason.to_string(), code: None }
    }

    /// The server, the database or the role is at its limit of connections.
    pub(super) fn is_full(&self) -> bool {
        self.code.as_deref() == Some("53300")
    }

    /// The server is full, or is starting.
    pub(super) fn will_pass(&self) -> bool {
        self.is_full() || self.code.as_deref() == Some("57P03")
    }

    fn join(self, other: Self) -> Self {
        let reason = format!("{}; {}", self.reason, other.reason);
        Self { reason, code: if self.will_pass() { self.code } else { other.code } }
    }
}

impl From<sqlx::Error> for Refusal {
    fn from(error: sqlx::Error) -> Self {
        let code = error.as_database_error().and_then(|refusal| Some(refusal.code()?.into_owned()));
        Self { reason: error.to_string(), code }
    }
}

impl From<Refusal> for StoreError {
    fn from(refusal: Refusal) -> Self {
        Self::unavailable(refusal.reason)
    }
}

impl Dialer {
    pub(super) fn new(target: Target, password: Option<PasswordSource>) -> Self {
        let terms = match &target {
            Target::Fixed(address) => address.terms.clone(),
            Target::Pool(_) => Terms::default(),
        };
        Self { target, password, terms, current: AtomicUsize::new(0), trusted: Mutex::default() }
    }

    pub(super) fn current(&self) -> usize {
        self.current.load(Ordering::Relaxed)
    }

    pub(super) fn patience(&self) -> Duration {
        self.terms.connect_timeout.unwrap_or(CONNECT_TIMEOUT)
    }

    pub(super) fn hosts(&self) -> Vec<PgConnectOptions> {
        match &self.target {
            Target::Fixed(address) => address.hosts.clone(),
            Target::Pool(pool) => vec![pool.connect_options().as_ref().clone()],
        }
    }

    /// Tries `connect` on each host, from the one that answered last. It gives the first success, and its host's position.
    pub(super) async fn dial<T, F>(
        &self,
        connect: impl Fn(PgConnectOptions) -> F,
    ) -> Result<(T, usize), Refusal>
    where
        F: Future<Output = Result<T, Refusal>>,
    {
        let password = self.password().await?;
        let mut hosts: Vec<_> = self.hosts().into_iter().enumerate().collect();
        hosts.rotate_left(self.current());
        let mut tries = FuturesUnordered::new();
        for (turn, (position, host)) in (0..).zip(hosts) {
            let host =
                password.iter().fold(own_options(host), |host, password| host.password(password));
            let result = self.try_host(HEAD_START * turn, position, host, &connect);
            tries.push(result.map(move |result| (position, result)));
        }
        // In the order of the URL, so that an error's causes line up with its hosts.
        let mut refusals = BTreeMap::new();
        while let Some((position, result)) = tries.next().await {
            match result {
                Ok(connection) => {
                    self.current.store(position, Ordering::Relaxed);
                    return Ok((connection, position));
                }
                Err(refusal) => _ = refusals.insert(position, refusal),
            }
        }
        Err(refusals.into_values().reduce(Refusal::join).unwrap_or(Refusal::new("it has no host")))
    }

    /// Refuses a standby, if the URL leaves a choice or asks for that.
    pub(super) async fn require_primary(
        &self,
        connection: impl PgExecutor<'_>,
    ) -> Result<(), Refusal> {
        if !self.terms.needs_primary {
            return Ok(());
        }
        let row = connection.fetch_one(sqlx::raw_sql("SHOW transaction_read_only")).await?;
        if row.try_get::<&str, _>(0)? == "on" {
            Err(Refusal::new("the server is read-only"))
        } else {
            Ok(())
        }
    }

    async fn try_host<T, F>(
        &self,
        delay: Duration,
        position: usize,
        host: PgConnectOptions,
        connect: &impl Fn(PgConnectOptions) -> F,
    ) -> Result<T, Refusal>
    where
        F: Future<Output = Result<T, Refusal>>,
    {
        if !delay.is_zero() {
            sleep(delay).await;
        }
        let attempt = async {
            self.check_authority(position, &host).await?;
            connect(host).await
        };
        let silence = |_| Refusal::new(format_args!("no answer within {:?}", self.patience()));
        timeout(self.patience(), attempt).await.map_err(silence)?
    }

    async fn check_authority(
        &self,
        position: usize,
        host: &PgConnectOptions,
    ) -> Result<(), Refusal> {
        let verifies = matches!(host.get_ssl_mode(), PgSslMode::VerifyCa | PgSslMode::VerifyFull);
        let is_owed =
            verifies && host.get_socket().is_none() && !self.trusted.lock().contains(&position);
        if let Some(authorities) = self.terms.authorities.as_ref().filter(|_| is_owed) {
            authority::check(host, authorities).await.map_err(Refusal::new)?;
            self.trusted.lock().insert(position);
        }
        Ok(())
    }

    /// The source is the user's code, so it gets a thread on which it may block or panic.
    async fn password(&self) -> Result<Option<String>, Refusal> {
        let Some(source) = self.password.clone() else { return Ok(None) };
        let patience = self.patience();
        let ask = move || Handle::current().block_on(async { timeout(patience, source()).await? });
        let answer =
            tokio::task::spawn_blocking(ask).await.unwrap_or_else(|panic| Err(panic.into()));
        answer
            .map(Some)
            .map_err(|error| Refusal::new(format_args!("cannot get the password: {error}")))
    }
}

/// PgBouncer refuses `extra_float_digits`, and we store no floats.
fn own_options(given: PgConnectOptions) -> PgConnectOptions {
    let name = given.get_application_name().unwrap_or("trax").to_owned();
    given.application_name(&name).extra_float_digits(None).disable_statement_logging()
}
