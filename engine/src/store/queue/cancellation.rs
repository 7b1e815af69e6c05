//! Marks jobs to be cancelled, and finds those that are marked.

use std::collections::HashSet;

use super::held::{HELD, HOLDER, IS_UNWINDING, read_held};
use crate::error::StoreError;
use crate::job::HeldJob;
use crate::model::claim::{Claim, Holder};
use crate::model::ids::{JobId, NodeId};
use crate::model::phase::Phase;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

/// What a request for cancellations has done.
pub struct Cancellations {
    /// The jobs that are now to be cancelled.
    pub marked: Vec<HeldJob>,
    /// Unfinished jobs that were locked, or were moving to a new row for a retry or a snooze.
    pub missed: Vec<JobId>,
    /// How many jobs were left alone, because they are being undone already.
    pub unwinding: usize,
}

/// Whether a cancelled job's undos run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undos {
    /// They run before it ends.
    Run,
    /// It ends without those that have yet to run.
    Skip,
}

impl dyn Store {
    /// Marks the unfinished ones among `jobs` for cancellation. A job that nobody held is now held by
    /// `canceller`, who must record its outcome. It waits for no lock: ask again for the jobs that it missed.
    pub async fn request_cancellations(
        &self,
        jobs: &[JobId],
        canceller: Holder,
    ) -> Result<Cancellations, StoreError> {
        self.request_cancellations_with(jobs, canceller, Undos::Run).await
    }

    /// The same, with or without the jobs' undos.
    pub async fn request_cancellations_with(
        &self,
        jobs: &[JobId],
        canceller: Holder,
        undos: Undos,
    ) -> Result<Cancellations, StoreError> {
        let (is_spared, abandon) = match undos {
            Undos::Run => (IS_UNWINDING, String::new()),
            Undos::Skip => ("false", format!(", checkpoints = '{}'", Phase::Abandoned.as_json())),
        };
        let request = sql(format!(
            "UPDATE trax.work_queue SET cancel_requested = true, node_id = coalesce(node_id, $1), ticket = coalesce(ticket, $2){abandon}
            WHERE id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE external_id = ANY($3) AND NOT {is_spared} FOR UPDATE SKIP LOCKED))
            RETURNING {}, {HOLDER}",
            *HELD
        ));
        let request =
            request.bind(canceller.node).bind(canceller.ticket).bind_all(jobs.iter().copied());
        let marked = self.fetch_as(Workload::Queue, request, read_held).await?;
        let reached: HashSet<_> = marked.iter().map(|job| job.id).collect();
        let others: Vec<_> = jobs.iter().copied().filter(|job| !reached.contains(job)).collect();
        let mut unfinished: Vec<(JobId, bool)> = Vec::new();
        if !others.is_empty() {
            let statement = sql(format!(
                "SELECT external_id, {is_spared} AS is_spared FROM trax.work_queue WHERE external_id = ANY($1)"
            ));
            let read = |row: &mut Row| Ok((row.take("external_id")?, row.take("is_spared")?));
            unfinished = self.fetch_as(Workload::Queue, statement.bind_all(others), read).await?;
        }
        let missed: Vec<_> =
            unfinished.iter().filter(|(_, is_spared)| !is_spared).map(|(job, _)| *job).collect();
        Ok(Cancellations { marked, unwinding: unfinished.len() - missed.len(), missed })
    }

    /// The claims of `node` that it has been asked to cancel. A later claim on the same attempt runs its undos.
    pub async fn cancellations(&self, node: NodeId) -> Result<Vec<Claim>, StoreError> {
        let statement = sql("
            SELECT id, coalesce(moved_from, id) AS execution, ticket FROM trax.work_queue WHERE cancel_requested AND node_id = $1");
        let read = |row: &mut Row| {
            let holder = Holder { node, ticket: row.take("ticket")? };
            Ok(Claim { execution: row.take("execution")?, row: row.take("id")?, holder })
        };
        self.fetch_as(Workload::Queue, statement.bind(node), read).await
    }
}
