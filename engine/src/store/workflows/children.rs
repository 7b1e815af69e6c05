//! The keeper's part in a fan-out: it queues the children, counts them as they end, and has the rest cancelled.

use std::collections::BTreeMap;
use std::ops::Range;

use super::reruns;
use crate::decide::fan_out::{Brood, Share, Task};
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::admission::placement::{lane, when_due};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};
use crate::store::queue::cancellation::Undos;
use crate::store::queue::held::IS_UNWINDING;

/// One round's fan-outs, and the children and bytes that they share.
const FAN_OUTS: usize = 200;
const ROWS: usize = 2000;
const BYTES: usize = 16 << 20;
const CANCELLATIONS: usize = 1000;

/// Whether child `c` has ended, and would go on from its steps if its parent were requeued.
pub(super) const KEEPS_STEPS: &str = "c.state IN ('failed', 'cancelled') AND NOT c.is_spent";

/// Files the outcomes of these events with the children that they are about.
pub(super) async fn count_ended(tx: &mut Session, events: &[i64]) -> Result<(), StoreError> {
    let file = sql("
        UPDATE trax.child AS c SET state = CASE e.outcome WHEN 'abandoned' THEN 'cancelled' ELSE e.outcome END, result = e.report,
            is_spent = e.is_spent,
            input = CASE WHEN e.outcome <> 'completed' THEN input END
        FROM trax.workflow_event AS e WHERE e.id = ANY($1) AND c.job = e.job AND c.state = 'queued'
        RETURNING fan_out, state <> 'completed' AS has_failed");
    let mut counts = BTreeMap::<i64, (usize, bool)>::new();
    for mut child in tx.fetch(file.bind_all(events.iter().copied())).await? {
        let (ended, has_failed) = counts.entry(child.take("fan_out")?).or_default();
        (*ended, *has_failed) = (*ended + 1, *has_failed || child.take("has_failed")?);
    }
    let counts = Vec::from_iter(counts);
    let rows = Rows::of(&counts)
        .column("fan_out", |(id, _)| *id)
        .column("ended", |(_, (ended, _))| *ended)
        .column("has_failed", |(_, (_, has_failed))| *has_failed);
    let count = sql("
        UPDATE trax.fan_out AS f SET running = running - o.ended, has_work = true,
            is_stopping = is_stopping OR (stops_at_failure AND o.has_failed),
            cancel_from = CASE WHEN stops_at_failure AND o.has_failed AND NOT is_stopping THEN 0 ELSE cancel_from END
        FROM {given} AS o WHERE f.id = o.fan_out");
    if counts.is_empty() { Ok(()) } else { tx.execute(count.given(rows)).await }
}

/// Stops the fan-outs of those of these jobs that are to be undone.
pub(super) async fn stop_for_undoing(tx: &mut Session, jobs: &[JobId]) -> Result<(), StoreError> {
    let statement = sql(format!(
        "
        UPDATE trax.fan_out AS f SET is_stopping = true, has_work = true, cancel_from = 0
        WHERE job = ANY($1) AND NOT is_finished AND NOT is_stopping
            AND (SELECT {IS_UNWINDING} FROM trax.work_queue WHERE external_id = f.job LIMIT 1)"
    ));
    tx.execute(statement.bind_all(jobs.iter().copied())).await
}

struct FanOut {
    id: i64,
    parent: Option<JobId>,
    is_rerun: bool,
    brood: Brood,
    task: Task,
}

/// What a round has done for the fan-outs.
#[derive(Default)]
pub(super) struct Advance {
    pub(super) queued: usize,
    /// The parents whose children have all ended.
    pub(super) finished: Vec<JobId>,
}

/// Does the next task of each fan-out that has one.
pub(super) async fn advance(tx: &mut Session) -> Result<Advance, StoreError> {
    let mut fan_outs = with_work(tx).await?;
    if fan_outs.is_empty() {
        return Ok(Advance::default());
    }
    let queued = queue(tx, &fan_outs).await?;
    for fan_out in &mut fan_outs {
        fan_out.brood.running += queued.get(&fan_out.id).copied().unwrap_or(0);
        match fan_out.task {
            Task::Queue(ref range) => fan_out.brood.next = range.end,
            Task::Delete(from) => fan_out.brood.total = from,
            Task::Wait | Task::Finish => {}
        }
    }
    save(tx, &fan_outs).await?;
    delete(tx, &fan_outs).await?;
    let finished = fan_outs
        .iter()
        .filter(|fan_out| fan_out.task == Task::Finish)
        .filter_map(|fan_out| fan_out.parent);
    Ok(Advance { queued: queued.values().sum(), finished: finished.collect() })
}

async fn with_work(tx: &mut Session) -> Result<Vec<FanOut>, StoreError> {
    let statement = sql("
        SELECT id, job, total, next_position, running, max_concurrent, input_bytes, is_stopping, is_rerun
        FROM trax.fan_out WHERE has_work ORDER BY id LIMIT $1");
    let mut rows = tx.fetch(statement.bind(FAN_OUTS)).await?;
    let share = Share { rows: ROWS / rows.len().max(1), bytes: BYTES / rows.len().max(1) };
    let read = |row: &mut Row| {
        let parent: Option<JobId> = row.take("job")?;
        let brood = Brood {
            total: row.take("total")?,
            next: row.take("next_position")?,
            running: row.take("running")?,
            max_concurrent: row.take("max_concurrent")?,
            input_bytes: row.take("input_bytes")?,
            is_stopping: row.take("is_stopping")?,
            is_orphaned: parent.is_none(),
        };
        Ok(FanOut {
            id: row.take("id")?,
            parent,
            is_rerun: row.take("is_rerun")?,
            brood,
            task: brood.task(share),
        })
    };
    rows.iter_mut().map(read).collect()
}

fn ranges(ranges: &[(i64, Range<usize>)]) -> Rows<'_, (i64, Range<usize>)> {
    Rows::of(ranges)
        .column("fan_out", |(id, _)| *id)
        .column("low", |(_, range)| range.start)
        .column("high", |(_, range)| range.end)
}

/// The ids of the children in the `{given}` ranges that have one of these states.
fn in_ranges(states: &str) -> String {
    format!(
        "SELECT c.job FROM {{given}} AS o CROSS JOIN trax.child AS c
        WHERE c.fan_out = o.fan_out AND c.position >= o.low AND c.position < o.high AND c.state IN ({states})"
    )
}

/// Gives how many children of each fan-out it has queued. One that runs again goes on counting its attempts, and from
/// the steps that it has kept.
async fn queue(tx: &mut Session, fan_outs: &[FanOut]) -> Result<BTreeMap<i64, usize>, StoreError> {
    let range = |fan_out: &FanOut| {
        if let Task::Queue(range) = &fan_out.task {
            Some((fan_out.id, range.clone()))
        } else {
            None
        }
    };
    let (turns, mut counts): (Vec<_>, _) =
        (fan_outs.iter().filter_map(range).collect(), BTreeMap::new());
    if turns.is_empty() {
        return Ok(counts);
    }
    let take = sql(format!(
        "UPDATE trax.child SET state = 'queued', result = NULL WHERE job = ANY(ARRAY({})) RETURNING job, fan_out",
        in_ranges("'unqueued', 'failed', 'cancelled'")
    ));
    let read = |row: &mut Row| Ok((row.take("job")?, row.take("fan_out")?));
    let children: Vec<(JobId, i64)> = tx.fetch_as(take.given(ranges(&turns)), read).await?;
    let insert = sql(format!(
        r#"
        INSERT INTO trax.work_queue (external_id, created_at, run_at, parent_id, attempt, max_attempts, priority, is_exempt,
            state, lane, train, limit_key, checkpoints, memo, principal, input)
        SELECT job, now(), now(), parent_id,
            1 + CASE WHEN is_rerun THEN coalesce((SELECT max(attempt) FROM trax.metadata WHERE external_id = q.job), 0) ELSE 0 END,
            max_attempts, priority, is_exempt, {}, {}, train, limit_key, phase, memo, principal, input
        FROM (
            SELECT c.job, c.fan_out, c.position, c.limit_key, c.input, f.parent_id, f.is_rerun, f.max_attempts, f.priority, f.is_exempt,
                CASE WHEN c.is_spent THEN '"undone"'
                    WHEN f.is_rerun AND (SELECT 1 FROM trax.workflow WHERE job = c.job) IS NOT NULL THEN '"undoable"'
                    ELSE '"fresh"' END AS phase,
                f.train, coalesce(c.memo, f.memo) AS memo, f.principal, CAST(NULL AS bigint) AS manifest_id, CAST(NULL AS bigint) AS group_id, 0 AS losses
            FROM trax.child AS c CROSS JOIN trax.fan_out AS f WHERE c.job = ANY($1) AND f.id = c.fan_out) AS q
        ORDER BY fan_out, position"#,
        when_due(),
        lane("q")
    ));
    tx.execute(insert.bind_all(children.iter().map(|(job, _)| *job))).await?;
    let is_rerun = |id: &i64| fan_outs.iter().any(|fan_out| fan_out.id == *id && fan_out.is_rerun);
    let again: Vec<_> =
        children.iter().filter(|(_, fan_out)| is_rerun(fan_out)).map(|(job, _)| *job).collect();
    if !again.is_empty() {
        reruns::prepare(tx, &again).await?;
    }
    children.iter().for_each(|(_, fan_out)| *counts.entry(*fan_out).or_default() += 1);
    Ok(counts)
}

async fn save(tx: &mut Session, fan_outs: &[FanOut]) -> Result<(), StoreError> {
    let has_work = |fan_out: &FanOut| {
        fan_out.task != Task::Finish
            && fan_out.brood.task(Share { rows: 1, bytes: 1 }) != Task::Wait
    };
    let rows = Rows::of(fan_outs)
        .column("fan_out", |fan_out| fan_out.id)
        .column("size", |fan_out| fan_out.brood.total)
        .column("next", |fan_out| fan_out.brood.next)
        .column("count", |fan_out| fan_out.brood.running)
        .column("is_busy", has_work)
        .column("is_over", |fan_out| fan_out.task == Task::Finish);
    let statement = sql("
        UPDATE trax.fan_out AS f SET total = o.size, next_position = o.next, running = o.count, has_work = o.is_busy,
            is_finished = o.is_over, cancel_from = CASE WHEN o.count > 0 THEN cancel_from END
        FROM {given} AS o WHERE f.id = o.fan_out");
    tx.execute(statement.given(rows)).await
}

async fn delete(tx: &mut Session, fan_outs: &[FanOut]) -> Result<(), StoreError> {
    let range = |fan_out: &FanOut| {
        if let Task::Delete(from) = fan_out.task {
            Some((fan_out.id, from..usize::MAX))
        } else {
            None
        }
    };
    let gone: Vec<_> = fan_outs.iter().filter_map(range).collect();
    if gone.is_empty() {
        return Ok(());
    }
    let doomed = "FROM {given} AS o CROSS JOIN trax.child AS c WHERE c.fan_out = o.fan_out AND c.position >= o.low";
    let forget = sql(format!(
        "INSERT INTO trax.workflow_event (job, outcome) SELECT c.job, c.state {doomed} AND {KEEPS_STEPS}"
    ));
    tx.execute(forget.given(ranges(&gone))).await?;
    let children =
        sql(format!("DELETE FROM trax.child WHERE job = ANY(ARRAY(SELECT c.job {doomed}))"));
    tx.execute(children.given(ranges(&gone))).await?;
    let emptied = gone.iter().filter(|(_, range)| range.start == 0).map(|(id, _)| *id);
    tx.execute(sql("DELETE FROM trax.fan_out WHERE id = ANY($1)").bind_all(emptied)).await
}

/// Some children of fan-outs that are stopping.
pub struct Cull {
    /// The children to cancel.
    pub jobs: Vec<JobId>,
    /// Whether their undos run.
    pub undos: Undos,
    positions: Vec<(i64, Range<usize>)>,
}

impl dyn Store {
    /// The next children to cancel with or without their undos, if there are any.
    pub async fn children_to_cancel(&self, undos: Undos) -> Result<Option<Cull>, StoreError> {
        let stopping = sql(
            "SELECT id, cancel_from FROM trax.fan_out WHERE cancel_from IS NOT NULL AND is_abandoned = $1 ORDER BY id LIMIT $2",
        );
        let read = |row: &mut Row| Ok((row.take("id")?, row.take("cancel_from")?));
        let stopping: Vec<(i64, usize)> = self
            .fetch_as(Workload::Lookup, stopping.bind(undos == Undos::Skip).bind(FAN_OUTS), read)
            .await?;
        let Some(share) = CANCELLATIONS.checked_div(stopping.len()) else { return Ok(None) };
        let positions: Vec<_> =
            stopping.into_iter().map(|(id, from)| (id, from..from + share)).collect();
        let children = sql(in_ranges("'queued'")).given(ranges(&positions));
        let jobs = self.fetch_as(Workload::Lookup, children, |row| row.take("job")).await?;
        Ok(Some(Cull { jobs, undos, positions }))
    }

    /// Moves past children that have been cancelled. Until then any process may cancel them again, which is harmless.
    pub async fn note_cancelled(&self, cull: &Cull) -> Result<(), StoreError> {
        let mut tx = self.locked(Lock::Workflows).await?;
        let statement = sql("
            UPDATE trax.fan_out AS f SET cancel_from = CASE WHEN o.high < next_position THEN o.high END
            FROM {given} AS o WHERE f.id = o.fan_out AND f.cancel_from + 0 = o.low AND f.is_abandoned = $1");
        tx.execute(statement.bind(cull.undos == Undos::Skip).given(ranges(&cull.positions)))
            .await?;
        tx.commit().await
    }
}
