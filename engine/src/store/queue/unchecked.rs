//! Replaces jobs that were queued without their train's code by what that code makes of them.

use std::collections::{HashMap, HashSet};

use super::held::{HELD, HOLDER, read_held};
use super::intake::{Setback, submit};
use super::unique::chosen;
use crate::error::{Error, StoreError};
use crate::job::{HeldJob, JobExtras, NewJob, Outcome, Submission};
use crate::model::claim::Holder;
use crate::model::ids::{ExecutionId, JobId};
use crate::model::principal::Principal;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::executor::Executor;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};

const BATCH: usize = 500;
const BATCH_BYTES: usize = 8 << 20;

/// A job as it was queued.
pub struct Unchecked {
    /// Its row in the queue.
    pub row: i64,
    /// It keeps this.
    pub id: JobId,
    /// `None` if it is over the train's limit.
    pub input: Option<String>,
    /// Its tags, and what its caller chose.
    pub extras: JobExtras,
    /// For one that follows a dead letter: that job's last attempt.
    pub parent: Option<ExecutionId>,
    /// On whose behalf it runs.
    pub principal: Option<Principal>,
}

/// What a train's code has made of some of its jobs.
pub struct Checked<'a> {
    /// Its name.
    pub train: &'a str,
    /// The ids of all of them.
    pub ids: &'a [JobId],
    /// Those that it has accepted, under the same ids.
    pub accepted: Vec<NewJob>,
    /// Whether the train debounces.
    pub debounces: bool,
    /// The attempts that a refused job has once it is requeued.
    pub max_attempts: u32,
}

