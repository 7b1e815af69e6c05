//! Reads execution records.

use chrono::{DateTime, TimeDelta, Utc};

use crate::error::{Error, StoreError};
use crate::job::JobState;
use crate::model::ids::ExecutionId;
use crate::model::text::bounded;
use crate::records::execution::{
    Execution, ExecutionFilter, Parameters, Refinement, TrainState, Wait,
};
use crate::records::page_size;
use crate::store::cluster::nodes::read_host;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, Statement, containing, sql};
use crate::store::queue::finish::read_failure;
use crate::store::workflows::status::read_suspension;

const PAGE: &str = "
    SELECT e.*, n.host_name, n.host_environment, n.host_instance_id, n.host_labels,
        w.awaits, w.name AS wait_name, w.signal, w.since, w.wake_at,
        (SELECT string_agg(tag, '\n') FROM trax.tag WHERE execution = e.id) AS tags
    FROM (
        SELECT id, external_id, train, state, attempt, losses, priority, is_direct, cancel_requested, parent_id,
            manifest_id, batch_id, node_id, created_at, run_at, started_at, finished_at, queue_state, current_junction, progress, principal,
            failure_kind, failure_junction, failure_reason, failure_detail
        FROM trax.execution WHERE {filter} ORDER BY id DESC LIMIT $1 OFFSET $2) AS e
    LEFT JOIN trax.node AS n ON n.id = e.node_id
    LEFT JOIN trax.workflow AS w ON w.job = CASE WHEN e.queue_state = 'asleep' THEN e.external_id END
    ORDER BY e.id DESC";

/// Only a failure is ever followed by another attempt.
pub(super) const IS_LATEST: &str = "CASE WHEN state <> 'failed' THEN true ELSE
    (SELECT 1 FROM trax.work_queue AS q WHERE q.external_id = trax.execution.external_id LIMIT 1) IS NULL
    AND (SELECT max(m.id + 0) FROM trax.metadata AS m WHERE m.external_id = trax.execution.external_id) = id END";

const EXACT_UP_TO: u64 = 100_000;
/// A row's time is when its statement began, so a row with a later id may have a time that is up to this much earlier.
const ID_SKEW: TimeDelta = TimeDelta::minutes(1);
/// A search for a time cuts a range of ids into this many parts at each step.
const PARTS: i64 = 32;
const NEXT: &str = "FROM trax.metadata WHERE id >= o.point ORDER BY id LIMIT 1";

/// How many executions match a filter.
#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    /// Exact unless `is_estimate` is set.
    pub total: u64,
    /// Whether `total` comes from the database's statistics, because there were too many rows to count.
    pub is_estimate: bool,
}

impl dyn Store {
    /// One page of the executions that match, finished or not, newest first.
    pub async fn executions(&self, filter: &ExecutionFilter) -> Result<Vec<Execution>, Error> {
        let limit = page_size(filter.limit)?;
        if let Some(tag) = filter.tag.as_ref().filter(|_| !filter.is_oldest_first) {
            return Ok(self.tagged_executions(tag, limit, filter).await?);
        }
        let page = if filter.is_oldest_first { sql(PAGE.replace(" DESC", "")) } else { sql(PAGE) };
        let statement = self.filtered(page.bind(limit).bind(filter.skip), filter).await?;
        Ok(self.fetch_as(Workload::General, statement, execution).await?)
    }

    /// It reads the tag's index a page at a time, so that a first page is quick however many jobs have the tag.
    async fn tagged_executions(
        &self,
        tag: &str,
        limit: usize,
        filter: &ExecutionFilter,
    ) -> Result<Vec<Execution>, StoreError> {
        let rest = ExecutionFilter { tag: None, ..filter.clone() };
        let (mut found, mut skip, mut before) = (Vec::new(), filter.skip, filter.before);
        let is_left = |before: Option<ExecutionId>| before.is_none() || before > filter.after;
        while found.len() < limit && is_left(before) {
            let ids = self.tagged(tag, before).await?;
            let Some(last) = ids.last().copied() else { break };
            let wanted = skip.saturating_add(limit - found.len()).min(ids.len());
            let page = sql(PAGE).bind(wanted).bind(0).bind_all(ids).only("id = ANY($3)");
            let page = self
                .fetch_as(Workload::General, self.filtered(page, &rest).await?, execution)
                .await?;
            let skipped = skip.min(page.len());
            found.extend(page.into_iter().skip(skipped));
            (skip, before) = (skip - skipped, Some(last));
        }
        Ok(found)
    }

    /// One attempt, from the queue or the history. `None` if it never existed or has been deleted.
    pub async fn execution(&self, id: ExecutionId) -> Result<Option<Execution>, StoreError> {
        Ok(self
            .fetch_as(
                Workload::General,
                sql(PAGE).bind(1).bind(0).filter("id = ?", Some(id)),
                execution,
            )
            .await?
            .pop())
    }

    /// The exact number of executions that match. It reads every one of them.
    pub async fn count_executions(&self, filter: &ExecutionFilter) -> Result<u64, StoreError> {
        self.count(
            self.filtered(
                sql("SELECT count(*) AS count FROM trax.execution WHERE {filter}"),
                filter,
            )
            .await?,
        )
        .await
    }

