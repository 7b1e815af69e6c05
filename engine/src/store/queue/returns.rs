//! Puts claimed jobs back in the queue, as the same attempt.

use std::time::Duration;

use super::finish::KEY_WAKES;
use super::held::{FENCE, fenced};
use super::story::SNOOZES;
use crate::decide::fate::Abandoned;
use crate::error::StoreError;
use crate::error::check::MAX_DURATION;
use crate::job::HeldJob;
use crate::model::claim::Claim;
use crate::model::ids::ExecutionId;
use crate::store::admission::parking::wake_keys_of;
use crate::store::admission::placement::{IS_GATED, placement};
use crate::store::admission::promotion::OWN_RANK;
use crate::store::driver::contract::{Mode, Move, Store, Workload};
use crate::store::driver::session::{Session, past_locks};
use crate::store::driver::sql::sql;

/// What a job takes along to a new row, besides its rank.
pub(crate) const KEPT: &str = "external_id, created_at, parent_id, manifest_id, group_id, batch_id, attempt, failures, max_attempts,
    is_exempt, timeout, train, limit_key, checkpoints, memo, principal, input";

impl dyn Store {
    /// Returns the executions that went back. Jobs marked for cancellation stay held.
    ///
    /// A job of a group or a train that can be full is admitted anew, since the limits may have changed.
    pub async fn release(
        &self,
        claims: &[Claim],
        why: Abandoned,
    ) -> Result<Vec<ExecutionId>, StoreError> {
        past_locks(|| async {
            let mut tx = self.begin(Workload::Queue).await?;
            let released = release(&mut tx, claims, why).await;
            tx.end_with(released).await
        })
        .await
    }

    /// Has a job wait for `delay`. False if it is to be cancelled, or the claim is lost.
    ///
    /// The job moves to a new row, as a retry does, and so to the back of the queue. Otherwise jobs that
    /// snooze until a later one has run would keep it from ever running.
    pub async fn snooze(
        &self,
        claim: Claim,
        delay: Duration,
        junction: &str,
    ) -> Result<bool, StoreError> {
        let insert = format!(
            "INSERT INTO trax.work_queue ({KEPT}, priority, group_priority, state, run_at, first_id, moved_from, snoozes)
            SELECT {KEPT}, priority, group_priority, 'waiting', now() + delay, first_id, execution, snoozes FROM ended"
        );
        let change = Move {
            columns: format!(
                "{KEPT}, {OWN_RANK}, o.delay, o.junction, coalesce(first_id, q.id) AS first_id, coalesce(moved_from, q.id) AS execution,
                coalesce(snoozes, 0) + 1 AS snoozes"
            ),
            fence: &format!("{FENCE} AND NOT q.cancel_requested"),
            inserts: vec![&insert, KEY_WAKES, SNOOZES],
            returning: "count(*) AS count",
        };
        let claims = [claim];
        let rows = || {
            fenced(&claims, |claim| *claim)
                .column("delay", |_| delay.min(MAX_DURATION))
                .column("junction", |_| junction)
        };
        let snooze = || async {
            let mut session = self.session(Workload::Queue, Mode::Write).await?;
            let moved = self.count_moved(&mut session, &change, &[claim.row], rows).await;
            session.end_with(moved).await
        };
        Ok(past_locks(snooze).await? == 1)
    }
}

async fn release(
    tx: &mut Session,
    claims: &[Claim],
    why: Abandoned,
) -> Result<Vec<ExecutionId>, StoreError> {
    let rows = || claims.iter().map(|claim| claim.row);
    if why == Abandoned::Unused {
        // The sum keeps the planner from reading all tokens in the order of their ids.
        let refund = sql(format!("
            DELETE FROM trax.rate_token WHERE id = ANY(ARRAY(
                SELECT (SELECT max(t.id + 0) FROM trax.rate_token AS t WHERE t.execution_id = coalesce(q.moved_from, q.id))
                FROM {{given}} AS o CROSS JOIN trax.work_queue AS q WHERE q.id = ANY($1) AND {FENCE} AND q.is_limited))"));
        tx.execute(refund.bind_all(rows()).given(fenced(claims, |claim| *claim))).await?;
    }
    let statement = sql(format!("
        UPDATE trax.work_queue AS q
        SET state = CASE WHEN {IS_GATED} THEN 'gated'
                WHEN losses + $2 >= $3 THEN 'suspect'
                WHEN (SELECT max_active_jobs IS NOT NULL OR NOT is_enabled FROM trax.manifest_group WHERE id = q.group_id) THEN 'gated'
                ELSE 'ready' END,
            {}, losses = losses + $2, first_id = CASE WHEN $4 THEN coalesce(first_id, id) ELSE first_id END,
            node_id = NULL, ticket = NULL, claimed_at = NULL, current_junction = NULL, progress = NULL, passages = NULL
        FROM {{given}} AS o
        WHERE q.id = ANY($1) AND {FENCE} AND NOT q.cancel_requested
        RETURNING coalesce(moved_from, id) AS execution", placement()));
    let statement = statement
        .bind_all(rows())
        .bind(i64::from(why == Abandoned::NodeLost))
        .bind(HeldJob::SUSPECT_AFTER)
        .bind(why != Abandoned::Unused)
        .given(fenced(claims, |claim| *claim));
    let released = tx.fetch_as(statement, |row| row.take("execution")).await?;
    tx.execute(wake_keys_of(rows())).await?;
    Ok(released)
}
