//! One round of the workflow keeper: it takes in what has happened, and sees which sleeping jobs that is for.

use std::collections::HashSet;
use std::time::Duration;

use super::children::KEEPS_STEPS;
use super::waking::set_satisfied_due;
use super::{children, fan_outs};
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, sql};
use crate::store::queue::story;

const BATCH: usize = 1000;
/// The most bytes of children's results that one round files.
const BYTES: usize = 16 << 20;

/// What the workflow keeper has to do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Agenda {
    /// How long until the next sleeping job's time: zero if that has come, and `None` if none has one.
    pub next_due: Option<Duration>,
    /// Whether there are events, new signals, or fan-outs with work.
    pub has_news: bool,
    /// Whether there are children to cancel.
    pub has_cancellations: bool,
    /// Whether any job waits for code that fits it.
    pub has_mismatched: bool,
}

struct Event {
    id: i64,
    job: JobId,
    /// `None` if the job has only fallen asleep.
    outcome: Option<String>,
    bytes: usize,
}

impl dyn Store {
    /// Finds out whether the keeper has work, from the first entries of a few indexes and without a lock.
    pub async fn agenda(&self) -> Result<Agenda, StoreError> {
        let statement = sql("
            SELECT (SELECT wake_at - now() FROM trax.workflow WHERE wake_at IS NOT NULL ORDER BY wake_at LIMIT 1) AS wait,
                coalesce((SELECT id FROM trax.workflow_event ORDER BY id LIMIT 1),
                    (SELECT id FROM trax.mailbox WHERE is_new ORDER BY id LIMIT 1),
                    (SELECT id FROM trax.fan_out WHERE has_work ORDER BY id LIMIT 1)) IS NOT NULL AS news,
                (SELECT id FROM trax.fan_out WHERE cancel_from IS NOT NULL ORDER BY id LIMIT 1) IS NOT NULL AS cancellations,
                (SELECT shape FROM trax.workflow WHERE awaits = 'code' ORDER BY shape LIMIT 1) IS NOT NULL AS mismatched");
        let read = |row: &mut Row| {
            Ok(Agenda {
                next_due: row.take("wait")?,
                has_news: row.take("news")?,
                has_cancellations: row.take("cancellations")?,
                has_mismatched: row.take("mismatched")?,
            })
        };
        Ok(self.fetch_as(Workload::Queue, statement, read).await?.pop().unwrap_or_default())
    }

    /// Takes in a batch of the news. It says whether it has queued any children, and which jobs are now due.
    pub async fn tend_workflows(&self) -> Result<(bool, Vec<JobId>), StoreError> {
        let mut tx = self.locked(Lock::Workflows).await?;
        let mut concerned = take_events(&mut tx).await?;
        concerned.extend(take_signals(&mut tx).await?);
        let advance = children::advance(&mut tx).await?;
        concerned.extend(advance.finished);
        let due = if concerned.is_empty() {
            concerned
        } else {
            set_satisfied_due(&mut tx, &concerned).await?
        };
        tx.commit().await.map(|()| (advance.queued > 0, due))
    }
}

/// Gives the jobs that have fallen asleep.
async fn take_events(tx: &mut Session) -> Result<Vec<JobId>, StoreError> {
    let events = oldest_events(tx).await?;
    if events.is_empty() {
        return Ok(Vec::new());
    }
    let (ended, asleep): (Vec<_>, Vec<_>) =
        events.iter().partition(|event| event.outcome.is_some());
    let asleep: Vec<_> = asleep.iter().map(|event| event.job).collect();
    if !ended.is_empty() {
        children::count_ended(tx, &Vec::from_iter(ended.iter().map(|event| event.id))).await?;
        forget(tx, &ended).await?;
    }
    if !asleep.is_empty() {
        children::stop_for_undoing(tx, &asleep).await?;
    }
    let delete = sql("DELETE FROM trax.workflow_event WHERE id = ANY($1)");
    tx.execute(delete.bind_all(events.iter().map(|event| event.id))).await.map(|()| asleep)
}

async fn oldest_events(tx: &mut Session) -> Result<Vec<Event>, StoreError> {
    let statement = sql(
        "SELECT id, job, outcome, coalesce(octet_length(report), 0) AS bytes FROM trax.workflow_event ORDER BY id LIMIT $1",
    );
    let read = |row: &mut Row| {
        Ok(Event {
            id: row.take("id")?,
            job: row.take("job")?,
            outcome: row.take("outcome")?,
            bytes: row.take("bytes")?,
        })
    };
    let (mut events, mut bytes) = (tx.fetch_as(statement.bind(BATCH), read).await?, 0);
    events.retain(|event| {
        bytes += event.bytes;
        bytes <= BYTES
    });
    Ok(events)
}

/// Deletes all that jobs which have ended for good had stored.
async fn forget(tx: &mut Session, ended: &[&Event]) -> Result<(), StoreError> {
    let kept =
        sql(format!("SELECT job FROM trax.child AS c WHERE job = ANY($1) AND {KEEPS_STEPS}"));
    let kept = tx
        .fetch_as(kept.bind_all(ended.iter().map(|event| event.job)), |row| row.take("job"))
        .await?;
    let kept = HashSet::<JobId>::from_iter(kept);
    let jobs: Vec<_> =
        ended.iter().map(|event| event.job).filter(|job| !kept.contains(job)).collect();
    story::keep_steps(tx, &jobs).await?;
    for table in ["workflow", "step", "mailbox"] {
        tx.execute(
            sql(format!("DELETE FROM trax.{table} WHERE job = ANY($1)"))
                .bind_all(jobs.iter().copied()),
        )
        .await?;
    }
    let abandoned = ended.iter().filter(|event| event.outcome.as_deref() == Some("abandoned"));
    fan_outs::orphan(tx, &jobs, &Vec::from_iter(abandoned.map(|event| event.job))).await
}

/// Gives the jobs that have new signals. One whose row is locked is being taken by its job.
async fn take_signals(tx: &mut Session) -> Result<Vec<JobId>, StoreError> {
    let statement = sql("
        UPDATE trax.mailbox SET is_new = false
        WHERE id = ANY(ARRAY(SELECT id FROM trax.mailbox WHERE is_new ORDER BY id LIMIT $1 FOR UPDATE SKIP LOCKED))
        RETURNING job");
    tx.fetch_as(statement.bind(BATCH), |row| row.take("job")).await
}
