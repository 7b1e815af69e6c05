//! Writes and reads what a running job stores of its steps.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::fan_outs;
use crate::chain::gateway::Due;
use crate::drive::change::{Awaited, MailChange, Rest, StepChange};
use crate::drive::records::{Record, Records};
use crate::error::StoreError;
use crate::model::claim::Claim;
use crate::model::ids::JobId;
use crate::store::admission::parking::wake_keys_of;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, chunks, sql};
use crate::store::driver::value::variant;
use crate::store::queue::held::{FENCE, fenced};
use crate::store::queue::story;

/// A change, and the claim under which it is made.
#[derive(Clone, Copy)]
pub struct StepWrite<'a> {
    /// Nothing is stored unless this still holds the job.
    pub claim: Claim,
    /// The job.
    pub job: JobId,
    /// The name of its train.
    pub train: &'a str,
    /// What to store.
    pub change: &'a StepChange,
}

impl StepWrite<'_> {
    fn rest(&self) -> Option<&Rest> {
        self.change.rest.as_ref()
    }
}

/// Once its node has ended, recovery may have read the job's phase and must be able to rely on it.
const GO_ON: &str = r#"
    UPDATE trax.work_queue AS q SET checkpoints = CASE WHEN checkpoints = '"abandoned"' THEN checkpoints ELSE o.phase END
    FROM {given} AS o WHERE q.id = ANY($1) AND (SELECT ended_at FROM trax.node WHERE id = o.node) IS NULL"#;

/// A request to cancel the job refuses any rest but the one that leads to its undos. That takes the request over, and
/// gives the undos attempts of their own.
const FALL_ASLEEP: &str = r#"
    UPDATE trax.work_queue AS q SET state = 'asleep', is_limited = false, cancel_requested = false,
        checkpoints = CASE WHEN cancel_requested AND checkpoints = '"undoable"' THEN '"cancelling"' ELSE o.phase END,
        failures = CASE WHEN o.unwinds THEN 0 ELSE failures END, losses = 0, first_id = coalesce(first_id, id),
        node_id = NULL, ticket = NULL, claimed_at = NULL, current_junction = NULL, progress = NULL, passages = NULL
    FROM {given} AS o
    WHERE q.id = ANY($1) AND CASE WHEN o.unwinds THEN coalesce(checkpoints, '') <> '"abandoned"' ELSE NOT cancel_requested END"#;

