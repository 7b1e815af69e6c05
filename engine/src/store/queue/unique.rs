//! Lets one job at a time hold a unique key.
//!
//! A key's row is its lock, and names the job that last took it. That job holds the key while it is
//! in the queue or the row has not expired, so nothing is written when a job ends.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Duration;

use crate::chain::gateway::Due;
use crate::error::{Error, StoreError};
use crate::job::{NewJob, UniqueKey};
use crate::model::ids::{ExecutionId, Job, JobId};
use crate::store::admission::parking::wake_keys_of;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::executor::Executor;
use crate::store::driver::sql::{Row, Rows, chunks, sql};

const SWEEP: usize = 1000;
const IS_UNFINISHED: &str =
    "EXISTS (SELECT 1 FROM trax.work_queue WHERE external_id = k.external_id LIMIT 1 OFFSET 0)";

/// What to do with each submitted job: insert it, or answer with the job that holds its key.
#[derive(Default)]
pub(super) struct Plan {
    /// For each given job, its own id and `true` if it is new, or else the id of the job that holds its key.
    answers: Vec<(JobId, bool)>,
    /// Who holds each key, by scope and text.
    holders: HashMap<(String, String), JobId>,
    /// The stored jobs that hold keys.
    found: HashMap<JobId, ExecutionId>,
    /// The jobs that a debounce may change: stored ones that have not started, and new ones.
    unstarted: HashSet<JobId>,
    /// The keys that change hands, and to whom.
    taken: BTreeMap<UniqueKey, JobId>,
    /// The jobs that a debounce changes, and what each becomes.
    replaced: HashMap<JobId, NewJob>,
}

/// Locks the jobs' keys and makes the plan. It waits for any open transaction that has queued under those keys.
pub(super) async fn plan(
    executor: &mut Executor<'_>,
    jobs: &mut [NewJob],
    debounces: bool,
) -> Result<Plan, Error> {
    let keys: BTreeSet<_> = jobs.iter().flat_map(|job| job.keys.iter().cloned()).collect();
    let mut plan = Plan::default();
    for chunk in chunks(&Vec::from_iter(keys), |_| 0) {
        for (key, job) in lock(executor, chunk).await? {
            plan.holders.insert(key, job.id);
            plan.found.insert(job.id, job.execution_id);
        }
    }
    if debounces {
        plan.unstarted = lock_unstarted(executor, plan.found.keys().copied()).await?;
    }
    jobs.iter().for_each(|job| plan.place(job, debounces));
    for job in jobs {
        if let Some(later) = plan.replaced.remove(&job.id) {
            *job = later;
        }
    }
    Ok(plan)
}

impl Plan {
    fn place(&mut self, job: &NewJob, debounces: bool) {
        let holder = |key: &UniqueKey| self.holders.get(&key.identity()).copied();
        let (idempotency, unique): (Vec<_>, Vec<_>) =
            job.keys.iter().partition(|key| !key.scope.is_empty());
        if let Some(repeated) = idempotency.iter().copied().find_map(holder) {
            return self.answers.push((repeated, false));
        }
        let (answer, keys) = match unique.iter().copied().find_map(holder) {
            Some(holder) if !debounces => (holder, idempotency),
            Some(holder) if self.unstarted.contains(&holder) => {
                self.replaced.insert(holder, NewJob { id: holder, ..job.clone() });
                (holder, [idempotency, unique].concat())
            }
            // A job that has started cannot take a new input, so a new job follows it.
            _ => {
                self.unstarted.extend(debounces.then_some(job.id));
                (job.id, [idempotency, unique].concat())
            }
        };
        self.answers.push((answer, answer == job.id));
        for key in keys {
            self.holders.insert(key.identity(), answer);
            self.taken.insert(key.clone(), answer);
        }
    }

    /// The positions of the jobs to insert.
    pub(super) fn new_jobs(&self) -> impl Iterator<Item = usize> {
        self.answers.iter().enumerate().filter_map(|(index, (_, is_new))| is_new.then_some(index))
    }

    /// Writes the debounces and the keys, and returns a [`Job`] for each job that was given.
    pub(super) async fn conclude(
        mut self,
        executor: &mut Executor<'_>,
        inserted: Vec<Job>,
    ) -> Result<Vec<Job>, Error> {
        if self.found.is_empty() && self.taken.is_empty() {
            return Ok(inserted);
        }
        self.found.extend(inserted.iter().map(|job| (job.id, job.execution_id)));
        let job = |id: JobId| Job::new(id, self.found.get(&id).copied().unwrap_or(0.into()));
        let replaced: Vec<_> = self.replaced.values().collect();
        for chunk in chunks(&replaced, |job| job.size()) {
            replace(executor, chunk, chunk.iter().map(|new| job(new.id).execution_id).collect())
                .await?;
        }
        let taken: Vec<_> = self.taken.iter().map(|(key, holder)| (key, job(*holder))).collect();
        for chunk in chunks(&taken, |_| 0) {
            hand_over(executor, chunk).await?;
        }
        Ok(self.answers.iter().map(|&(id, is_new)| Job { is_new, ..job(id) }).collect())
    }
}

fn key_rows<'a, T>(items: &'a [T], key: impl Fn(&'a T) -> &'a UniqueKey) -> Rows<'a, T> {
    Rows::of(items)
        .column("train", |item| key(item).train)
        .column("scope", |item| key(item).scope.as_str())
        .column("key", |item| key(item).key.as_str())
}