    /// Counts exactly up to 100,000. Beyond that it gives an estimate, if the database has one.
    pub async fn count_executions_quickly(
        &self,
        filter: &ExecutionFilter,
    ) -> Result<Count, StoreError> {
        let matching = sql("SELECT 1 FROM trax.execution WHERE {filter}");
        self.count_quickly(self.filtered(matching, filter).await?).await
    }

    pub(super) async fn count_quickly(&self, matching: Statement<'_>) -> Result<Count, StoreError> {
        let count = |limit: &str| {
            self.count(
                matching
                    .clone()
                    .within("SELECT count(*) AS count FROM (", &format!("{limit}) AS matching")),
            )
        };
        let Some(estimate) = self.estimate(matching.clone()).await? else {
            return Ok(Count { total: count("").await?, is_estimate: false });
        };
        let counted = count(&format!(" LIMIT {}", EXACT_UP_TO + 1)).await?;
        let is_estimate = counted > EXACT_UP_TO;
        Ok(Count { total: if is_estimate { estimate.max(counted) } else { counted }, is_estimate })
    }

    /// Ids grow with time, so a range of times is within a range of ids, and needs no index of its own.
    pub(super) async fn filtered<'a>(
        &self,
        statement: Statement<'a>,
        filter: &'a ExecutionFilter,
    ) -> Result<Statement<'a>, StoreError> {
        let mut statement = filtered(statement, filter);
        if let Some(time) = filter.since.and_then(|since| since.checked_sub_signed(ID_SKEW)) {
            statement = statement.filter("id >= ?", Some(self.ids_around(time).await?.0));
        }
        if let Some(time) = filter.until.and_then(|until| until.checked_add_signed(ID_SKEW)) {
            statement = statement.filter("id <= ?", self.ids_around(time).await?.1);
        }
        Ok(statement)
    }

    /// Searches the history for an id created before `time`, and for one created after it if there is any.
    async fn ids_around(&self, time: DateTime<Utc>) -> Result<(i64, Option<i64>), StoreError> {
        let last = sql("SELECT id FROM trax.metadata ORDER BY id DESC LIMIT 1");
        let mut high: i64 =
            self.fetch_as(Workload::Queue, last, |row| row.take("id")).await?.pop().unwrap_or(0);
        let (mut low, mut later) = (0, None);
        while high - low > 1000 {
            let points: Vec<_> = (1..PARTS).map(|part| low + (high - low) / PARTS * part).collect();
            let probes = sql(format!(
                "SELECT o.point, (SELECT id {NEXT}) AS id, (SELECT created_at < $1 {NEXT}) AS is_earlier FROM {{given}} AS o ORDER BY o.point"
            ));
            let probes = probes.bind(time).given(Rows::of(&points).column("point", |point| *point));
            let read =
                |row: &mut Row| Ok((row.take("point")?, row.take("id")?, row.take("is_earlier")?));
            for probe in self.fetch_as(Workload::Queue, probes, read).await? {
                match probe {
                    (_, Some(id), Some(true)) => low = id,
                    (point, found, _) => {
                        (high, later) = (point, found.or(later));
                        break;
                    }
                }
            }
        }
        Ok((low, later))
    }

    /// An execution's saved input and output. The queue holds every unfinished job's input, saved or not, so
    /// `shows_input` decides by the train's name whether to show that.
    pub async fn parameters(
        &self,
        id: ExecutionId,
        shows_input: impl Fn(&str) -> bool,
    ) -> Result<Option<Parameters>, StoreError> {
        let statement = sql(
            "SELECT train, is_finished, input, output, output_omitted FROM trax.execution WHERE id = $1",
        );
        let parameters = |row: &mut Row| {
            let visible = row.take("is_finished")? || shows_input(&row.take::<String>("train")?);
            Ok(Parameters {
                input: row.take_json("input")?.filter(|_| visible),
                output: row.take_json("output")?,
                output_omitted: row.take("output_omitted")?,
            })
        };
        Ok(self.fetch_as(Workload::General, statement.bind(id), parameters).await?.pop())
    }

    /// A finished execution's output, as the JSON text that was written. `None` if it was not saved.
    pub async fn saved_output(&self, id: ExecutionId) -> Result<Option<String>, StoreError> {
        let statement = sql("SELECT output FROM trax.metadata WHERE id = $1").bind(id);
        Ok(self
            .fetch_as(Workload::General, statement, |row| row.take("output"))
            .await?
            .pop()
            .flatten())
    }

    pub(crate) async fn count(&self, statement: Statement<'_>) -> Result<u64, StoreError> {
        Ok(self
            .fetch_as(Workload::General, statement, |row| row.take("count"))
            .await?
            .pop()
            .unwrap_or(0))
    }
}

