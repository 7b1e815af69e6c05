//! Jobs enter the queue.

use std::collections::{BTreeSet, HashMap};

use super::batches::read as read_batch;
use super::unique;
use crate::chain::gateway::Receipt;
use crate::error::{Error, StoreError};
use crate::job::{NewJob, Submission};
use crate::model::batch::Batch;
use crate::model::ids::{BatchId, ExecutionId, Job, JobId};
use crate::model::transaction::CallerConnection;
use crate::store::admission::parking::wake_new;
use crate::store::admission::placement::is_served;
use crate::store::driver::contract::{Mode, Store, Wakeup, Workload};
use crate::store::driver::executor::Executor;
use crate::store::driver::savepoint::Savepoint;
use crate::store::driver::session::past_locks;
use crate::store::driver::sql::{Row, Statement, chunks, sql};

/// Why a submission stored nothing.
pub(super) enum Setback {
    Failed(Error),
    /// A job started just as it was locked for a debounce. Its lock would hold up its outcome, so all is undone.
    Overtaken,
}

impl<E: Into<Error>> From<E> for Setback {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// A job to insert, and how it stands to others.
struct Entry<'a> {
    job: &'a NewJob,
    batch: Option<BatchId>,
    /// The cancelled job whose end it must wait for.
    follows: Option<JobId>,
    /// It is far back among the call's jobs of its limit key, so it starts out parked if that key is limited.
    is_backlog: bool,
}

/// How many of a call's jobs of one key are gated.
const FRONT_OF_KEY: usize = 64;

/// Spares the dispatcher from parking a long backlog. The transaction must wake the keys that this gives.
fn mark_backlogs<'a>(entries: &mut [Entry<'a>]) -> Vec<(&'a str, &'a str)> {
    let mut counts = HashMap::<_, usize>::new();
    for entry in entries {
        if let Some(key) = entry.job.limit_key.as_deref() {
            let count = counts.entry((entry.job.train, key)).or_default();
            *count += 1;
            entry.is_backlog = *count > FRONT_OF_KEY;
        }
    }
    counts.into_iter().filter(|(_, count)| *count > FRONT_OF_KEY).map(|(key, _)| key).collect()
}

impl<'a> Entry<'a> {
    fn plain(job: &'a NewJob) -> Self {
        Self { job, batch: None, follows: None, is_backlog: false }
    }
}

impl dyn Store {
    /// Stores plain jobs, all or none, and returns their execution ids in order.
    pub async fn enqueue(&self, jobs: &[&NewJob]) -> Result<Vec<ExecutionId>, StoreError> {
        let mut entries: Vec<_> = jobs.iter().map(|job| Entry::plain(job)).collect();
        let backlogs = mark_backlogs(&mut entries);
        let chunks = chunks(&entries, |entry| entry.job.size());
        let mode =
            if chunks.len() > 1 || !backlogs.is_empty() { Mode::Transaction } else { Mode::Write };
        let enqueue = || async {
            let mut session = self.session(Workload::Queue, mode).await?;
            let rows = async {
                let mut rows = Vec::with_capacity(jobs.len());
                for chunk in &chunks {
                    rows.extend(session.fetch(insert(chunk)).await?);
                }
                if !backlogs.is_empty() {
                    session.execute(wake_new(&backlogs)).await?;
                }
                Ok(rows)
            };
            let rows = rows.await;
            session.end_with(rows).await
        };
        inserted_ids(past_locks(enqueue).await?)
    }

    /// Stores jobs that have unique keys or are a batch, all or none. If another transaction holds one of
    /// the keys, it soon fails as [locked](StoreError::is_locked).
    pub async fn submit(&self, submission: &Submission) -> Result<Receipt, Error> {
        loop {
            let mut tx = self.begin(Workload::Intake).await?;
            match submit(&mut Executor::Own(&mut tx), submission).await {
                Ok(receipt) => return Ok(tx.end_with(Ok(receipt)).await?),
                Err(Setback::Overtaken) => tx.rollback().await?,
                Err(Setback::Failed(Error::Store(error))) => {
                    return Ok(tx.end_with(Err(error)).await?);
                }
                Err(Setback::Failed(error)) => return Err(error),
            }
        }
    }

    /// Stores any jobs on the caller's connection, all or none, and sends `wakeups` when that commits.
    pub async fn submit_for_caller(
        &self,
        mut connection: CallerConnection<'_>,
        submission: &Submission,
        wakeups: &[Wakeup],
    ) -> Result<Receipt, Error> {
        self.check_caller(connection.reborrow(), !submission.is_plain())?;
        let receipt = loop {
            match self.try_for_caller(connection.reborrow(), submission).await {
                Ok(receipt) => break receipt,
                Err(Setback::Overtaken) => {}
                Err(Setback::Failed(error)) => return Err(error),
            }
        };
        self.notify_for_caller(connection, wakeups).await?;
        Ok(receipt)
    }

    async fn try_for_caller(
        &self,
        connection: CallerConnection<'_>,
        submission: &Submission,
    ) -> Result<Receipt, Setback> {
        if submission.is_plain() {
            return submit(&mut Executor::Callers(self, connection), submission).await;
        }
        let mut savepoint = Savepoint::begin(connection).await?;
        let receipt =
            submit(&mut Executor::Callers(self, savepoint.connection()), submission).await?;
        savepoint.keep().await?;
        Ok(receipt)
    }
}

