//! Jobs enter the queue.

use super::batches::read as read_batch;
use super::unique;
use crate::chain::gateway::Receipt;
use crate::error::{Error, StoreError};
use crate::job::{NewJob, Submission};
use crate::model::batch::Batch;
use crate::model::ids::{ExecutionId, Job};
use crate::model::transaction::CallerConnection;
use crate::store::admission::placement::IS_GATED;
use crate::store::driver::contract::{Mode, Store, Wakeup, Workload};
use crate::store::driver::executor::Executor;
use crate::store::driver::sql::{Row, Statement, chunks, sql};

impl dyn Store {
    /// Stores plain jobs, all or none, and returns their execution ids in order.
    pub async fn enqueue(&self, jobs: &[&NewJob]) -> Result<Vec<ExecutionId>, StoreError> {
        let chunks = chunks(jobs, |job| job.size());
        let mode = if chunks.len() > 1 { Mode::Transaction } else { Mode::Write };
        let mut session = self.session(Workload::Queue, mode).await?;
        let mut rows = Vec::with_capacity(jobs.len());
        for chunk in chunks {
            rows.extend(session.fetch(insert(chunk)).await?);
        }
        session.commit().await?;
        inserted_ids(rows)
    }

    /// Stores jobs that have unique keys or are a batch, all or none.
    pub async fn submit(&self, submission: Submission) -> Result<Receipt, Error> {
        let mut tx = self.begin(Workload::Intake).await?;
        let receipt = submit(&mut Executor::Own(&mut tx), submission).await?;
        tx.commit().await?;
        Ok(receipt)
    }

    /// Stores any jobs on the caller's connection, and sends `wakeups` when that commits.
    pub async fn submit_for_caller(
        &self,
        mut connection: CallerConnection<'_>,
        submission: Submission,
        wakeups: &[Wakeup],
    ) -> Result<Receipt, Error> {
        self.check_caller(connection.reborrow(), !submission.is_plain())?;
        let receipt =
            submit(&mut Executor::Callers(self, connection.reborrow()), submission).await?;
        self.notify_for_caller(connection, wakeups).await?;
        Ok(receipt)
    }
}

async fn submit(
    executor: &mut Executor<'_>,
    Submission { mut jobs, debounces, batch }: Submission,
) -> Result<Receipt, Error> {
    let plan = unique::plan(executor, &mut jobs, debounces).await?;
    let batch = match &batch {
        Some(new) => Some((
            open_batch(executor, new.train, plan.new_jobs().count(), new.follow_up.as_ref())
                .await?,
            &new.follow_up,
        )),
        None => None,
    };
    jobs.iter_mut().for_each(|job| job.batch = batch.as_ref().map(|(batch, _)| batch.id));
    let fresh: Vec<_> = plan.new_jobs().filter_map(|index| jobs.get(index)).collect();
    let follow_up = batch.as_ref().and_then(|(_, job)| job.as_ref());
    // The follow-up is inserted last, so that strict order cannot make a job of the batch wait for it.
    let executions =
        executor.insert(&fresh.iter().copied().chain(follow_up).collect::<Vec<_>>()).await?;
    let inserted =
        fresh.iter().zip(executions).map(|(job, execution)| Job::new(job.id, execution)).collect();
    Ok(Receipt {
        jobs: plan.conclude(executor, inserted).await?,
        batch: batch.map(|(batch, _)| batch),
    })
}

async fn open_batch(
    executor: &mut Executor<'_>,
    train: &str,
    total: usize,
    follow_up: Option<&NewJob>,
) -> Result<Batch, Error> {
    let insert = sql(
        "INSERT INTO trax.batch (train, total, follow_up_id, created_at) VALUES ($1, $2, $3, now()) RETURNING *",
    );
    let batch = executor
        .fetch_as(insert.bind(train).bind(total).bind(follow_up.map(|job| job.id)), read_batch)
        .await?
        .pop();
    let batch = batch.ok_or_else(|| StoreError::unavailable("the batch was not stored"))?;
    // If unique keys left the batch empty, no job will end and finish it. An empty event does that instead.
    if total == 0 {
        let nudge = sql(
            "INSERT INTO trax.batch_event (batch_id, completed, failed, cancelled) VALUES ($1, 0, 0, 0)",
        );
        executor.fetch(nudge.bind(batch.id)).await?;
    }
    Ok(batch)
}

impl Executor<'_> {
    /// Inserts jobs in chunks. A caller's connection may be in no transaction, so it gets one statement however large.
    async fn insert(&mut self, jobs: &[&NewJob]) -> Result<Vec<ExecutionId>, Error> {
        let is_own = matches!(self, Self::Own(_));
        let mut rows = Vec::with_capacity(jobs.len());
        for chunk in
            if is_own || jobs.is_empty() { chunks(jobs, |job| job.size()) } else { vec![jobs] }
        {
            rows.extend(self.fetch(insert(chunk)).await?);
        }
        Ok(inserted_ids(rows)?)
    }
}

fn insert<'a>(jobs: &'a [&'a NewJob]) -> Statement<'a> {
    let rows = unique::chosen(jobs)
        .column("node_id", |job| job.holder.map(|holder| holder.node))
        .column("ticket", |job| job.holder.map(|holder| holder.ticket))
        .column("batch_id", |job| job.batch)
        .column("is_follow_up", |job| job.is_follow_up.then_some(true))
        .column("max_attempts", |job| job.max_attempts)
        .column("is_exempt", |job| job.is_exempt)
        .column("train", |job| job.train);
    let statement = sql(format!("
        INSERT INTO trax.work_queue (external_id, created_at, run_at, claimed_at, node_id, ticket, parent_id, batch_id,
            max_attempts, priority, is_exempt, lane, state, train, limit_key, memo, principal, input)
        SELECT external_id, now(), coalesce(due_at, now() + delay), CASE WHEN node_id IS NOT NULL THEN now() END,
            node_id, ticket, parent_id, batch_id, max_attempts, priority, is_exempt,
            CASE WHEN NOT {IS_GATED} THEN '' WHEN is_exempt THEN '!/' || train ELSE '/' || train END,
            CASE WHEN node_id IS NOT NULL THEN 'direct'
                 WHEN is_follow_up THEN 'held'
                 WHEN coalesce(due_at, now() + delay) > now() THEN 'waiting'
                 WHEN {IS_GATED} OR NOT is_exempt AND (SELECT max_active_jobs FROM trax.setting WHERE id = 1) IS NOT NULL THEN 'gated'
                 ELSE 'ready' END,
            train, limit_key, memo, principal, input
        FROM {{given}} AS job
        RETURNING id"));
    statement.given(rows)
}

/// The ids in the order of the given jobs. The database assigns them in that order, but may return them in another.
fn inserted_ids(mut rows: Vec<Row>) -> Result<Vec<ExecutionId>, StoreError> {
    let mut ids = rows.iter_mut().map(|row| row.take("id")).collect::<Result<Vec<_>, _>>()?;
    ids.sort_unstable();
    Ok(ids)
}
