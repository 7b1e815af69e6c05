//! Wake-ups between processes, by `NOTIFY`.

use std::convert::Infallible;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use tokio::time::timeout;
use trax_migrations::SchemaName;

use super::dialect::store_error;
use super::dialer::{Dialer, Refusal};
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::contract::{News, Wakeup};
use crate::store::driver::options::Identity;
use crate::store::driver::session::within;
use crate::store::driver::sql::{Statement, sql};

/// As many ids as fit a payload, which has under 8,000 bytes.
pub(super) const MAX_JOBS: usize = 200;

/// The payload is the wake-up's name, who sent it, and any jobs that it is about. The statement returns no row.
pub(super) fn statement(
    schema: &SchemaName,
    wakeup: Wakeup,
    origin: &str,
    jobs: &[JobId],
) -> Statement<'static> {
    let words = [name(wakeup).to_owned(), origin.to_owned()]
        .into_iter()
        .chain(jobs.iter().map(JobId::to_string));
    sql("SELECT 1 WHERE pg_notify($1, $2) IS NULL")
        .bind(channel(schema))
        .bind(words.collect::<Vec<_>>().join(" "))
}

/// Channels belong to the whole database, so each schema has one of its own.
fn channel(schema: &SchemaName) -> String {
    if schema.is_default() { "trax".to_owned() } else { format!("trax.{schema}") }
}

/// A process skips its own notifications.
fn read(payload: &str, origin: &str) -> Vec<News> {
    let mut words = payload.split(' ');
    let wakeup = words.next();
    if words.next().is_none_or(|sender| sender == origin) {
        return Vec::new();
    }
    let jobs: Vec<_> = words.filter_map(|word| word.parse().ok().map(News::Ended)).collect();
    let known = Wakeup::ALL.into_iter().filter(|known| Some(name(*known)) == wakeup);
    if jobs.is_empty() { known.map(News::Wakeup).collect() } else { jobs }
}

fn name(wakeup: Wakeup) -> &'static str {
    match wakeup {
        Wakeup::Ready => "ready",
        Wakeup::Waiting => "waiting",
        Wakeup::Cancel => "cancel",
        Wakeup::Schedule => "schedule",
        Wakeup::Settings => "settings",
        Wakeup::Broadcast => "broadcast",
        Wakeup::Finished => "finished",
        Wakeup::Workflow => "workflow",
        Wakeup::Unchecked => "unchecked",
    }
}

pub(super) async fn listen(
    dialer: &Dialer,
    Identity { schema, token }: &Identity,
    patience: Duration,
    hear: &(dyn Fn(News) + Sync),
) -> Result<Infallible, StoreError> {
    let subscribed = async { Ok(dialer.dial(|host| subscribe(dialer, host, schema)).await?) };
    let (mut listener, host) = within(patience.max(Duration::from_secs(5)), subscribed).await?;
    Wakeup::ALL.into_iter().map(News::Wakeup).for_each(hear);
    while dialer.current() == host {
        let Ok(received) = timeout(patience, listener.try_recv()).await else {
            // A stalled connection looks just like a quiet one, so send it a query.
            within(patience, async {
                sqlx::raw_sql("SELECT").execute(&mut listener).await.map_err(store_error)
            })
            .await?;
            continue;
        };
        let notification = received
            .map_err(store_error)?
            .ok_or_else(|| StoreError::unavailable("the connection closed"))?;
        read(notification.payload(), token).into_iter().for_each(hear);
    }
    Err(StoreError::unavailable("another host has become the primary"))
}

/// A listener needs a pool, and has one of its own because a stalled one never returns its connection.
async fn subscribe(
    dialer: &Dialer,
    host: PgConnectOptions,
    schema: &SchemaName,
) -> Result<PgListener, Refusal> {
    let pool = PgPoolOptions::new().max_connections(1).max_lifetime(None).idle_timeout(None);
    let mut listener = PgListener::connect_with(&pool.connect_lazy_with(host)).await?;
    listener.eager_reconnect(false);
    dialer.require_primary(&mut listener).await?;
    listener.listen(&channel(schema)).await?;
    Ok(listener)
}
