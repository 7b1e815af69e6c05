//! Jobs enter the queue, are claimed, given back and cancelled.

use std::collections::HashSet;
use std::time::Duration;

use super::contract::{Lane, Mode, Signal, Store};
use super::scheduling::placement;
use super::sql::{Row, Rows, Statement, chunks, sql};
use crate::error::{Error, StoreError};
use crate::gateway::Due;
use crate::ids::{ExecutionId, JobId, NodeId};
use crate::job::{Claim, HeldJob, Holder, NewJob};
use crate::transaction::CallerConnection;

const HELD: &str = "id, external_id, train, group_priority * 32 + priority AS rank, attempt, failures, max_attempts,
    losses, cancel_requested, parent_id, manifest_id";
/// What a claim need not be told.
const HOLDER: &str = "node_id, ticket, state = 'direct' AS is_direct";

/// The most abandoned jobs that one call returns.
const SWEEP: usize = 1000;

impl dyn Store {
    /// Stores all the jobs or none, and returns their execution ids in order.
    pub async fn enqueue(&self, jobs: &[&NewJob]) -> Result<Vec<ExecutionId>, StoreError> {
        let chunks = chunks(jobs, |job| job.size());
        let mode = if chunks.len() > 1 { Mode::Transaction } else { Mode::Write };
        let mut session = self.session(Lane::Queue, mode).await?;
        let mut rows = Vec::with_capacity(jobs.len());
        for chunk in chunks {
            rows.extend(session.fetch(insert(chunk)).await?);
        }
        session.commit().await?;
        inserted_ids(rows)
    }

    pub async fn enqueue_for_caller(
        &self,
        connection: CallerConnection<'_>,
        jobs: &[&NewJob],
        signals: &[Signal],
    ) -> Result<Vec<ExecutionId>, Error> {
        Ok(inserted_ids(self.fetch_for_caller(connection, insert(jobs), signals).await?)?)
    }

    /// Claims up to `limit` jobs of these trains, and one suspect besides if asked, best first.
    pub async fn claim(
        &self,
        holder: Holder,
        trains: &[String],
        limit: usize,
        suspect: bool,
    ) -> Result<Vec<HeldJob>, StoreError> {
        let statement = sql(format!(
            "UPDATE trax.work_queue SET node_id = $1, ticket = $2, claimed_at = now()
            WHERE ctid = ANY(ARRAY(
                SELECT place FROM (
                    SELECT ctid AS place FROM trax.work_queue
                    WHERE state = 'ready' AND node_id IS NULL AND train = ANY($3)
                    ORDER BY group_priority DESC, priority DESC, id LIMIT $4 FOR UPDATE SKIP LOCKED) AS ready
                UNION ALL
                SELECT place FROM (
                    SELECT ctid AS place FROM trax.work_queue
                    WHERE state = 'suspect' AND node_id IS NULL AND train = ANY($3)
                    ORDER BY group_priority DESC, priority DESC, id LIMIT $5 FOR UPDATE SKIP LOCKED) AS suspect))
            AND EXISTS (SELECT 1 FROM trax.node WHERE id = $1 AND ended_at IS NULL)
            RETURNING {HELD}, timeout, principal, input"
        ));
        let statement = statement
            .bind(holder.node)
            .bind(holder.ticket)
            .bind_all(trains.iter().map(String::as_str));
        let with_payload = |row: &mut Row| {
            Ok(HeldJob {
                timeout: row.take("timeout")?,
                principal: row.take("principal")?,
                input: row.take("input")?,
                ..held_by(holder, row)?
            })
        };
        let mut jobs = self
            .fetch_as(Lane::Queue, statement.bind(limit).bind(i64::from(suspect)), with_payload)
            .await?;
        jobs.sort_unstable_by_key(|job| (std::cmp::Reverse(job.rank), job.claim.execution));
        Ok(jobs)
    }

