//! Notes which admitted jobs have been sent to a runner, and when to send them again.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::by_train::{fronts, stream_rows, streams};
use crate::error::StoreError;
use crate::job::JobExtras;
use crate::model::ids::{ExecutionId, NodeId};
use crate::model::trace::TraceContext;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, sql};

/// An admitted job that is to be sent to a runner. The job stays in the queue until the runner claims it.
#[derive(Clone, Debug)]
pub struct Offer {
    /// The attempt for the runner to claim.
    pub execution: ExecutionId,
    /// The id of its row in the queue.
    pub row: i64,
    /// How often this attempt has been sent since a runner last claimed it, counting from 1.
    pub number: u32,
    /// The train's name, which decides the runner that it goes to.
    pub train: String,
    /// The trace in which the job was queued, to pass on with the request.
    pub trace: Option<Arc<TraceContext>>,
}

const IS_DUE: &str = "node_id IS NULL AND (offered_until IS NULL OR offered_until <= now()
    OR NOT coalesce(offered_by = ANY(ARRAY(SELECT id FROM trax.node WHERE ended_at IS NULL)), true))";

/// The rows `$1`, except those that are locked. Their offers run out instead.
const UNLOCKED: &str =
    "q.id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE id = ANY($1) FOR UPDATE SKIP LOCKED))";

impl dyn Store {
    /// Picks up to `limit` jobs to send, among the first `window` that no runner has claimed. A job is picked if it was
    /// never sent, if its last offer has expired, or if its sender died while sending it.
    ///
    /// Only one suspect is on offer or running at a time, so that a runner's death can be blamed on it.
    pub async fn offer(
        &self,
        sender: NodeId,
        trains: &[String],
        limit: usize,
        window: usize,
        lasts: Duration,
    ) -> Result<Vec<Offer>, StoreError> {
        let jobs = self.due_for_runners(trains, limit, window).await?;
        if jobs.is_empty() {
            return Ok(Vec::new());
        }
        let statement = sql(format!(
            "UPDATE trax.work_queue SET offered_by = $1, offered_until = now() + $2, offers = coalesce(offers, 0) + 1
            WHERE id = ANY(ARRAY(
                SELECT id FROM trax.work_queue WHERE id = ANY($3) AND state || '' IN ('ready', 'suspect') AND {IS_DUE} FOR UPDATE SKIP LOCKED))
            RETURNING id, coalesce(moved_from, id) AS execution, offers, train, memo"
        ));
        let statement = statement.bind(sender).bind(lasts).bind_all(jobs);
        let read = |row: &mut Row| {
            let trace = row.take_json::<JobExtras>("memo")?.and_then(|extras| extras.trace);
            Ok(Offer {
                execution: row.take("execution")?,
                row: row.take("id")?,
                number: row.take("offers")?,
                train: row.take("train")?,
                trace,
            })
        };
        self.fetch_as(Workload::Queue, statement, read).await
    }

    async fn due_for_runners(
        &self,
        trains: &[String],
        limit: usize,
        window: usize,
    ) -> Result<Vec<i64>, StoreError> {
        let streams = streams(trains);
        let columns = "node_id, offered_by, offered_until FROM";
        let statement = sql(format!(
            "SELECT id FROM (
                SELECT * FROM (SELECT id, {columns} trax.work_queue WHERE state = 'suspect' AND train = ANY($1)
                    ORDER BY node_id IS NULL AND offers IS NULL, group_priority DESC, priority DESC, id LIMIT 1) AS suspect
                UNION ALL
                SELECT * FROM (SELECT q.id, {columns} {}
                    ORDER BY group_priority DESC, priority DESC, q.id LIMIT $3) AS ready) AS front
            WHERE {IS_DUE} AND id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE id = front.id FOR UPDATE SKIP LOCKED)) LIMIT $2",
            fronts("true", "$3")
        ));
        let statement =
            statement.bind_all(trains.iter().map(String::as_str)).bind(limit).bind(window);
        self.fetch_as(Workload::Lookup, statement.given(stream_rows(&streams)), |row| {
            row.take("id")
        })
        .await
    }

    /// Takes offers back as if they had not been made.
    pub async fn withdraw_offers(&self, offers: &[&Offer]) -> Result<(), StoreError> {
        let statement = sql(format!("
            UPDATE trax.work_queue AS q SET offered_by = NULL, offered_until = NULL, offers = nullif(offers - 1, 0)
            FROM {{given}} AS o
            WHERE {UNLOCKED} AND q.id = o.place AND q.offers = o.number AND q.node_id IS NULL"));
        let rows = Rows::of(offers)
            .column("place", |offer| offer.row)
            .column("number", |offer| offer.number);
        let statement = statement.bind_all(offers.iter().map(|offer| offer.row)).given(rows);
        self.fetch(Workload::Queue, statement).await.map(drop)
    }

    /// Sets how long until each job is sent again, and returns the rows that are still unclaimed under that offer.
    pub async fn postpone_offers(
        &self,
        offers: &[(&Offer, Duration)],
    ) -> Result<HashSet<i64>, StoreError> {
        let statement = sql(format!("
            UPDATE trax.work_queue AS q SET offered_by = NULL, offered_until = now() + o.wait FROM {{given}} AS o
            WHERE {UNLOCKED} AND q.id = o.place AND q.offers = o.number AND q.node_id IS NULL
            RETURNING id"));
        let rows = Rows::of(offers)
            .column("place", |(offer, _)| offer.row)
            .column("number", |(offer, _)| offer.number)
            .column("wait", |(_, wait)| *wait);
        let statement = statement.bind_all(offers.iter().map(|(offer, _)| offer.row)).given(rows);
        Ok(self
            .fetch_as(Workload::Queue, statement, |row| row.take("id"))
            .await?
            .into_iter()
            .collect())
    }
}
