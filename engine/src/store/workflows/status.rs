//! Reads where a workflow's job stands.

use crate::drive::records::Kind;
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::records::execution::Wait;
use crate::records::workflow::{RefusedSignal, Suspension, WorkflowStatus};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};
use crate::store::queue::held::IS_UNWINDING;

const MAX_REFUSED: usize = 20;

impl dyn Store {
    /// `None` unless the job is unfinished or an open dead letter.
    pub async fn workflow_status(&self, job: JobId) -> Result<Option<WorkflowStatus>, StoreError> {
        let phase = sql(format!("
            SELECT {IS_UNWINDING} AS is_unwinding FROM trax.work_queue WHERE external_id = $1
            UNION ALL SELECT {IS_UNWINDING} FROM trax.dead_letter WHERE external_id = $1 AND status = 'awaiting_intervention'"));
        let phase = self
            .fetch_as(Workload::Lookup, phase.bind(job), |row| row.take("is_unwinding"))
            .await?
            .pop();
        let Some(is_undoing) = phase else { return Ok(None) };
        let names = async |kind: Kind| {
            let statement = sql(
                "SELECT name FROM trax.step WHERE job = $1 AND kind = $2 AND name NOT LIKE '%/' ORDER BY position",
            );
            self.fetch_as(Workload::Lookup, statement.bind(job).bind(kind.as_str()), |row| {
                row.take("name")
            })
            .await
        };
        let signals =
            sql("SELECT name FROM trax.mailbox WHERE job = $1 AND refusal IS NULL ORDER BY id + 0");
        let refused = sql(
            "SELECT name, refusal FROM trax.mailbox WHERE job = $1 AND refusal IS NOT NULL ORDER BY id + 0 DESC LIMIT $2",
        );
        let read_refused = |row: &mut Row| {
            Ok(RefusedSignal { name: row.take("name")?, reason: row.take("refusal")? })
        };
        Ok(Some(WorkflowStatus {
            is_undoing,
            stored: names(Kind::Value).await?,
            undone: names(Kind::Undone).await?,
            signals: self
                .fetch_as(Workload::Lookup, signals.bind(job), |row| row.take("name"))
                .await?,
            refused_signals: self
                .fetch_as(Workload::Lookup, refused.bind(job).bind(MAX_REFUSED), read_refused)
                .await?,
        }))
    }
}

/// From the columns of `workflow`, whose `name` is `wait_name`. They are NULL for a job that is not asleep.
pub(crate) fn read_suspension(row: &mut Row) -> Result<Option<(Wait, Suspension)>, StoreError> {
    let wait = match row.take::<Option<String>>("awaits")?.as_deref() {
        None => return Ok(None),
        Some("signal") => Wait::Signal,
        Some("children") => Wait::Children,
        Some("code") => Wait::Code,
        Some(_) => Wait::Time,
    };
    let (name, signal) = (row.take("wait_name")?, row.take("signal")?);
    Ok(Some((
        wait,
        Suspension { name, signal, since: row.take("since")?, until: row.take("wake_at")? },
    )))
}