    /// Puts jobs back as the same attempt, and says which. It leaves those that are to be cancelled.
    ///
    /// A job of a group that can be full is admitted anew, since the group may have changed.
    pub async fn release(
        &self,
        claims: &[Claim],
        node_lost: bool,
    ) -> Result<Vec<ExecutionId>, StoreError> {
        let statement = sql(format!("
            UPDATE trax.work_queue AS q
            SET state = CASE WHEN losses + $2 >= $3 THEN 'suspect'
                    WHEN (SELECT max_active_jobs IS NOT NULL OR NOT is_enabled FROM trax.manifest_group WHERE id = q.group_id) THEN 'gated'
                    ELSE 'ready' END,
                {}, losses = losses + $2,
                node_id = NULL, ticket = NULL, claimed_at = NULL, current_junction = NULL
            FROM {{given}} AS o
            WHERE q.id = ANY($1) AND q.id = o.execution AND q.node_id = o.node AND q.ticket = o.claim
                AND NOT q.cancel_requested
            RETURNING id", placement()));
        let statement = statement.bind_all(claims.iter().map(|claim| claim.execution));
        let statement = statement.bind(i64::from(node_lost)).bind(HeldJob::SUSPECT_AFTER);
        self.fetch_as(Lane::Queue, statement.given(fenced(claims, |claim| *claim)), |row| {
            row.take("id")
        })
        .await
    }

    /// Jobs whose node has ended. One that is locked is still being finished, and is left for later.
    ///
    /// This and [`strays`](Self::strays) read the whole queue, because claims are in no index.
    pub async fn orphans(&self) -> Result<Vec<HeldJob>, StoreError> {
        let statement = sql(format!(
            "SELECT {HELD}, {HOLDER} FROM trax.work_queue
            WHERE node_id IS NOT NULL AND NOT (node_id = ANY(ARRAY(SELECT id FROM trax.node WHERE ended_at IS NULL)))
            LIMIT $1 FOR UPDATE SKIP LOCKED"
        ));
        self.fetch_as(Lane::General, statement.bind(SWEEP), held).await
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
        self.fetch_as(Lane::General, statement, held).await
    }

    /// Marks those of the jobs that are unfinished, and returns them. The ones that nobody held are
    /// now the canceller's, who must record their outcomes.
    pub async fn request_cancellations(
        &self,
        jobs: &[JobId],
        canceller: Holder,
    ) -> Result<Vec<HeldJob>, StoreError> {
        // Waiting for several locks could deadlock, so the few that are locked are taken one by one.
        let unlocked = "id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE external_id = ANY($3) FOR UPDATE SKIP LOCKED))";
        let request = cancellation(unlocked, canceller).bind_all(jobs.iter().copied());
        let mut marked = self.fetch_as(Lane::Queue, request, held).await?;
        let reached: HashSet<_> = marked.iter().map(|job| job.id).collect();
        for job in jobs.iter().filter(|job| !reached.contains(job)) {
            marked.extend(self.request_cancellation(*job, canceller).await?);
        }
        Ok(marked)
    }

    /// An update misses a job whose attempt fails just then, because its retry is a new row.
    async fn request_cancellation(
        &self,
        job: JobId,
        canceller: Holder,
    ) -> Result<Option<HeldJob>, StoreError> {
        let unfinished = || sql("SELECT id FROM trax.work_queue WHERE external_id = $1").bind(job);
        while !self.fetch(Lane::Queue, unfinished()).await?.is_empty() {
            let request = cancellation("external_id = $3", canceller).bind(job);
            if let Some(marked) = self.fetch_as(Lane::Queue, request, held).await?.pop() {
                return Ok(Some(marked));
            }
        }
        Ok(None)
    }

    /// The executions that `node` holds and has been asked to cancel.
    pub async fn cancellations(&self, node: NodeId) -> Result<Vec<ExecutionId>, StoreError> {
        let statement =
            sql("SELECT id FROM trax.work_queue WHERE cancel_requested AND node_id = $1");
        self.fetch_as(Lane::Queue, statement.bind(node), |row| row.take("id")).await
    }
}

/// Marks the chosen jobs, and has the canceller hold those that nobody does.
fn cancellation<'a>(chosen: &str, canceller: Holder) -> Statement<'a> {
    let statement = sql(format!(
        "UPDATE trax.work_queue SET cancel_requested = true, node_id = coalesce(node_id, $1), ticket = coalesce(ticket, $2)
        WHERE {chosen} RETURNING {HELD}, {HOLDER}"
    ));
    statement.bind(canceller.node).bind(canceller.ticket)
}

fn insert<'a>(jobs: &'a [&'a NewJob]) -> Statement<'a> {
    let rows = Rows::of(jobs)
        .column("external_id", |job| job.id)
        .column("due_at", |job| if let Due::At(time) = job.due { Some(time) } else { None })
        .column("delay", |job| if let Due::After(delay) = job.due { delay } else { Duration::ZERO })
        .column("node_id", |job| job.holder.map(|holder| holder.node))
        .column("ticket", |job| job.holder.map(|holder| holder.ticket))
        .column("parent_id", |job| job.parent)
        .column("max_attempts", |job| job.max_attempts)
        .column("priority", |job| job.priority)
        .column("is_exempt", |job| job.is_exempt)
        .column("train", |job| job.train)
        .column("principal", |job| job.principal.as_deref())
        .column("input", |job| job.input.as_deref());
    let statement = sql("
        INSERT INTO trax.work_queue (external_id, created_at, run_at, claimed_at, node_id, ticket, parent_id,
            max_attempts, priority, is_exempt, lane, state, train, principal, input)
        SELECT external_id, now(), coalesce(due_at, now() + delay), CASE WHEN node_id IS NOT NULL THEN now() END,
            node_id, ticket, parent_id, max_attempts, priority, is_exempt, '',
            CASE WHEN node_id IS NOT NULL THEN 'direct'
                 WHEN coalesce(due_at, now() + delay) > now() THEN 'waiting'
                 WHEN NOT is_exempt AND (SELECT max_active_jobs FROM trax.setting WHERE id = 1) IS NOT NULL THEN 'gated'
                 ELSE 'ready' END,
            train, principal, input
        FROM {given} AS job
        RETURNING id");
    statement.given(rows)
}

/// Rows are numbered in the order given, though they need not be returned in it.
fn inserted_ids(mut rows: Vec<Row>) -> Result<Vec<ExecutionId>, StoreError> {
    let mut ids = rows.iter_mut().map(|row| row.take("id")).collect::<Result<Vec<_>, _>>()?;
    ids.sort_unstable();
    Ok(ids)
}

/// The columns `execution`, `node` and `claim`, which every fenced write joins on.
pub(super) fn fenced<T>(items: &[T], claim: impl Fn(&T) -> Claim) -> Rows<'_, T> {
    Rows::of(items)
        .column("execution", |item| claim(item).execution)
        .column("node", |item| claim(item).holder.node)
        .column("claim", |item| claim(item).holder.ticket)
}

fn held(row: &mut Row) -> Result<HeldJob, StoreError> {
    let holder = Holder { node: row.take("node_id")?, ticket: row.take("ticket")? };
    Ok(HeldJob { is_direct: row.take("is_direct")?, ..held_by(holder, row)? })
}

fn held_by(holder: Holder, row: &mut Row) -> Result<HeldJob, StoreError> {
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
        cancel_requested: row.take("cancel_requested")?,
        parent: row.take("parent_id")?,
        manifest: row.take("manifest_id")?,
        timeout: None,
        principal: None,
    })
}