impl dyn Store {
    /// Stores the changes whose claims are still good, in one transaction, and says of each whether it did. Repeating it
    /// is harmless. It does not wait long for a lock.
    pub async fn change_steps(&self, writes: &[StepWrite<'_>]) -> Result<Vec<bool>, StoreError> {
        let mut tx = self.begin(Workload::Queue).await?;
        let stored = change_steps(&mut tx, writes).await;
        tx.end_with(stored).await
    }

    /// All that a job has stored. Kinds that only a later version knows are left out.
    pub async fn steps(&self, job: JobId) -> Result<Records, StoreError> {
        let statement = sql("
            SELECT kind, name, position, stored_at, due_at, coalesce(due_at <= now(), false) AS is_due, value
            FROM trax.step WHERE job = $1");
        Ok(self
            .fetch_as(Workload::Queue, statement.bind(job), read_record)
            .await?
            .into_iter()
            .flatten()
            .collect())
    }
}

fn read_record(row: &mut Row) -> Result<Option<Record>, StoreError> {
    let Some(kind) = variant(&row.take::<String>("kind")?) else { return Ok(None) };
    Ok(Some(Record {
        kind,
        name: row.take("name")?,
        position: row.take("position")?,
        value: row.take::<Option<String>>("value")?.map(Into::into),
        sender: None,
        due: row.take::<Option<_>>("due_at")?.map(Due::At),
        is_due: row.take("is_due")?,
        stored_at: row.take("stored_at")?,
    }))
}

async fn change_steps(tx: &mut Session, writes: &[StepWrite<'_>]) -> Result<Vec<bool>, StoreError> {
    // A process can have lost a job and claimed it again. Only its later claim can be good.
    let mut latest = HashMap::new();
    for StepWrite { claim, .. } in writes {
        let ticket = latest.entry(claim.row).or_insert(claim.holder.ticket);
        *ticket = claim.holder.ticket.max(*ticket);
    }
    let is_latest =
        |write: &StepWrite| latest.get(&write.claim.row) == Some(&write.claim.holder.ticket);
    let (resting, going): (Vec<_>, Vec<_>) =
        writes.iter().filter(|write| is_latest(write)).partition(|write| write.rest().is_some());
    let (asleep, awake) = (mark(tx, FALL_ASLEEP, &resting).await?, mark(tx, GO_ON, &going).await?);
    let is_stored = |write: &StepWrite| {
        let marked = if write.rest().is_some() { &asleep } else { &awake };
        is_latest(write) && marked.contains(&write.claim.row)
    };
    let stored: Vec<_> = writes.iter().copied().filter(is_stored).collect();
    if !stored.is_empty() {
        forget_earlier(tx, &stored).await?;
        write_records(tx, &stored).await?;
        write_places(tx, &stored).await?;
        change_mail(tx, &stored).await?;
        for write in &stored {
            if let Some(new) = &write.change.fan_out {
                fan_outs::insert(tx, write.job, write.claim, new).await?;
            }
        }
        announce_rests(tx, &stored).await?;
    }
    Ok(writes.iter().map(is_stored).collect())
}

/// Sets the phases of the jobs whose claims hold, and gives their rows.
async fn mark(
    tx: &mut Session,
    update: &str,
    writes: &[StepWrite<'_>],
) -> Result<HashSet<i64>, StoreError> {
    if writes.is_empty() {
        return Ok(HashSet::new());
    }
    let rows = fenced(writes, |write| write.claim)
        .column("phase", |write| write.change.phase.as_json())
        .column("unwinds", |write| {
            write.rest().is_some_and(|rest| rest.awaited == Awaited::Unwinding)
        });
    let statement = sql(format!("{update} AND {FENCE} RETURNING id"));
    let statement = statement.bind_all(writes.iter().map(|write| write.claim.row)).given(rows);
    Ok(tx.fetch_as(statement, |row| row.take("id")).await?.into_iter().collect())
}

async fn forget_earlier(tx: &mut Session, writes: &[StepWrite<'_>]) -> Result<(), StoreError> {
    let jobs: Vec<_> =
        writes.iter().filter(|write| write.change.starts_afresh).map(|write| write.job).collect();
    if jobs.is_empty() {
        return Ok(());
    }
    story::keep_steps(tx, &jobs).await?;
    tx.execute(sql("DELETE FROM trax.step WHERE job = ANY($1)").bind_all(jobs.iter().copied()))
        .await?;
    fan_outs::orphan(tx, &jobs, &[]).await
}

async fn write_records(tx: &mut Session, writes: &[StepWrite<'_>]) -> Result<(), StoreError> {
    let all = writes
        .iter()
        .flat_map(|write| write.change.records.iter().map(move |record| (write.job, record)));
    // One statement cannot write a row twice.
    let latest: BTreeMap<_, _> =
        all.map(|(job, record)| ((job, record.kind, &record.name), (job, record))).collect();
    for chunk in chunks(&Vec::from_iter(latest.into_values()), |(_, record)| record.size()) {
        let rows = Rows::of(chunk)
            .column("job", |(job, _)| *job)
            .column("kind", |(_, record)| record.kind.as_str())
            .column("name", |(_, record)| record.name.as_str())
            .column("position", |(_, record)| record.position)
            .column("json", |(_, record)| record.value.as_deref())
            .column("sender", |(_, record)| record.sender.as_deref());
        let statement = sql("
            INSERT INTO trax.step (job, kind, name, position, stored_at, due_at, value, sender)
            SELECT job, kind, name, position, now(), coalesce(due_at, now() + delay), json, sender FROM {given} AS o WHERE true
            ON CONFLICT (job, kind, name) DO UPDATE SET position = excluded.position, value = excluded.value");
        tx.execute(statement.given(with_due(rows, |(_, record)| record.due))).await?;
    }
    Ok(())
}

async fn write_places(tx: &mut Session, writes: &[StepWrite<'_>]) -> Result<(), StoreError> {
    let latest: BTreeMap<_, _> = writes.iter().map(|write| (write.job, *write)).collect();
    let latest = Vec::from_iter(latest.into_values());
    let rows = Rows::of(&latest)
        .column("job", |write| write.job)
        .column("train", |write| write.train)
        .column("shape", |write| write.change.shape.unwrap_or(0))
        .column("awaits", |write| write.rest().map(|rest| word(rest.awaited)))
        .column("name", |write| write.rest().map(|rest| rest.name.as_str()))
        .column("signal", |write| {
            if let Awaited::Signal(name) = write.rest()?.awaited { Some(name) } else { None }
        })
        .column("since", |write| write.rest()?.since);
    let statement = sql("
        INSERT INTO trax.workflow AS w (job, train, shape, awaits, name, signal, since, wake_at)
        SELECT job, train, shape, awaits, name, signal, CASE WHEN awaits IS NOT NULL THEN coalesce(since, now()) END,
            coalesce(due_at, now() + delay)
        FROM {given} AS o WHERE true
        ON CONFLICT (job) DO UPDATE SET shape = coalesce(nullif(excluded.shape, 0), w.shape), awaits = excluded.awaits,
            name = excluded.name, signal = excluded.signal, since = excluded.since, wake_at = excluded.wake_at");
    tx.execute(statement.given(with_due(rows, |write| write.rest()?.due))).await
}

fn word(awaited: Awaited) -> &'static str {
    match awaited {
        Awaited::Time => "time",
        Awaited::Signal(_) => "signal",
        Awaited::Children | Awaited::Unwinding => "children",
        Awaited::Code => "code",
    }
}

fn with_due<'a, T>(rows: Rows<'a, T>, due: impl Fn(&T) -> Option<Due>) -> Rows<'a, T> {
    rows.column("due_at", |item| if let Due::At(time) = due(item)? { Some(time) } else { None })
        .column("delay", |item| if let Due::After(delay) = due(item)? { Some(delay) } else { None })
}

async fn change_mail(tx: &mut Session, writes: &[StepWrite<'_>]) -> Result<(), StoreError> {
    let (mut taken, mut cleared) = (Vec::new(), Vec::new());
    for write in writes {
        match &write.change.mail {
            Some(MailChange::Take(id)) => taken.push(*id),
            Some(MailChange::Clear) => cleared.push(write.job),
            Some(MailChange::Refuse(id, reason)) => {
                let refuse = sql("UPDATE trax.mailbox SET refusal = $2 WHERE id = $1");
                tx.execute(refuse.bind(*id).bind(reason.as_str())).await?;
            }
            None => {}
        }
    }
    if !taken.is_empty() {
        tx.execute(sql("DELETE FROM trax.mailbox WHERE id = ANY($1)").bind_all(taken)).await?;
    }
    if !cleared.is_empty() {
        tx.execute(sql("DELETE FROM trax.mailbox WHERE job = ANY($1)").bind_all(cleared)).await?;
    }
    Ok(())
}

/// What a job waits for may have come while it was falling asleep, unseen by either side. The keeper looks again after
/// each side's commit, so whichever is later shows it both.
async fn announce_rests(tx: &mut Session, writes: &[StepWrite<'_>]) -> Result<(), StoreError> {
    let resting: Vec<_> =
        writes.iter().filter_map(|write| Some((write, write.rest()?.awaited))).collect();
    if resting.is_empty() {
        return Ok(());
    }
    tx.execute(wake_keys_of(resting.iter().map(|(write, _)| write.claim.row))).await?;
    let watchful =
        resting.iter().filter(|(_, awaited)| !matches!(awaited, Awaited::Time | Awaited::Code));
    let jobs: Vec<_> = watchful.map(|(write, _)| write.job).collect();
    let event = sql("INSERT INTO trax.workflow_event (job) SELECT job FROM {given} AS o");
    if jobs.is_empty() {
        Ok(())
    } else {
        tx.execute(event.given(Rows::of(&jobs).column("job", |job| *job))).await
    }
}