pub(super) async fn submit(
    executor: &mut Executor<'_>,
    submission: &Submission,
) -> Result<Receipt, Setback> {
    let plan = unique::plan(executor, &submission.jobs, submission.debounces)
        .await?
        .ok_or(Setback::Overtaken)?;
    let fresh: Vec<_> = plan.new_jobs().collect();
    let follow_up = submission.batch.as_ref().and_then(|batch| batch.follow_up.as_ref());
    let batch = match &submission.batch {
        Some(new) => Some(open_batch(executor, new.train, fresh.len(), follow_up).await?),
        None => None,
    };
    let entry = |&(job, follows)| Entry {
        job,
        follows,
        batch: batch.as_ref().map(|batch| batch.id),
        is_backlog: false,
    };
    // The follow-up is inserted last, so that strict order cannot make a job of the batch wait for it.
    let mut entries: Vec<_> = fresh.iter().map(entry).chain(follow_up.map(Entry::plain)).collect();
    // Plain jobs get here on a caller's connection, which may be in no transaction.
    let backlogs = if submission.is_plain() { Vec::new() } else { mark_backlogs(&mut entries) };
    let executions = executor.insert(&entries).await?;
    if !backlogs.is_empty() {
        executor.fetch(wake_new(&backlogs)).await?;
    }
    let inserted = fresh
        .iter()
        .zip(executions)
        .map(|((job, _), execution)| Job::new(job.id, execution))
        .collect();
    Ok(Receipt { jobs: plan.conclude(executor, inserted).await?, batch })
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
    async fn insert(&mut self, jobs: &[Entry<'_>]) -> Result<Vec<ExecutionId>, Error> {
        let is_own = matches!(self, Self::Own(_));
        let mut rows = Vec::with_capacity(jobs.len());
        for chunk in if is_own || jobs.is_empty() {
            chunks(jobs, |entry| entry.job.size())
        } else {
            vec![jobs]
        } {
            rows.extend(self.fetch(insert(chunk)).await?);
        }
        Ok(inserted_ids(rows)?)
    }
}

fn insert<'a>(entries: &'a [Entry<'a>]) -> Statement<'a> {
    let rows = unique::chosen(entries, |entry| entry.job)
        .column("node_id", |entry| entry.job.holder.map(|holder| holder.node))
        .column("ticket", |entry| entry.job.holder.map(|holder| holder.ticket))
        .column("batch_id", |entry| entry.batch)
        .column("follows", |entry| entry.follows)
        .column("is_backlog", |entry| entry.is_backlog.then_some(true))
        .column("is_follow_up", |entry| entry.job.is_follow_up.then_some(true))
        .column("max_attempts", |entry| entry.job.max_attempts)
        .column("is_exempt", |entry| entry.job.is_exempt)
        .column("train", |entry| entry.job.train);
    // Each train is looked up once, and not once for each job.
    let is_gated = "train = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE name = ANY($1)))";
    let has_global_limit =
        "(NOT is_exempt AND (SELECT max_active_jobs FROM trax.setting WHERE id = 1) IS NOT NULL)";
    let statement = sql(format!("
        INSERT INTO trax.work_queue (external_id, created_at, run_at, claimed_at, node_id, ticket, parent_id, batch_id,
            follows, max_attempts, priority, is_exempt, lane, state, train, limit_key, memo, principal, input)
        SELECT external_id, now(), coalesce(due_at, now() + delay), CASE WHEN node_id IS NOT NULL THEN now() END,
            node_id, ticket, parent_id, batch_id, follows, max_attempts, priority, is_exempt,
            CASE WHEN {is_gated} THEN CASE WHEN is_exempt THEN '!/' ELSE '/' END || train
                 WHEN NOT {has_global_limit} THEN '' WHEN {} THEN '' ELSE '/' || train END,
            CASE WHEN node_id IS NOT NULL THEN 'direct'
                 WHEN is_follow_up THEN 'held'
                 WHEN follows IS NOT NULL THEN 'successor'
                 WHEN coalesce(due_at, now() + delay) > now() THEN 'waiting'
                 WHEN is_backlog AND (SELECT is_keyed FROM trax.train_gate WHERE name = job.train) THEN 'parked'
                 WHEN {is_gated} OR {has_global_limit} THEN 'gated'
                 ELSE 'ready' END,
            train, limit_key, memo, principal, input
        FROM {{given}} AS job
        RETURNING id", is_served("job")));
    let trains: BTreeSet<_> = entries.iter().map(|entry| entry.job.train).collect();
    statement.bind_all(trains).given(rows)
}

/// The ids in the order of the given jobs. The database assigns them in that order, but may return them in another.
fn inserted_ids(mut rows: Vec<Row>) -> Result<Vec<ExecutionId>, StoreError> {
    let mut ids = rows.iter_mut().map(|row| row.take("id")).collect::<Result<Vec<_>, _>>()?;
    ids.sort_unstable();
    Ok(ids)
}
