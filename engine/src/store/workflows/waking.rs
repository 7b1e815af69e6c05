//! Brings sleeping jobs back into the queue.

use std::slice;
use std::time::Duration;

use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::admission::placement::{lane, when_due};
use crate::store::admission::promotion::OWN_RANK;
use crate::store::driver::contract::{Move, Store, Workload};
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Rows, sql};
use crate::store::queue::held::IS_UNWINDING;
use crate::store::queue::returns::KEPT;

const BATCH: usize = 1000;
/// How soon to come back for a job whose row is locked.
const LOCKED_PAUSE: Duration = Duration::from_millis(100);

/// Whether what workflow `w` waits for has come, and no timer says so yet.
pub(super) const IS_SATISFIED: &str = "(w.wake_at IS NULL OR w.wake_at > now()) AND CASE w.awaits
    WHEN 'signal' THEN (SELECT 1 FROM trax.mailbox WHERE job = w.job AND name = w.signal AND refusal IS NULL LIMIT 1) IS NOT NULL
    WHEN 'children' THEN (SELECT 1 FROM trax.fan_out WHERE job = w.job AND NOT is_finished LIMIT 1) IS NULL
    ELSE false END";

/// Sets the timers of those of these jobs whose signal has come or whose children have ended, and returns them.
pub(super) async fn set_satisfied_due(
    tx: &mut Session,
    jobs: &[JobId],
) -> Result<Vec<JobId>, StoreError> {
    let statement = sql(format!(
        "UPDATE trax.workflow AS w SET wake_at = now() WHERE job = ANY($1) AND {IS_SATISFIED} RETURNING job"
    ));
    tx.fetch_as(statement.bind_all(jobs.iter().copied()), |row| row.take("job")).await
}

impl dyn Store {
    /// Wakes a batch of the jobs whose time has come, and says how many. Those in `first` need not wait for their turn,
    /// so that no backlog of timers holds up a signal.
    pub async fn wake_due(&self, first: &[JobId]) -> Result<usize, StoreError> {
        let mut tx = self.begin(Workload::Queue).await?;
        let due = sql("
            SELECT job FROM (
                SELECT job FROM trax.workflow WHERE wake_at <= now() ORDER BY wake_at LIMIT $1 FOR UPDATE SKIP LOCKED) AS oldest
            UNION SELECT job FROM (
                SELECT job FROM trax.workflow WHERE job = ANY($2) AND coalesce(wake_at <= now(), false) FOR UPDATE SKIP LOCKED) AS chosen");
        let woken = async {
            let due = tx
                .fetch_as(due.bind(BATCH).bind_all(first.iter().copied()), |row| row.take("job"))
                .await?;
            let woken = self.wake(&mut tx, &due).await?;
            if woken < due.len() {
                settle_unwoken(&mut tx, &due).await?;
            }
            Ok(woken)
        };
        let woken = woken.await;
        tx.end_with(woken).await
    }

    /// Moves those of these jobs that are asleep to new rows, at the back of the queue. It skips a locked one.
    async fn wake(&self, tx: &mut Session, jobs: &[JobId]) -> Result<usize, StoreError> {
        let lock = sql("
            SELECT id FROM trax.work_queue WHERE external_id = ANY($1) AND state = 'asleep' AND node_id IS NULL
            FOR UPDATE SKIP LOCKED");
        let rows: Vec<i64> =
            tx.fetch_as(lock.bind_all(jobs.iter().copied()), |row| row.take("id")).await?;
        if rows.is_empty() {
            return Ok(0);
        }
        let (requeue, fence) = (requeue(), "q.id = o.place");
        let change =
            Move { columns: woken(), fence, inserts: vec![&requeue, AWAKE], returning: COUNT };
        self.count_moved(tx, &change, &rows, || Rows::of(&rows).column("place", |row| *row)).await
    }

    /// Stores the value of a job's wait and wakes it, in one write. False if it has left that wait since.
    pub(super) async fn end_wait(
        &self,
        tx: &mut Session,
        wait: &OpenWait,
        json: &str,
        sender: &str,
    ) -> Result<bool, StoreError> {
        let store = "
            INSERT INTO trax.step (job, kind, name, position, stored_at, value, sender)
            SELECT external_id, 'value', step, (SELECT max(position) + 1 FROM trax.step WHERE job = ended.external_id), now(), json, sender FROM ended";
        let requeue = requeue();
        let change = Move {
            columns: format!("{}, o.step, o.json, o.sender", woken()),
            // A job sleeps in one row twice only if it is cancelled in between.
            fence: &format!(
                "q.id = o.place AND q.state || '' = 'asleep' AND q.node_id IS NULL AND NOT {IS_UNWINDING}"
            ),
            inserts: vec![&requeue, store, AWAKE],
            returning: COUNT,
        };
        let rows = || {
            Rows::of(slice::from_ref(wait))
                .column("place", |wait| wait.row)
                .column("step", |wait| wait.name.as_str())
                .column("json", |_| json)
                .column("sender", |_| sender)
        };
        Ok(self.count_moved(tx, &change, &[wait.row], rows).await? > 0)
    }
}

/// A wait at which a job is asleep.
pub(super) struct OpenWait {
    /// The job's row in the queue.
    pub(super) row: i64,
    pub(super) name: String,
}

fn woken() -> String {
    format!(
        "{KEPT}, {OWN_RANK}, losses, coalesce(first_id, q.id) AS first_id, coalesce(moved_from, q.id) AS execution"
    )
}

fn requeue() -> String {
    format!(
        "INSERT INTO trax.work_queue ({KEPT}, priority, group_priority, losses, state, lane, run_at, first_id, moved_from)
        SELECT {KEPT}, priority, group_priority, losses, {}, {}, now(), first_id, execution
        FROM ended AS q ORDER BY first_id",
        when_due(),
        lane("q")
    )
}

const COUNT: &str = "count(*) AS count";
const AWAKE: &str = "
    UPDATE trax.workflow SET awaits = NULL, name = NULL, signal = NULL, since = NULL, wake_at = NULL
    WHERE job = ANY(ARRAY(SELECT external_id FROM ended))";

/// A job that was not woken is locked, or else is being cancelled or has ended, and then needs no timer.
async fn settle_unwoken(tx: &mut Session, jobs: &[JobId]) -> Result<(), StoreError> {
    let statement = sql("
        UPDATE trax.workflow AS w SET wake_at = (
            SELECT now() + $2 FROM trax.work_queue WHERE external_id = w.job AND state = 'asleep' AND node_id IS NULL)
        WHERE job = ANY($1) AND awaits IS NOT NULL");
    tx.execute(statement.bind_all(jobs.iter().copied()).bind(LOCKED_PAUSE)).await
}
