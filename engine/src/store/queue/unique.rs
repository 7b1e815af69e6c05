//! Lets one job at a time hold a unique key.
//!
//! A key's row is its lock, and names the job that last took it. That job holds the key while it is
//! in the queue and not cancelled, or the row has not expired. So nothing is written when a job ends.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Duration;

use crate::chain::gateway::Due;
use crate::error::{Error, StoreError};
use crate::job::{NewJob, UniqueKey};
use crate::model::ids::{ExecutionId, Job, JobId};
use crate::store::admission::parking::wake_keys_of;
use crate::store::driver::executor::Executor;
use crate::store::driver::sql::{Row, Rows, chunks, sql};

/// What to do with each submitted job: insert it, or answer with the job that holds its key.
#[derive(Default)]
pub(super) struct Plan<'a> {
    /// For each given job, its own id and `true` if it is new, or else the id of the job that holds its key.
    answers: Vec<(JobId, bool)>,
    /// The new jobs, each with the cancelled job whose end it must wait for.
    new: Vec<(&'a NewJob, Option<JobId>)>,
    /// Who holds each key, by scope and text.
    holders: HashMap<Identity, JobId>,
    /// The cancelled jobs that have given up these keys, and may still be running.
    predecessors: HashMap<Identity, JobId>,
    /// The stored jobs that hold keys.
    found: HashMap<JobId, ExecutionId>,
    /// The jobs that a debounce may change: stored ones that have not started, and new ones.
    unstarted: HashSet<JobId>,
    /// The keys that change hands, and to whom.
    taken: BTreeMap<UniqueKey, JobId>,
    /// The jobs that a debounce changes, and what each becomes.
    replaced: HashMap<JobId, NewJob>,
}

/// A key's scope and text.
type Identity = (String, String);

/// Locks the jobs' keys and makes the plan. It waits for any open transaction that has queued under those keys.
///
/// `None` if it has locked a job that had just started. The caller must roll back, and try again.
pub(super) async fn plan<'a>(
    executor: &mut Executor<'_>,
    jobs: &'a [NewJob],
    debounces: bool,
) -> Result<Option<Plan<'a>>, Error> {
    let keys: BTreeSet<_> = jobs.iter().flat_map(|job| job.keys.iter().cloned()).collect();
    let mut plan = Plan::default();
    for chunk in chunks(&Vec::from_iter(keys), |_| 0) {
        for LockedKey { identity, holder, predecessor } in lock(executor, chunk).await? {
            plan.predecessors.extend(predecessor.map(|job| (identity.clone(), job)));
            plan.holders.extend(holder.map(|job| (identity, job.id)));
            plan.found.extend(holder.map(|job| (job.id, job.execution_id)));
        }
    }
    if debounces {
        let locked = lock_unstarted(executor, plan.found.keys().copied()).await?;
        if locked.iter().any(|(_, has_started)| *has_started) {
            return Ok(None);
        }
        plan.unstarted = locked.into_iter().map(|(job, _)| job).collect();
    }
    jobs.iter().for_each(|job| plan.place(job, debounces));
    Ok(Some(plan))
}

