//! Claims jobs, and reads and writes what a claimed job holds.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt::Debug;

use super::held::{FENCE, IS_OWN_NODE, fenced, read_payload, read_runnable, runnable};
use crate::error::StoreError;
use crate::job::{HeldJob, Payload, QueuePosition};
use crate::model::claim::{Claim, Holder};
use crate::model::ids::ExecutionId;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Statement, sql};
use crate::store::driver::value::Row;

/// Whether a job is of the trains `$3`, and does not go to a runner.
const IS_OURS: &str = "train = ANY($3) AND NOT (train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_remote)))";

/// What a worker pool asks for.
#[derive(Clone, Copy, Debug)]
pub struct ClaimRequest<'a> {
    /// The trains that it can run.
    pub trains: &'a [String],
    /// The most ready jobs to take.
    pub limit: usize,
    /// Whether to take one suspect as well.
    pub takes_suspect: bool,
    /// Takes only ready jobs that have the same rank as this position, and come after it.
    pub after: Option<QueuePosition>,
}

impl<'a> ClaimRequest<'a> {
    /// For ready jobs from the front of the queue.
    pub fn new(trains: &'a [String], limit: usize) -> Self {
        Self { trains, limit, takes_suspect: false, after: None }
    }

    /// Claims the rows that `ready` selects as `place`, and the suspect. `ready` may use `{filter}`, and `$5` onward.
    pub(super) fn statement(&self, holder: Holder, ready: &str) -> Statement<'a> {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET node_id = $1, ticket = $2, claimed_at = now()
            WHERE ctid = ANY(ARRAY(
                {ready}
                UNION ALL
                SELECT place FROM (
                    SELECT ctid AS place FROM trax.work_queue
                    WHERE state = 'suspect' AND node_id IS NULL AND {IS_OURS}
                    ORDER BY group_priority DESC, priority DESC, id LIMIT $4 FOR UPDATE SKIP LOCKED) AS suspect))
            AND EXISTS (SELECT 1 FROM trax.node WHERE {IS_OWN_NODE} AND ended_at IS NULL)
            RETURNING {}", runnable()
        ));
        statement
            .bind(holder.node)
            .bind(holder.ticket)
            .bind_all(self.trains.iter().map(String::as_str))
            .bind(i64::from(self.takes_suspect))
    }

    /// Fills in `{filter}`. It must come after the statement's own parameters.
    pub(super) fn reading_on<'s>(&self, statement: Statement<'s>) -> Statement<'s> {
        statement
            .filter("group_priority = ?", self.after.map(|place| place.rank / 32))
            .filter("priority = ?", self.after.map(|place| place.rank % 32))
            .filter("id > ?", self.after.map(|place| place.row))
    }
}

