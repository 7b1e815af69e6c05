//! Sends jobs that have not started back through the dispatcher.

use super::parking::wake_keys_of;
use super::placement::placement;
use crate::error::StoreError;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Statement, sql};

/// Gates the unclaimed jobs that meet `condition`. Give the statement to [`gate_again`].
pub(crate) fn gating<'a>(condition: &str) -> Statement<'a> {
    gating_first(condition, "")
}

/// The same for only the first of them. `order_and_limit` says which and how many.
pub(super) fn gating_first<'a>(condition: &str, order_and_limit: &str) -> Statement<'a> {
    sql(format!(
        "UPDATE trax.work_queue AS q SET state = 'gated', {}
        WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue AS job WHERE {condition} AND node_id IS NULL {order_and_limit} FOR UPDATE SKIP LOCKED))
        RETURNING id, coalesce(moved_from, id) AS execution",
        placement()
    ))
}

/// Runs a [`gating`], and says how many jobs it took. They give up their places under keys and rates.
pub(crate) async fn gate_again(
    tx: &mut Session,
    gating: Statement<'_>,
) -> Result<usize, StoreError> {
    let jobs: Vec<(i64, i64)> =
        tx.fetch_as(gating, |row| Ok((row.take("id")?, row.take("execution")?))).await?;
    if !jobs.is_empty() {
        tx.execute(wake_keys_of(jobs.iter().map(|(row, _)| *row))).await?;
        let refund =
            sql("DELETE FROM trax.rate_token WHERE execution_id = ANY($1) AND started_at IS NULL");
        tx.execute(refund.bind_all(jobs.iter().map(|(_, execution)| *execution))).await?;
    }
    Ok(jobs.len())
}