fn filtered<'a>(statement: Statement<'a>, filter: &'a ExecutionFilter) -> Statement<'a> {
    // Constants, so that the planner can drop half of the view and use a partial index.
    let statement = match filter.state {
        None => statement,
        Some(TrainState::Pending) => statement.only("NOT is_finished AND state = 'pending'"),
        Some(TrainState::InProgress) => statement.only("NOT is_finished AND state = 'in_progress'"),
        Some(TrainState::Completed) => statement.only("is_finished AND state = 'completed'"),
        Some(TrainState::Failed) => statement.only("is_finished AND state = 'failed'"),
        Some(TrainState::Cancelled) => statement.only("is_finished AND state = 'cancelled'"),
    };
    filter
        .refinements
        .iter()
        .fold(statement, refined)
        .filter("train = ?", filter.train.as_ref().map(|name| bounded(name, 1000)))
        .filter("external_id = ?", filter.job)
        .filter(
            "id = ANY(ARRAY(SELECT execution FROM trax.tag WHERE tag = ?))",
            filter.tag.as_ref().map(|tag| bounded(tag, 1000)),
        )
        .filter("parent_id = ?", filter.parent)
        .filter("manifest_id = ?", filter.manifest)
        .filter("batch_id = ?", filter.batch)
        .filter("created_at >= ?", filter.since)
        .filter("created_at < ?", filter.until)
        .filter("id > ?", filter.after)
        .filter(
            r"lower(failure_reason) LIKE lower(?) ESCAPE '\'",
            filter.failure_text.as_deref().map(containing),
        )
        .filter("id < ?", filter.before)
}

fn refined<'a>(statement: Statement<'a>, refinement: &Refinement) -> Statement<'a> {
    let name = |name: &String| Some(bounded(name, 1000));
    match refinement {
        Refinement::Queued => statement.only("NOT is_direct"),
        Refinement::Dispatched => statement
            .only("state <> 'pending' AND (state <> 'cancelled' OR started_at IS NOT NULL)"),
        Refinement::Unstarted => statement.only("started_at IS NULL"),
        Refinement::StartedAfter(time) => {
            statement.filter("coalesce(started_at, created_at) >= ?", Some(*time))
        }
        Refinement::StartedBefore(time) => {
            statement.filter("coalesce(started_at, created_at) <= ?", Some(*time))
        }
        Refinement::OnHost(host) => statement.filter(
            "node_id = ANY(ARRAY(SELECT id FROM trax.node WHERE host_name = ?))",
            name(host),
        ),
        Refinement::FailedIn(junction) => statement
            .only("is_finished AND state = 'failed'")
            .filter("failure_junction = ?", name(junction)),
        Refinement::InGroup(group) => statement.filter(
            "manifest_id = ANY(ARRAY(SELECT id FROM trax.manifest WHERE group_id = ?))",
            Some(*group),
        ),
        Refinement::Latest => statement.only(IS_LATEST),
        Refinement::Unattached => statement.only("parent_id IS NULL AND batch_id IS NULL"),
        Refinement::NotUnder(tag) => statement.filter(
            "(SELECT 1 FROM trax.tag AS t WHERE t.tag = ? AND t.execution = parent_id) IS NULL",
            name(tag),
        ),
        Refinement::WaitingAt(step) => {
            statement.only("NOT is_finished AND queue_state = 'asleep'").filter(
                "(SELECT w.name FROM trax.workflow AS w WHERE w.job = external_id) = ?",
                name(step),
            )
        }
        Refinement::NotOf(train) => statement.filter("train <> ?", name(train)),
    }
}

fn execution(row: &mut Row) -> Result<Execution, StoreError> {
    let state = row.take_variant("state")?;
    let wait = row.take::<Option<String>>("queue_state")?;
    let wait = wait.map(|name| JobState::named(&name).map_or(Wait::Worker, JobState::waits_for));
    let suspension = read_suspension(row)?.filter(|_| state == TrainState::Pending);
    let wait = suspension.as_ref().map(|(wait, _)| *wait).or(wait);
    let tags = row.take::<Option<String>>("tags")?.unwrap_or_default();
    let mut tags = Vec::from_iter(tags.lines().map(str::to_owned));
    tags.sort_unstable();
    Ok(Execution {
        tags,
        id: row.take("id")?,
        job_id: row.take("external_id")?,
        train: row.take("train")?,
        state,
        waiting_for: wait.filter(|_| state == TrainState::Pending),
        suspension: suspension.map(|(_, suspension)| suspension),
        attempt: row.take("attempt")?,
        workers_lost: row.take("losses")?,
        priority: row.take("priority")?,
        is_direct: row.take("is_direct")?,
        cancellation_requested: row.take("cancel_requested")?,
        parent_id: row.take("parent_id")?,
        manifest_id: row.take("manifest_id")?,
        principal: row.take_json("principal")?,
        created_at: row.take("created_at")?,
        run_at: row.take("run_at")?,
        started_at: row.take("started_at")?,
        finished_at: row.take("finished_at")?,
        current_junction: row.take("current_junction")?,
        batch_id: row.take("batch_id")?,
        progress: row.take_json("progress")?,
        failure: read_failure(row)?,
        host: read_host(row)?,
    })
}
