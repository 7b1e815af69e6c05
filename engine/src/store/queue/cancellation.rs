//! Marks jobs to be cancelled, and finds those that are marked.

use std::collections::HashSet;

use super::held::{HELD, HOLDER, read_held};
use crate::error::StoreError;
use crate::job::HeldJob;
use crate::model::claim::Holder;
use crate::model::ids::{ExecutionId, JobId, NodeId};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;

/// What a request for cancellations has done.
pub struct Cancellations {
    /// The jobs that are now to be cancelled.
    pub marked: Vec<HeldJob>,
    /// Unfinished jobs that were locked, or were moving to a new row for a retry or a snooze.
    pub missed: Vec<JobId>,
}

impl dyn Store {
    /// Marks the unfinished ones among `jobs` for cancellation. A job that nobody held is now held by
    /// `canceller`, who must record its outcome. It waits for no lock: ask again for the jobs that it missed.
    pub async fn request_cancellations(
        &self,
        jobs: &[JobId],
        canceller: Holder,
    ) -> Result<Cancellations, StoreError> {
        let request = sql(format!(
            "UPDATE trax.work_queue SET cancel_requested = true, node_id = coalesce(node_id, $1), ticket = coalesce(ticket, $2)
            WHERE id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE external_id = ANY($3) FOR UPDATE SKIP LOCKED))
            RETURNING {HELD}, {HOLDER}"
        ));
        let request =
            request.bind(canceller.node).bind(canceller.ticket).bind_all(jobs.iter().copied());
        let marked = self.fetch_as(Workload::Queue, request, read_held).await?;
        let reached: HashSet<_> = marked.iter().map(|job| job.id).collect();
        let mut missed: Vec<_> =
            jobs.iter().copied().filter(|job| !reached.contains(job)).collect();
        if !missed.is_empty() {
            let unfinished =
                sql("SELECT external_id FROM trax.work_queue WHERE external_id = ANY($1)");
            missed = self
                .fetch_as(Workload::Queue, unfinished.bind_all(missed), |row| {
                    row.take("external_id")
                })
                .await?;
        }
        Ok(Cancellations { marked, missed })
    }

    /// The executions that `node` holds and has been asked to cancel.
    pub async fn cancellations(&self, node: NodeId) -> Result<Vec<ExecutionId>, StoreError> {
        let statement = sql(
            "SELECT coalesce(moved_from, id) AS id FROM trax.work_queue WHERE cancel_requested AND node_id = $1",
        );
        self.fetch_as(Workload::Queue, statement.bind(node), |row| row.take("id")).await
    }
}
