//! Marks jobs to be cancelled, and finds those that are marked.

use std::collections::HashSet;

use super::claims::{HELD, HOLDER, held};
use crate::error::StoreError;
use crate::job::HeldJob;
use crate::model::claim::Holder;
use crate::model::ids::{ExecutionId, JobId, NodeId};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Statement, sql};

impl dyn Store {
    /// Marks the unfinished ones among `jobs` for cancellation, and returns them. A job that nobody held is now held by
    /// `canceller`, who must record its outcome.
    pub async fn request_cancellations(
        &self,
        jobs: &[JobId],
        canceller: Holder,
    ) -> Result<Vec<HeldJob>, StoreError> {
        // Waiting for several locks could deadlock, so the few that are locked are taken one by one.
        let unlocked = "id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE external_id = ANY($3) FOR UPDATE SKIP LOCKED))";
        let request = cancellation(unlocked, canceller).bind_all(jobs.iter().copied());
        let mut marked = self.fetch_as(Workload::Queue, request, held).await?;
        let reached: HashSet<_> = marked.iter().map(|job| job.id).collect();
        for job in jobs.iter().filter(|job| !reached.contains(job)) {
            marked.extend(self.request_cancellation(*job, canceller).await?);
        }
        Ok(marked)
    }

    /// Marks one job, waiting for its lock. The update misses a job whose attempt fails just then, because the retry is
    /// a new row, so this loops while the job is in the queue.
    async fn request_cancellation(
        &self,
        job: JobId,
        canceller: Holder,
    ) -> Result<Option<HeldJob>, StoreError> {
        let unfinished = || sql("SELECT id FROM trax.work_queue WHERE external_id = $1").bind(job);
        while !self.fetch(Workload::Queue, unfinished()).await?.is_empty() {
            let request = cancellation("external_id = $3", canceller).bind(job);
            if let Some(marked) = self.fetch_as(Workload::Queue, request, held).await?.pop() {
                return Ok(Some(marked));
            }
        }
        Ok(None)
    }

    /// The executions that `node` holds and has been asked to cancel.
    pub async fn cancellations(&self, node: NodeId) -> Result<Vec<ExecutionId>, StoreError> {
        let statement =
            sql("SELECT id FROM trax.work_queue WHERE cancel_requested AND node_id = $1");
        self.fetch_as(Workload::Queue, statement.bind(node), |row| row.take("id")).await
    }
}

/// Marks the chosen jobs, and makes `canceller` the holder of any that is unclaimed.
fn cancellation<'a>(chosen: &str, canceller: Holder) -> Statement<'a> {
    let statement = sql(format!(
        "UPDATE trax.work_queue SET cancel_requested = true, node_id = coalesce(node_id, $1), ticket = coalesce(ticket, $2)
        WHERE {chosen} RETURNING {HELD}, {HOLDER}"
    ));
    statement.bind(canceller.node).bind(canceller.ticket)
}
