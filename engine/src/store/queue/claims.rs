//! Claims jobs, and gives them back.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use crate::decide::fate::Abandoned;
use crate::error::StoreError;
use crate::error::check::MAX_DURATION;
use crate::job::{HeldJob, JobExtras, QueuePosition, Watchers};
use crate::model::claim::{Claim, Holder};
use crate::model::ids::{ExecutionId, JobId, NodeId};
use crate::store::admission::parking::wake_keys_of;
use crate::store::admission::placement::{IS_GATED, NEEDS_READMISSION, placement};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, sql};

/// The columns of a [`HeldJob`]. Every column slows a large claim, so the rarely set booleans share `flags`.
pub(super) const HELD: &str = "id, external_id, train, group_priority * 32 + priority AS rank, attempt, failures, max_attempts,
    losses, parent_id, manifest_id, memo,
    CAST(cancel_requested AS integer) + 2 * CAST(is_limited OR limit_key IS NOT NULL AS integer)
        + 4 * CAST(batch_id IS NOT NULL AS integer) AS flags";
/// Columns that say who holds a job. A claim knows them already.
pub(super) const HOLDER: &str = "node_id, ticket, state = 'direct' AS is_direct";

/// The most abandoned jobs that one call returns.
const SWEEP: usize = 1000;

impl dyn Store {
    /// Claims up to `limit` jobs of these trains, highest rank first, and one suspect as well if `suspect` is set. With
    /// `after`, it takes only ready jobs that have the same rank as that position and come after it.
    pub async fn claim(
        &self,
        holder: Holder,
        trains: &[String],
        limit: usize,
        suspect: bool,
        after: Option<QueuePosition>,
    ) -> Result<Vec<HeldJob>, StoreError> {
        let is_ours = "train = ANY($3) AND NOT (train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_remote)))";
        let statement = sql(format!(
            "UPDATE trax.work_queue SET node_id = $1, ticket = $2, claimed_at = now()
            WHERE ctid = ANY(ARRAY(
                SELECT place FROM (
                    SELECT ctid AS place FROM trax.work_queue
                    WHERE state = 'ready' AND node_id IS NULL AND {is_ours} AND {{filter}}
                    ORDER BY group_priority DESC, priority DESC, id LIMIT $4 FOR UPDATE SKIP LOCKED) AS ready
                UNION ALL
                SELECT place FROM (
                    SELECT ctid AS place FROM trax.work_queue
                    WHERE state = 'suspect' AND node_id IS NULL AND {is_ours}
                    ORDER BY group_priority DESC, priority DESC, id LIMIT $5 FOR UPDATE SKIP LOCKED) AS suspect))
            AND EXISTS (SELECT 1 FROM trax.node WHERE id = $1 AND ended_at IS NULL)
            RETURNING {}", runnable()
        ));
        let statement = statement
            .bind(holder.node)
            .bind(holder.ticket)
            .bind_all(trains.iter().map(String::as_str))
            .bind(limit)
            .bind(i64::from(suspect))
            .filter("group_priority = ?", after.map(|place| place.rank / 32))
            .filter("priority = ?", after.map(|place| place.rank % 32))
            .filter("id > ?", after.map(|place| place.execution));
        let mut jobs =
            self.fetch_as(Workload::Queue, statement, |row| with_payload(holder, row)).await?;
        jobs.sort_unstable_by_key(|job| (std::cmp::Reverse(job.rank), job.claim.execution));
        Ok(jobs)
    }

