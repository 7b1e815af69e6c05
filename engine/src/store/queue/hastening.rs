//! Brings a job's time forward.

use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;

impl dyn Store {
    /// Ends a job's delay, or the pause before a junction's retry. False if it has neither.
    ///
    /// It skips a locked job: whoever holds that lock is starting, cancelling or debouncing it.
    pub async fn make_due(&self, job: JobId) -> Result<bool, StoreError> {
        let delay = sql("
            UPDATE trax.work_queue SET run_at = now() WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue
                WHERE external_id = $1 AND state || '' IN ('waiting', 'successor') AND node_id IS NULL AND run_at > now()
                FOR UPDATE SKIP LOCKED))
            RETURNING id");
        // A sleep has a record of its own, and is a part of the business process.
        let pause = sql("
            UPDATE trax.workflow SET wake_at = now() WHERE job = ANY(ARRAY(
                SELECT job FROM trax.workflow AS w WHERE job = $1 AND awaits = 'time' AND coalesce(wake_at > now(), false)
                    AND NOT EXISTS (SELECT 1 FROM trax.step WHERE job = w.job AND kind = 'wait' AND name = w.name)
                FOR UPDATE SKIP LOCKED))
            RETURNING job");
        Ok(!self.fetch(Workload::Queue, delay.bind(job)).await?.is_empty()
            || !self.fetch(Workload::Queue, pause.bind(job)).await?.is_empty())
    }
}
