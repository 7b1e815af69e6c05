//! Finds jobs that are claimed and that nobody holds. Claims are in no index, so these searches go page by page.

use super::held::{HELD, HOLDER, read_held};
use super::pages::{ON_PAGE, Page};
use crate::error::StoreError;
use crate::job::HeldJob;
use crate::model::ids::NodeId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::sql;

impl dyn Store {
    /// Some of the ended nodes that may still hold jobs.
    pub async fn unrecovered_nodes(&self) -> Result<Vec<NodeId>, StoreError> {
        let statement = sql(
            "SELECT id FROM trax.node WHERE ended_at IS NOT NULL AND NOT is_recovered ORDER BY id LIMIT 10000",
        );
        self.fetch_as(Workload::Queue, statement, |row| row.take("id")).await
    }

    /// Notes that these nodes hold no job.
    pub async fn mark_recovered(&self, nodes: &[NodeId]) -> Result<(), StoreError> {
        let statement = sql("UPDATE trax.node SET is_recovered = true WHERE id = ANY($1)");
        self.fetch(Workload::Queue, statement.bind_all(nodes.iter().copied())).await.map(drop)
    }

    /// The jobs whose node has ended. A locked job is still being finished, and is left for later.
    pub async fn orphans(&self, page: Page) -> Result<Vec<HeldJob>, StoreError> {
        if !page.has_claimed {
            return Ok(Vec::new());
        }
        let held = &*HELD;
        let statement = sql(format!(
            "SELECT {held}, {HOLDER} FROM trax.work_queue
            WHERE {ON_PAGE} AND node_id IS NOT NULL
                AND NOT (node_id = ANY(ARRAY(SELECT id FROM trax.node WHERE ended_at IS NULL))) FOR UPDATE SKIP LOCKED"
        ));
        self.fetch_as(Workload::General, page.bind(statement), read_held).await
    }

    /// The jobs that `node` claimed under a ticket that it has given up, as when the reply was lost.
    pub async fn strays(
        &self,
        page: Page,
        node: NodeId,
        next_ticket: i64,
        in_use: &[i64],
    ) -> Result<Vec<HeldJob>, StoreError> {
        if !page.has_claimed {
            return Ok(Vec::new());
        }
        let held = &*HELD;
        let statement = sql(format!(
            "SELECT {held}, {HOLDER} FROM trax.work_queue
            WHERE {ON_PAGE} AND node_id = $3 AND ticket < $4 AND NOT (ticket = ANY($5))"
        ));
        let statement =
            page.bind(statement).bind(node).bind(next_ticket).bind_all(in_use.iter().copied());
        self.fetch_as(Workload::General, statement, read_held).await
    }
}