    /// Claims one admitted job of these trains, unless it is claimed already. With an `offer`, the job must not have
    /// been offered again since. A suspect is claimed only while it is on offer, whatever an old request says.
    pub async fn claim_one(
        &self,
        holder: Holder,
        job: ExecutionId,
        trains: &[String],
        offer: Option<u32>,
    ) -> Result<Option<HeldJob>, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue SET node_id = $1, ticket = $2, claimed_at = now(), offers = NULL, offered_by = NULL, offered_until = NULL
            WHERE id = $3 AND train = ANY($4) AND node_id IS NULL AND ($5 IS NULL OR offers = $5)
                AND (state || '' = 'ready' OR state || '' = 'suspect' AND offers IS NOT NULL)
                AND EXISTS (SELECT 1 FROM trax.node WHERE id = $1 AND ended_at IS NULL)
            RETURNING {}",
            runnable()
        ));
        let statement = statement
            .bind(holder.node)
            .bind(holder.ticket)
            .bind(job)
            .bind_all(trains.iter().map(String::as_str));
        Ok(self
            .fetch_as(Workload::Queue, statement.bind(offer), |row| with_payload(holder, row))
            .await?
            .pop())
    }

    /// Removes a direct run that has not begun if its job already has another execution, and returns whether it did. Of
    /// two such runs that are inserted at once, at least one sees the other.
    pub async fn withdraw_repeat(&self, run: ExecutionId, job: JobId) -> Result<bool, StoreError> {
        let statement = sql("DELETE FROM trax.work_queue
            WHERE id = $1 AND EXISTS (SELECT 1 FROM trax.execution AS e WHERE e.external_id = $2 AND e.id <> $1) RETURNING id");
        Ok(!self.fetch(Workload::Queue, statement.bind(run).bind(job)).await?.is_empty())
    }

    /// Puts jobs back in the queue as the same attempt, and returns their ids. Jobs marked for cancellation stay held.
    ///
    /// A job of a group or a train that can be full is admitted anew, since the limits may have changed.
    pub async fn release(
        &self,
        claims: &[Claim],
        why: Abandoned,
    ) -> Result<Vec<ExecutionId>, StoreError> {
        let statement = sql(format!("
            UPDATE trax.work_queue AS q
            SET state = CASE WHEN {IS_GATED} THEN 'gated'
                    WHEN losses + $2 >= $3 THEN 'suspect'
                    WHEN (SELECT max_active_jobs IS NOT NULL OR NOT is_enabled FROM trax.manifest_group WHERE id = q.group_id) THEN 'gated'
                    ELSE 'ready' END,
                {}, losses = losses + $2, first_id = CASE WHEN $4 THEN coalesce(first_id, id) ELSE first_id END,
                node_id = NULL, ticket = NULL, claimed_at = NULL, current_junction = NULL, progress = NULL, passages = NULL
            FROM {{given}} AS o
            WHERE q.id = ANY($1) AND q.id = o.execution AND q.node_id = o.node AND q.ticket = o.claim
                AND NOT q.cancel_requested
            RETURNING id", placement()));
        let statement = statement.bind_all(claims.iter().map(|claim| claim.execution));
        let statement = statement
            .bind(i64::from(why == Abandoned::NodeLost))
            .bind(HeldJob::SUSPECT_AFTER)
            .bind(why != Abandoned::Unused);
        self.fetch_as(Workload::Queue, statement.given(fenced(claims, |claim| *claim)), |row| {
            row.take("id")
        })
        .await
    }

    /// Puts a job back to wait for `delay`, as the same attempt. False if it is to be cancelled, or the claim is lost.
    pub async fn snooze(&self, claim: Claim, delay: Duration) -> Result<bool, StoreError> {
        let mut tx = self.begin(Workload::Queue).await?;
        let statement = sql("
            UPDATE trax.work_queue SET state = 'waiting', run_at = now() + $4, first_id = coalesce(first_id, id), losses = 0,
                is_limited = false, node_id = NULL, ticket = NULL, claimed_at = NULL, current_junction = NULL, progress = NULL, passages = NULL
            WHERE id = $1 AND node_id = $2 AND ticket = $3 AND NOT cancel_requested
            RETURNING id");
        let statement =
            statement.bind(claim.execution).bind(claim.holder.node).bind(claim.holder.ticket);
        let is_snoozed = !tx.fetch(statement.bind(delay.min(MAX_DURATION))).await?.is_empty();
        tx.execute(wake_keys_of([claim.execution])).await?;
        tx.commit().await?;
        Ok(is_snoozed)
    }

    /// Replaces the checkpoints of the jobs whose claims are still good, and returns their ids and tickets.
    pub async fn store_checkpoints(
        &self,
        jobs: &[(Claim, String)],
    ) -> Result<HashSet<(ExecutionId, i64)>, StoreError> {
        let statement = sql("
            UPDATE trax.work_queue AS q SET checkpoints = o.stored FROM {given} AS o
            WHERE q.id = ANY($1) AND q.id = o.execution AND q.node_id = o.node AND q.ticket = o.claim
            RETURNING id, ticket");
        let rows = fenced(jobs, |(claim, _)| *claim).column("stored", |(_, json)| json.as_str());
        let statement =
            statement.bind_all(jobs.iter().map(|(claim, _)| claim.execution)).given(rows);
        let read = |row: &mut Row| Ok((row.take("id")?, row.take("ticket")?));
        Ok(self.fetch_as(Workload::Queue, statement, read).await?.into_iter().collect())
    }

    /// Jobs whose node has ended. A locked job is still being finished, and is left for later.
    ///
    /// This and [`strays`](Self::strays) read the whole queue, because claims are in no index.
    pub async fn orphans(&self) -> Result<Vec<HeldJob>, StoreError> {
        let statement = sql(format!(
            "SELECT {HELD}, {HOLDER} FROM trax.work_queue
            WHERE node_id IS NOT NULL AND NOT (node_id = ANY(ARRAY(SELECT id FROM trax.node WHERE ended_at IS NULL)))
            LIMIT $1 FOR UPDATE SKIP LOCKED"
        ));
        self.fetch_as(Workload::General, statement.bind(SWEEP), held).await
    }

    /// Jobs that `node` claimed under a ticket that it has given up, as when the reply was lost.
    pub async fn strays(
        &self,
        node: NodeId,
        next_ticket: i64,
        in_use: &[i64],
    ) -> Result<Vec<HeldJob>, StoreError> {
        let statement = sql(format!(
            "SELECT {HELD}, {HOLDER} FROM trax.work_queue
            WHERE node_id = $1 AND ticket < $2 AND NOT (ticket = ANY($3)) LIMIT $4"
        ));
        let statement =
            statement.bind(node).bind(next_ticket).bind_all(in_use.iter().copied()).bind(SWEEP);
        self.fetch_as(Workload::General, statement, held).await
    }
}

/// The columns `execution`, `node` and `claim`, which every fenced write joins on.
pub(crate) fn fenced<T>(items: &[T], claim: impl Fn(&T) -> Claim) -> Rows<'_, T> {
    Rows::of(items)
        .column("execution", |item| claim(item).execution)
        .column("node", |item| claim(item).holder.node)
        .column("claim", |item| claim(item).holder.ticket)
}

/// The columns of a job that is about to run. `waited` is NULL for a job that needs readmission.
fn runnable() -> String {
    format!(
        "{HELD}, timeout, principal, input, checkpoints, CASE WHEN NOT {NEEDS_READMISSION} THEN now() - run_at END AS waited"
    )
}

fn with_payload(holder: Holder, row: &mut Row) -> Result<HeldJob, StoreError> {
    let waited: Option<_> = row.take("waited")?;
    Ok(HeldJob {
        timeout: row.take("timeout")?,
        principal: row.take("principal")?,
        input: row.take("input")?,
        checkpoints: row.take("checkpoints")?,
        needs_readmission: waited.is_none(),
        waited: waited.unwrap_or_default(),
        ..held_by(holder, row)?
    })
}

pub(super) fn held(row: &mut Row) -> Result<HeldJob, StoreError> {
    let holder = Holder { node: row.take("node_id")?, ticket: row.take("ticket")? };
    Ok(HeldJob { is_direct: row.take("is_direct")?, ..held_by(holder, row)? })
}

fn held_by(holder: Holder, row: &mut Row) -> Result<HeldJob, StoreError> {
    let (manifest, extras) =
        (row.take::<Option<_>>("manifest_id")?, row.take_json::<Arc<JobExtras>>("memo")?);
    let flags: i64 = row.take("flags")?;
    let watchers = Watchers {
        manifest: manifest.is_some(),
        limit: flags & 2 != 0,
        batch: flags & 4 != 0,
        caller: extras.as_ref().is_some_and(|extras| extras.saves_output),
    };
    Ok(HeldJob {
        claim: Claim { execution: row.take("id")?, holder },
        id: row.take("external_id")?,
        train: row.take("train")?,
        input: None,
        rank: row.take("rank")?,
        attempt: row.take("attempt")?,
        failures: row.take("failures")?,
        max_attempts: row.take("max_attempts")?,
        losses: row.take("losses")?,
        is_direct: false,
        cancel_requested: flags & 1 != 0,
        parent: row.take("parent_id")?,
        manifest,
        extras,
        watchers,
        checkpoints: None,
        waited: Duration::ZERO,
        needs_readmission: false,
        timeout: None,
        principal: None,
    })
}