/// Locks the keys, and returns those that a job holds. `keys` must be sorted, so that two callers cannot deadlock.
async fn lock(
    executor: &mut Executor<'_>,
    keys: &[UniqueKey],
) -> Result<Vec<((String, String), Job)>, Error> {
    let lock = sql("
        INSERT INTO trax.unique_key AS k (train, scope, key, expires_at) SELECT train, scope, key, now() FROM {given} AS o WHERE true
        ON CONFLICT (train, scope, key) DO UPDATE SET external_id = k.external_id");
    executor.fetch(lock.given(key_rows(keys, |key| key))).await?;
    // This is a second statement, because only one that begins after the lock sees the previous lock holder's job.
    let holders = sql(format!(
        "SELECT k.scope, k.key, k.external_id,
            coalesce((SELECT id FROM trax.work_queue WHERE external_id = k.external_id), k.execution_id) AS execution
        FROM {{given}} AS o CROSS JOIN trax.unique_key AS k
        WHERE k.train = o.train AND k.scope = o.scope AND k.key = o.key AND k.external_id IS NOT NULL
            AND (k.expires_at > now() OR {IS_UNFINISHED})"
    ));
    let read = |row: &mut Row| {
        Ok((
            (row.take("scope")?, row.take("key")?),
            Job::new(row.take("external_id")?, row.take("execution")?),
        ))
    };
    executor.fetch_as(holders.given(key_rows(keys, |key| key)), read).await
}

async fn lock_unstarted(
    executor: &mut Executor<'_>,
    jobs: impl Iterator<Item = JobId>,
) -> Result<HashSet<JobId>, Error> {
    let statement = sql("
        SELECT external_id FROM trax.work_queue
        WHERE external_id = ANY($1) AND node_id IS NULL AND first_id IS NULL AND attempt = 1 AND batch_id IS NULL
        ORDER BY external_id FOR UPDATE");
    Ok(executor
        .fetch_as(statement.bind_all(jobs), |row| row.take("external_id"))
        .await?
        .into_iter()
        .collect())
}

/// Overwrites debounced jobs. Old extras that ask to save the output are kept, since a caller may be waiting for it.
async fn replace(
    executor: &mut Executor<'_>,
    jobs: &[&NewJob],
    executions: Vec<ExecutionId>,
) -> Result<(), Error> {
    executor.fetch(wake_keys_of(executions.iter().copied())).await?;
    let statement = sql("
        UPDATE trax.work_queue AS q SET state = 'waiting', is_limited = false, run_at = coalesce(o.due_at, now() + o.delay),
            parent_id = o.parent_id, priority = o.priority, limit_key = o.limit_key, principal = o.principal, input = o.input,
            memo = CASE WHEN q.memo LIKE '%\"savesOutput\":true%' THEN q.memo ELSE o.memo END
        FROM {given} AS o WHERE q.id = ANY($1) AND q.external_id = o.external_id");
    executor.fetch(statement.bind_all(executions).given(chosen(jobs))).await.map(drop)
}

async fn hand_over(executor: &mut Executor<'_>, keys: &[(&UniqueKey, Job)]) -> Result<(), Error> {
    let rows = key_rows(keys, |(key, _)| key)
        .column("job", |(_, job)| job.id)
        .column("execution", |(_, job)| job.execution_id)
        .column("period", |(key, _)| key.period);
    let statement = sql("
        UPDATE trax.unique_key AS k SET external_id = o.job, execution_id = o.execution, expires_at = now() + o.period
        FROM {given} AS o WHERE k.train = o.train AND k.scope = o.scope AND k.key = o.key");
    executor.fetch(statement.given(rows)).await.map(drop)
}

impl dyn Store {
    /// Deletes some of the keys that no job holds. It returns the next value for `after`, if there may be more.
    pub async fn delete_free_keys(&self, after: i64) -> Result<Option<i64>, StoreError> {
        let mut tx = self.begin(Workload::Schedule).await?;
        let is_free = format!("expires_at < now() AND NOT {IS_UNFINISHED}");
        let lock = sql(format!(
            "SELECT id FROM trax.unique_key AS k WHERE id > $2 AND {is_free} ORDER BY id LIMIT $1 FOR UPDATE SKIP LOCKED"
        ));
        let ids: Vec<i64> = tx.fetch_as(lock.bind(SWEEP).bind(after), |row| row.take("id")).await?;
        // Check again: a key may have been taken between the start of the query above and its lock.
        let delete =
            sql(format!("DELETE FROM trax.unique_key AS k WHERE id = ANY($1) AND {is_free}"));
        tx.execute(delete.bind_all(ids.iter().copied())).await?;
        tx.commit().await?;
        Ok(ids.get(SWEEP - 1).copied())
    }
}

/// The columns that a call decides, which a debounce replaces.
pub(super) fn chosen<'a>(jobs: &'a [&'a NewJob]) -> Rows<'a, &'a NewJob> {
    Rows::of(jobs)
        .column("external_id", |job| job.id)
        .column("due_at", |job| if let Due::At(time) = job.due { Some(time) } else { None })
        .column("delay", |job| if let Due::After(delay) = job.due { delay } else { Duration::ZERO })
        .column("parent_id", |job| job.parent)
        .column("priority", |job| job.priority)
        .column("limit_key", |job| job.limit_key.as_deref())
        .column("memo", |job| job.extras.as_deref())
        .column("principal", |job| job.principal.as_deref())
        .column("input", |job| job.input.as_deref())
}