impl dyn Store {
    /// Claims jobs, highest rank first. It steps over the ready jobs of other trains, so beside many of
    /// those use [`claim_by_train`](Self::claim_by_train).
    pub async fn claim(
        &self,
        holder: Holder,
        request: ClaimRequest<'_>,
    ) -> Result<Vec<HeldJob>, StoreError> {
        let ready = format!(
            "SELECT place FROM (
                SELECT ctid AS place FROM trax.work_queue
                WHERE state = 'ready' AND node_id IS NULL AND {IS_OURS} AND {{filter}}
                ORDER BY group_priority DESC, priority DESC, id LIMIT $5 FOR UPDATE SKIP LOCKED) AS ready"
        );
        let statement = request.statement(holder, &ready).bind(request.limit);
        self.take_claimed(holder, request.reading_on(statement)).await
    }

    /// Claims those of `jobs` that are admitted, wherever they stand in the queue. That includes suspects, since the
    /// run that waits for one may be the node's one suspect itself.
    pub async fn claim_these(
        &self,
        holder: Holder,
        request: ClaimRequest<'_>,
        jobs: &[JobId],
    ) -> Result<Vec<HeldJob>, StoreError> {
        let ready = format!(
            "SELECT place FROM (
                SELECT ctid AS place FROM trax.work_queue
                WHERE external_id = ANY($6) AND state || '' IN ('ready', 'suspect') AND node_id IS NULL AND {IS_OURS}
                LIMIT $5 FOR UPDATE SKIP LOCKED) AS ready"
        );
        let statement = request.statement(holder, &ready).bind(request.limit);
        self.take_claimed(holder, statement.bind_all(jobs.iter().copied())).await
    }

    pub(super) async fn take_claimed(
        &self,
        holder: Holder,
        claim: Statement<'_>,
    ) -> Result<Vec<HeldJob>, StoreError> {
        let mut jobs =
            self.fetch_as(Workload::Queue, claim, |row| read_runnable(holder, row)).await?;
        jobs.sort_unstable_by_key(|job| (Reverse(job.rank), job.claim.row));
        Ok(jobs)
    }

    /// Claims one admitted job of these trains, unless it is claimed already or stays locked. With an `offer`, the job
    /// must not have been offered again since. A suspect is claimed only while it is on offer, whatever an old request says.
    pub async fn claim_one(
        &self,
        holder: Holder,
        job: ExecutionId,
        trains: &[String],
        offer: Option<u32>,
    ) -> Result<Option<HeldJob>, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q
            SET node_id = $1, ticket = $2, claimed_at = now(), offers = NULL, offered_by = NULL, offered_until = NULL
            WHERE id = coalesce((SELECT id FROM trax.work_queue WHERE moved_from = $3), $3)
                AND train = ANY($4) AND node_id IS NULL AND ($5 IS NULL OR offers = $5)
                AND (state || '' = 'ready' OR state || '' = 'suspect' AND offers IS NOT NULL)
                AND EXISTS (SELECT 1 FROM trax.node WHERE {IS_OWN_NODE} AND ended_at IS NULL)
            RETURNING {}",
            runnable()
        ));
        let statement = statement.bind(holder.node).bind(holder.ticket).bind(job);
        let statement = statement.bind_all(trains.iter().map(String::as_str)).bind(offer);
        match self.fetch_once(Workload::Queue, &statement).await {
            Err(error) if error.is_locked() => Ok(None),
            rows => rows?.first_mut().map(|row| read_runnable(holder, row)).transpose(),
        }
    }

    /// The payload that a claim has left behind for its size. `None` if the claim is lost.
    pub async fn payload(&self, claim: Claim) -> Result<Option<Payload>, StoreError> {
        let statement = sql(
            "SELECT input, principal, checkpoints FROM trax.work_queue WHERE id = $1 AND node_id = $2 AND ticket = $3",
        );
        let statement = statement.bind(claim.row).bind(claim.holder.node).bind(claim.holder.ticket);
        Ok(self.fetch_as(Workload::Queue, statement, read_payload).await?.pop())
    }

    /// Removes a direct run that has not begun if its job already has another execution, and returns whether it did. Of
    /// two such runs that are inserted at once, at least one sees the other.
    pub async fn withdraw_repeat(&self, run: ExecutionId, job: JobId) -> Result<bool, StoreError> {
        let statement = sql("DELETE FROM trax.work_queue
            WHERE id = $1 AND EXISTS (SELECT 1 FROM trax.execution AS e WHERE e.external_id = $2 AND e.id <> $1) RETURNING id");
        Ok(!self.fetch(Workload::Queue, statement.bind(run).bind(job)).await?.is_empty())
    }

    /// Replaces the checkpoints of the jobs whose claims are still good, and returns their rows and tickets.
    /// It does not wait long for a lock.
    pub async fn store_checkpoints(
        &self,
        jobs: &[(Claim, &str)],
    ) -> Result<HashSet<(i64, i64)>, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue AS q SET checkpoints = o.stored FROM {{given}} AS o
            WHERE q.id = ANY($1) AND {FENCE} RETURNING id, ticket"
        ));
        let rows = fenced(jobs, |(claim, _)| *claim).column("stored", |(_, json)| *json);
        let statement = statement.bind_all(jobs.iter().map(|(claim, _)| claim.row)).given(rows);
        let read = |mut row: Row| Ok((row.take("id")?, row.take("ticket")?));
        self.fetch_once(Workload::Queue, &statement).await?.into_iter().map(read).collect()
    }

    /// Those of these rows of the queue that another transaction has locked.
    pub async fn locked_rows(&self, rows: &[i64]) -> Result<HashSet<i64>, StoreError> {
        let statement = sql("
            SELECT id FROM trax.work_queue WHERE id = ANY($1)
                AND NOT (id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE id = ANY($1) FOR UPDATE SKIP LOCKED)))");
        let locked =
            self.fetch_as(Workload::Queue, statement.bind_all(rows.iter().copied()), |row| {
                row.take("id")
            });
        Ok(locked.await?.into_iter().collect())
    }
}
