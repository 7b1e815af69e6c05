//! Gets a workflow ready to go on after it has ended: it was requeued, or a job that waits for it was.

use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;

/// Call it once the jobs are back in the queue. One that was undone loses the signals that came too late for that.
/// Any other gets back the children that were stopped, for which the keeper then does the same.
pub(crate) async fn prepare(tx: &mut Session, jobs: &[JobId]) -> Result<(), StoreError> {
    let clear = sql(r#"
        DELETE FROM trax.mailbox AS m
        WHERE job = ANY($1) AND (SELECT checkpoints FROM trax.work_queue WHERE external_id = m.job) = '"undone"'"#);
    tx.execute(clear.bind_all(jobs.iter().copied())).await?;
    let reopen = sql(r#"
        UPDATE trax.fan_out AS f SET next_position = 0, has_work = true, is_rerun = true, is_stopping = false, is_finished = false,
            cancel_from = NULL, parent_id = (SELECT id FROM trax.work_queue WHERE external_id = f.job)
        WHERE job = ANY($1) AND is_stopping AND is_finished
            AND (SELECT checkpoints FROM trax.work_queue WHERE external_id = f.job) = '"undoable"'"#);
    tx.execute(reopen.bind_all(jobs.iter().copied())).await
}
