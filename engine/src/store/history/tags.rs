//! Finds executions and jobs by tag. A trigger on the queue fills the table.

use crate::error::StoreError;
use crate::model::ids::{ExecutionId, JobId};
use crate::model::text::bounded;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;

const PAGE: usize = 1000;

impl dyn Store {
    /// A page of the executions that have the tag, newest first.
    pub async fn tagged(
        &self,
        tag: &str,
        before: Option<ExecutionId>,
    ) -> Result<Vec<ExecutionId>, StoreError> {
        let statement = sql(
            "SELECT execution FROM trax.tag WHERE tag = $1 AND {filter} ORDER BY tag DESC, execution DESC LIMIT $2",
        );
        let statement =
            statement.bind(bounded(tag, 1000)).bind(PAGE).filter("execution < ?", before);
        self.fetch_as(Workload::Lookup, statement, |row| row.take("execution")).await
    }

    /// A page of them, oldest first: after the one, and up to the other.
    pub async fn tagged_between(
        &self,
        tag: &str,
        after: Option<ExecutionId>,
        last: ExecutionId,
    ) -> Result<Vec<ExecutionId>, StoreError> {
        let statement = sql(
            "SELECT execution FROM trax.tag WHERE tag = $1 AND execution <= $3 AND {filter} ORDER BY tag, execution LIMIT $2",
        );
        let statement =
            statement.bind(bounded(tag, 1000)).bind(PAGE).bind(last).filter("execution > ?", after);
        self.fetch_as(Workload::Lookup, statement, |row| row.take("execution")).await
    }

    /// The jobs of these executions that are unfinished, and that nobody has cancelled yet.
    pub async fn cancellable_jobs_of(
        &self,
        executions: &[ExecutionId],
    ) -> Result<Vec<JobId>, StoreError> {
        let statement = sql(r#"
            SELECT external_id FROM trax.work_queue
            WHERE external_id = ANY(ARRAY(SELECT external_id FROM trax.execution WHERE id = ANY($1)))
                AND NOT cancel_requested AND coalesce(checkpoints, '') <> '"cancelling"'"#);
        self.fetch_as(Workload::Lookup, statement.bind_all(executions.iter().copied()), |row| {
            row.take("external_id")
        })
        .await
    }
}