impl<'a> Plan<'a> {
    fn place(&mut self, job: &'a NewJob, debounces: bool) {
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
                self.new.push((job, unique.iter().find_map(|key| self.predecessor(key))));
                (job.id, [idempotency, unique].concat())
            }
        };
        self.answers.push((answer, answer == job.id));
        for key in keys {
            self.holders.insert(key.identity(), answer);
            self.taken.insert(key.clone(), answer);
        }
    }

    fn predecessor(&self, key: &UniqueKey) -> Option<JobId> {
        self.predecessors.get(&key.identity()).copied()
    }

    /// The jobs to insert, each as the last debounce of this call has left it, and with the job that it follows.
    pub(super) fn new_jobs(&self) -> impl Iterator<Item = (&NewJob, Option<JobId>)> {
        self.new.iter().map(|&(job, follows)| (self.replaced.get(&job.id).unwrap_or(job), follows))
    }

    /// Writes the debounces and the keys, and returns a [`Job`] for each job that was given.
    pub(super) async fn conclude(
        &self,
        executor: &mut Executor<'_>,
        inserted: Vec<Job>,
    ) -> Result<Vec<Job>, Error> {
        if self.found.is_empty() && self.taken.is_empty() {
            return Ok(inserted);
        }
        let inserted: HashMap<_, _> =
            inserted.iter().map(|job| (job.id, job.execution_id)).collect();
        let execution = |id| self.found.get(&id).or_else(|| inserted.get(&id)).copied();
        let job = |id: JobId| Job::new(id, execution(id).unwrap_or(0.into()));
        let stored: Vec<_> =
            self.replaced.values().filter(|new| self.found.contains_key(&new.id)).collect();
        for chunk in chunks(&stored, |job| job.size()) {
            replace(
                executor,
                chunk,
                chunk.iter().map(|new| job(new.id).execution_id.into()).collect(),
            )
            .await?;
        }
        let taken: Vec<_> = self
            .taken
            .iter()
            .map(|(key, holder)| (key, job(*holder), self.predecessor(key)))
            .collect();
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

struct LockedKey {
    identity: Identity,
    holder: Option<Job>,
    /// A cancelled job that held the key, and is still in the queue.
    predecessor: Option<JobId>,
}

/// Locks the keys. They must be sorted, so that two callers cannot deadlock.
async fn lock(executor: &mut Executor<'_>, keys: &[UniqueKey]) -> Result<Vec<LockedKey>, Error> {
    let lock = sql("
        INSERT INTO trax.unique_key AS k (train, scope, key, expires_at) SELECT train, scope, key, now() FROM {given} AS o WHERE true
        ON CONFLICT (train, scope, key) DO UPDATE SET external_id = k.external_id");
    executor.fetch(lock.given(key_rows(keys, |key| key))).await?;
    // This is a second statement, because only one that begins after the lock sees the previous lock holder's job.
    let holders = sql("
        SELECT k.scope, k.key, k.external_id, k.expires_at > now() AS is_unexpired,
            (SELECT cancel_requested OR coalesce(checkpoints, '') = '\"cancelling\"' FROM trax.work_queue WHERE external_id = k.external_id) AS is_cancelled,
            coalesce((SELECT coalesce(moved_from, id) FROM trax.work_queue WHERE external_id = k.external_id), k.execution_id) AS execution,
            (SELECT external_id FROM trax.work_queue WHERE external_id = k.predecessor) AS predecessor
        FROM {given} AS o CROSS JOIN trax.unique_key AS k
        WHERE k.train = o.train AND k.scope = o.scope AND k.key = o.key AND k.external_id IS NOT NULL");
    executor.fetch_as(holders.given(key_rows(keys, |key| key)), locked_key).await
}

fn locked_key(row: &mut Row) -> Result<LockedKey, StoreError> {
    let last = Job::new(row.take("external_id")?, row.take("execution")?);
    // `None` if it has finished.
    let is_cancelled: Option<bool> = row.take("is_cancelled")?;
    let earlier: Option<JobId> = row.take("predecessor")?;
    Ok(LockedKey {
        identity: (row.take("scope")?, row.take("key")?),
        holder: (row.take("is_unexpired")? || is_cancelled == Some(false)).then_some(last),
        predecessor: earlier.or((is_cancelled == Some(true)).then_some(last.id)),
    })
}

/// Locks the jobs that have not started, and says of each whether it did start just before the lock.
///
/// PostgreSQL keeps such a row locked even if a condition then leaves it out, so the conditions are in a subquery.
async fn lock_unstarted(
    executor: &mut Executor<'_>,
    jobs: impl Iterator<Item = JobId>,
) -> Result<Vec<(JobId, bool)>, Error> {
    let statement = sql("
        SELECT external_id, node_id IS NOT NULL OR first_id IS NOT NULL AS has_started FROM trax.work_queue
        WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue
            WHERE external_id = ANY($1) AND node_id IS NULL AND first_id IS NULL AND attempt = 1 AND batch_id IS NULL))
        ORDER BY external_id FOR UPDATE");
    let read = |row: &mut Row| Ok((row.take("external_id")?, row.take("has_started")?));
    executor.fetch_as(statement.bind_all(jobs), read).await
}

/// Overwrites debounced jobs. A request to save the output is kept, since a caller may be waiting for it.
async fn replace(
    executor: &mut Executor<'_>,
    jobs: &[&NewJob],
    rows: Vec<i64>,
) -> Result<(), Error> {
    executor.fetch(wake_keys_of(rows.iter().copied())).await?;
    let saves = r#""savesOutput":true"#;
    let statement = sql(format!("
        UPDATE trax.work_queue AS q SET state = CASE WHEN follows IS NULL THEN 'waiting' ELSE 'successor' END,
            is_limited = false, run_at = coalesce(o.due_at, now() + o.delay),
            parent_id = o.parent_id, priority = o.priority, own_rank = NULL, limit_key = o.limit_key, principal = o.principal, input = o.input,
            memo = CASE WHEN strpos(q.memo, '{saves}') > 0 AND strpos(coalesce(o.memo, ''), '{saves}') = 0
                THEN '{{{saves}' || coalesce(',' || substr(o.memo, 2), '}}') ELSE o.memo END
        FROM {{given}} AS o WHERE q.id = ANY($1) AND q.external_id = o.external_id"));
    executor.fetch(statement.bind_all(rows).given(chosen(jobs, |job| job))).await.map(drop)
}

async fn hand_over(
    executor: &mut Executor<'_>,
    keys: &[(&UniqueKey, Job, Option<JobId>)],
) -> Result<(), Error> {
    let rows = key_rows(keys, |(key, ..)| key)
        .column("job", |(_, job, _)| job.id)
        .column("execution", |(_, job, _)| job.execution_id)
        .column("predecessor", |(.., predecessor)| *predecessor)
        .column("period", |(key, ..)| key.period);
    let statement = sql("
        UPDATE trax.unique_key AS k SET external_id = o.job, execution_id = o.execution, expires_at = now() + o.period,
            predecessor = o.predecessor
        FROM {given} AS o WHERE k.train = o.train AND k.scope = o.scope AND k.key = o.key");
    executor.fetch(statement.given(rows)).await.map(drop)
}

/// The columns that a call decides, which a debounce replaces.
pub(super) fn chosen<'a, T>(items: &'a [T], job: impl Fn(&'a T) -> &'a NewJob) -> Rows<'a, T> {
    Rows::of(items)
        .column("external_id", |item| job(item).id)
        .column("due_at", |item| if let Due::At(time) = job(item).due { Some(time) } else { None })
        .column(
            "delay",
            |item| if let Due::After(delay) = job(item).due { delay } else { Duration::ZERO },
        )
        .column("parent_id", |item| job(item).parent)
        .column("priority", |item| job(item).priority)
        .column("limit_key", |item| job(item).limit_key.as_deref())
        .column("memo", |item| job(item).extras.as_deref())
        .column("principal", |item| job(item).principal.as_deref())
        .column("input", |item| job(item).input.as_deref())
}
