//! The starts that count against rates.
//!
//! A job under a rate takes a token when it is admitted, and holds it until a period after its
//! start. So jobs that pile up while workers are away cannot start in a burst.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::placement::BATCH;
use crate::decide::admission::Candidate;
use crate::error::StoreError;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Rows, Statement, sql};

/// How many tokens each round settles besides those that it needs.
const OLDEST: usize = 64;

/// Whether a token is of the key `o`, spelt as its index has it.
pub(super) const OF_KEY: &str = "train || '/' || limit_key = o.train || '/' || o.key AND limit_key IS NOT NULL AND length(train) = length(o.train)";

pub(super) async fn take(tx: &mut Session, jobs: &[&Candidate]) -> Result<(), StoreError> {
    let rows = Rows::of(jobs)
        .column("execution", |job| job.execution)
        .column("train", |job| job.train.as_str())
        .column("key", |job| job.key.as_ref().map(|(_, key)| key.as_str()));
    let insert = sql(
        "INSERT INTO trax.rate_token (execution_id, train, limit_key) SELECT * FROM {given} AS o",
    );
    if jobs.is_empty() { Ok(()) } else { tx.execute(insert.given(rows)).await }
}

/// Settles the oldest tokens that have no start, while the history still says when that was.
pub(super) async fn settle_oldest(tx: &mut Session) -> Result<(), StoreError> {
    let oldest = "(SELECT id, execution_id FROM trax.rate_token WHERE started_at IS NULL ORDER BY id LIMIT $1) AS t";
    settle(tx, fates(oldest).bind(OLDEST)).await
}

/// Settles the tokens of the `{given}` trains or keys, which `own` joins to.
pub(super) async fn settle_of<'a, T>(
    tx: &mut Session,
    own: &str,
    subjects: Rows<'a, T>,
) -> Result<(), StoreError> {
    let tokens = format!(
        "{{given}} AS o CROSS JOIN trax.rate_token AS t
        WHERE t.id = ANY(ARRAY(SELECT id FROM trax.rate_token WHERE {own} AND started_at IS NULL))"
    );
    settle(tx, fates(&tokens).given(subjects)).await
}

/// Drops a batch of the train's tokens that are older than `period`.
pub(super) async fn expire(
    tx: &mut Session,
    periods: &[(&str, Duration)],
) -> Result<(), StoreError> {
    let expire = sql("
        DELETE FROM trax.rate_token WHERE id = ANY(ARRAY(
            SELECT t.id FROM {given} AS o CROSS JOIN trax.rate_token AS t
            WHERE t.train = o.train AND t.started_at <= now() - o.period LIMIT $1))");
    let rows = Rows::of(periods).column("train", |row| row.0).column("period", |row| row.1);
    if periods.is_empty() { Ok(()) } else { tx.execute(expire.bind(2 * BATCH).given(rows)).await }
}

/// What has become of the job of each token `t`.
///
/// One that has gone back to wait after a start, or has left no record, may have started at any time until now.
fn fates<'a>(tokens: &str) -> Statement<'a> {
    let queued = |column| {
        format!(
            "(SELECT {column} FROM trax.work_queue
            WHERE id = coalesce((SELECT id FROM trax.work_queue WHERE moved_from = t.execution_id), t.execution_id))"
        )
    };
    sql(format!(
        "SELECT t.id, {} AS is_pending,
            coalesce({}, (SELECT started_at IS NULL FROM trax.metadata WHERE id = t.execution_id), false) AS never_started,
            coalesce({}, (SELECT started_at FROM trax.metadata WHERE id = t.execution_id), now()) AS started_at
        FROM {tokens}",
        queued("is_limited AND claimed_at IS NULL"),
        queued("claimed_at IS NULL AND first_id IS NULL"),
        queued("claimed_at")
    ))
}

/// Dates the tokens whose jobs have started, and drops those of jobs that lost their places before they did.
async fn settle(tx: &mut Session, fates: Statement<'_>) -> Result<(), StoreError> {
    let (mut started, mut unused) = (Vec::<(i64, DateTime<Utc>)>::new(), Vec::<i64>::new());
    for mut token in tx.fetch(fates).await? {
        if token.take::<Option<bool>>("is_pending")? == Some(true) {
            continue;
        }
        if token.take("never_started")? {
            unused.push(token.take("id")?);
        } else {
            started.push((token.take("id")?, token.take("started_at")?));
        }
    }
    if !unused.is_empty() {
        tx.execute(sql("DELETE FROM trax.rate_token WHERE id = ANY($1)").bind_all(unused)).await?;
    }
    let date = sql(
        "UPDATE trax.rate_token AS t SET started_at = o.time FROM {given} AS o WHERE t.id = o.token",
    );
    let rows = Rows::of(&started).column("token", |row| row.0).column("time", |row| row.1);
    if started.is_empty() { Ok(()) } else { tx.execute(date.given(rows)).await }
}
