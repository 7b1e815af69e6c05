//! Finds workflows whose wake-up has been lost, and rows whose job has ended without the keeper hearing of it.

use uuid::Uuid;

use super::children::KEEPS_STEPS;
use super::waking::IS_SATISFIED;
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::sql::{Row, sql};

const PAGE: usize = 1000;

/// Whether the job of row `w` is neither in the queue nor an open dead letter.
const IS_GONE: &str = "(SELECT 1 FROM trax.work_queue WHERE external_id = w.job LIMIT 1) IS NULL
    AND (SELECT 1 FROM trax.dead_letter WHERE external_id = w.job AND status = 'awaiting_intervention' LIMIT 1) IS NULL";

/// Whether the keeper is not about to look at the job of row `w` anyway. While it is far behind, nobody can tell.
const HAS_NO_NEWS: &str =
    "(SELECT id FROM trax.workflow_event ORDER BY id LIMIT 1 OFFSET 1000) IS NULL
    AND NOT (w.job = ANY(ARRAY(SELECT job FROM trax.workflow_event ORDER BY id LIMIT 1000)))
    AND (SELECT 1 FROM trax.mailbox WHERE job = w.job AND is_new LIMIT 1) IS NULL";

/// How far the patrol has got through each table: the last job that it has seen, or `None` at the end.
#[derive(Clone, Copy, Debug)]
pub struct WorkflowWalk([Option<JobId>; 3]);

impl Default for WorkflowWalk {
    fn default() -> Self {
        Self([Some(Uuid::nil().into()); 3])
    }
}

impl WorkflowWalk {
    /// Whether it has been through every table.
    pub fn is_over(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }
}

/// What a patrol has made up for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overlooked {
    /// Sleeping jobs that nothing would have woken.
    pub waits: usize,
    /// Children whose parent would never have heard of their end.
    pub children: usize,
    /// Jobs that have only left rows behind. That is no fault: a signal may come just as its job ends.
    pub leftovers: usize,
}

impl dyn Store {
    /// Looks at the next page of each table, and leaves the keeper an event for whatever is amiss.
    pub async fn patrol_workflows(
        &self,
        walk: &mut WorkflowWalk,
    ) -> Result<Overlooked, StoreError> {
        let [workflows, mail, children] = &mut walk.0;
        let is_left = format!(
            "{IS_GONE} AND (SELECT 1 FROM trax.child AS c WHERE c.job = w.job AND {KEEPS_STEPS}) IS NULL"
        );
        let suspects = self
            .suspects("workflow", &format!("({is_left}) OR ({IS_SATISFIED})"), workflows)
            .await?;
        let unheard = format!("w.state = 'queued' AND {IS_GONE}");
        let (mail, children) = (
            self.suspects("mailbox", &is_left, mail).await?,
            self.suspects("child", &unheard, children).await?,
        );
        Ok(Overlooked {
            children: self.report("child", &unheard, Some("failed"), &children).await?,
            waits: self
                .report("workflow", &format!("NOT ({IS_GONE}) AND {IS_SATISFIED}"), None, &suspects)
                .await?,
            leftovers: self.report("workflow", &is_left, Some("failed"), &suspects).await?
                + self.report("mailbox", &is_left, Some("failed"), &mail).await?,
        })
    }

    async fn suspects(
        &self,
        table: &str,
        condition: &str,
        cursor: &mut Option<JobId>,
    ) -> Result<Vec<JobId>, StoreError> {
        let Some(after) = *cursor else { return Ok(Vec::new()) };
        let page = sql(format!(
            "SELECT job, {condition} AS is_suspect FROM trax.{table} AS w WHERE job > $1 ORDER BY job LIMIT $2"
        ));
        let read = |row: &mut Row| Ok((row.take("job")?, row.take("is_suspect")?));
        let page: Vec<(JobId, bool)> =
            self.fetch_as(Workload::Lookup, page.bind(after).bind(PAGE), read).await?;
        *cursor = page.get(PAGE - 1).map(|(job, _)| *job);
        Ok(page.into_iter().filter(|(_, is_suspect)| *is_suspect).map(|(job, _)| job).collect())
    }

    /// It looks again under the keeper's lock, since most suspects are only waiting for its next round.
    async fn report(
        &self,
        table: &str,
        condition: &str,
        outcome: Option<&str>,
        jobs: &[JobId],
    ) -> Result<usize, StoreError> {
        if jobs.is_empty() {
            return Ok(0);
        }
        let mut tx = self.locked(Lock::Workflows).await?;
        let statement = sql(format!("
            INSERT INTO trax.workflow_event (job, outcome)
            SELECT DISTINCT job, $2 FROM trax.{table} AS w WHERE job = ANY($1) AND {condition} AND {HAS_NO_NEWS} RETURNING id"));
        let events = tx.fetch(statement.bind_all(jobs.iter().copied()).bind(outcome)).await?;
        tx.commit().await.map(|()| events.len())
    }
}