impl dyn Store {
    /// Those of these trains that have unchecked jobs.
    pub async fn trains_with_unchecked(
        &self,
        trains: &[String],
    ) -> Result<Vec<String>, StoreError> {
        let statement = sql("
            SELECT name FROM {given} AS o
            WHERE (SELECT id FROM trax.work_queue WHERE state = 'unchecked' AND train = o.name ORDER BY train, id LIMIT 1) IS NOT NULL");
        let statement = statement.given(Rows::of(trains).column("name", String::as_str));
        self.fetch_as(Workload::Queue, statement, |row| row.take("name")).await
    }

    /// A batch of the train's unchecked jobs after this row, oldest first.
    pub async fn unchecked(
        &self,
        train: &str,
        after: i64,
        max_input_bytes: usize,
    ) -> Result<Vec<Unchecked>, StoreError> {
        let statement = sql("
            SELECT id, external_id, parent_id, memo, principal, CASE WHEN size <= $4 THEN input END AS input FROM (
                SELECT page.*, sum(size) OVER (ORDER BY id) - size AS earlier FROM (
                    SELECT id, external_id, parent_id, memo, principal, input, octet_length(input) AS size FROM trax.work_queue
                    WHERE state = 'unchecked' AND train = $1 AND id > $2 AND node_id IS NULL ORDER BY train, id LIMIT $3) AS page) AS job
            WHERE earlier < CAST($5 AS bigint) ORDER BY id");
        let read = |row: &mut Row| {
            Ok(Unchecked {
                row: row.take("id")?,
                id: row.take("external_id")?,
                input: row.take("input")?,
                extras: row.take_json("memo")?.unwrap_or_default(),
                parent: row.take("parent_id")?,
                principal: row.take_json("principal")?,
            })
        };
        let statement =
            statement.bind(train).bind(after).bind(BATCH).bind(max_input_bytes).bind(BATCH_BYTES);
        self.fetch_as(Workload::Queue, statement, read).await
    }

    /// Queues the accepted jobs anew, and ends all others in the same transaction with the outcome that `ending` gives.
    /// That includes those whose unique key is taken. It passes over a job that someone else has taken.
    ///
    /// It gives `None` while another process does this for the train, since later jobs would then overtake that one's.
    pub async fn replace_unchecked(
        &self,
        holder: Holder,
        checked: Checked<'_>,
        ending: impl Fn(&HeldJob) -> Outcome,
    ) -> Result<Option<Vec<(HeldJob, Outcome)>>, Error> {
        let mut tx = self.begin(Workload::Intake).await?;
        let replace = async {
            if !tx.try_lock_checks(checked.train).await? {
                return Ok(None);
            }
            let mut held = take(&mut tx, holder, &checked).await?;
            let accepted = checked.accepted.into_iter().filter(|job| held.contains_key(&job.id));
            let (requeued, jobs): (Vec<_>, _) = accepted.partition(|job| held[&job.id].attempt > 1);
            accept_in_place(&mut tx, &requeued).await?;
            requeued.iter().for_each(|job| drop(held.remove(&job.id)));
            let queued =
                queue_anew(&mut tx, Submission { jobs, debounces: checked.debounces, batch: None })
                    .await?;
            let rows: Vec<_> =
                queued.iter().filter_map(|job| Some(held.remove(job)?.claim.row)).collect();
            for delete in [
                "DELETE FROM trax.work_queue WHERE id = ANY($1)",
                "DELETE FROM trax.tag WHERE execution = ANY($1)",
            ] {
                tx.execute(sql(delete).bind_all(rows.iter().copied())).await?;
            }
            let ended = Vec::from_iter(held.into_values().map(|job| (job.clone(), ending(&job))));
            if !ended.is_empty() {
                self.finish_in(&mut tx, &Vec::from_iter(ended.iter().map(|(_, outcome)| outcome)))
                    .await?;
            }
            Ok(Some(ended))
        };
        match replace.await {
            Ok(ended) => Ok(tx.end_with(Ok(ended)).await?),
            Err(Error::Store(error)) => Ok(tx.end_with(Err(error)).await?),
            Err(error) => Err(error),
        }
    }
}

async fn take(
    tx: &mut Session,
    holder: Holder,
    checked: &Checked<'_>,
) -> Result<HashMap<JobId, HeldJob>, StoreError> {
    let statement = sql(format!("
        UPDATE trax.work_queue SET node_id = $1, ticket = $2, max_attempts = $3 WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue WHERE external_id = ANY($4) AND state || '' = 'unchecked' AND node_id IS NULL FOR UPDATE SKIP LOCKED))
        RETURNING {}, {HOLDER}", *HELD));
    let statement = statement
        .bind(holder.node)
        .bind(holder.ticket)
        .bind(checked.max_attempts)
        .bind_all(checked.ids.iter().copied());
    Ok(tx.fetch_as(statement, read_held).await?.into_iter().map(|job| (job.id, job)).collect())
}

/// A requeued job keeps its row, to which its dead letter points. Like any such job, it takes no unique key.
async fn accept_in_place(tx: &mut Session, jobs: &[NewJob]) -> Result<(), StoreError> {
    if jobs.is_empty() {
        return Ok(());
    }
    let statement = sql("
        UPDATE trax.work_queue AS q SET state = 'waiting', node_id = NULL, ticket = NULL, run_at = coalesce(o.due_at, now() + o.delay),
            priority = o.priority, is_exempt = o.is_exempt, limit_key = o.limit_key, input = o.input, memo = o.memo
        FROM {given} AS o WHERE q.external_id = ANY($1) AND q.external_id = o.external_id");
    let rows = chosen(jobs, |job| job).column("is_exempt", |job| job.is_exempt);
    tx.execute(statement.bind_all(jobs.iter().map(|job| job.id)).given(rows)).await
}

/// Gives the jobs that are new.
async fn queue_anew(tx: &mut Session, submission: Submission) -> Result<HashSet<JobId>, Error> {
    if submission.jobs.is_empty() {
        return Ok(HashSet::new());
    }
    match submit(&mut Executor::Own(tx), &submission).await {
        Ok(receipt) => Ok(receipt.jobs.iter().filter(|job| job.is_new).map(|job| job.id).collect()),
        Err(Setback::Overtaken) => {
            Err(StoreError::locked("a job started as it was debounced").into())
        }
        Err(Setback::Failed(error)) => Err(error),
    }
}
