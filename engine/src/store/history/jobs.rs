//! Reads the executions as jobs, for lists and searches.

use std::collections::{BTreeSet, HashMap};

use super::executions::IS_LATEST;
use crate::error::StoreError;
use crate::model::ids::{ExecutionId, JobId};
use crate::model::text::bounded;
use crate::records::execution::{Execution, ExecutionFilter};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, sql};

/// How many of the newest tags show which prefixes are in use.
const SAMPLED_TAGS: usize = 500;
const MAX_PREFIXES: usize = 50;
const MAX_CHILDREN: u64 = 1000;
const MAX_EARLIER_ATTEMPTS: usize = 1000;

/// A count that stops early, so that it takes no longer in a large history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct JobCount {
    /// How many were found.
    pub count: u64,
    /// Whether there may be more.
    pub is_cut: bool,
}

/// What a list tells of a job besides its latest attempt.
#[derive(Clone, Debug, Default)]
pub struct Glance {
    /// The first 200 characters of its input. That of an unfinished job is here whether or not it is to be saved.
    pub input: Option<String>,
    /// The attempts that have children, each with how many attempts those have had.
    pub children: Vec<(ExecutionId, JobCount)>,
}

impl dyn Store {
    /// Counts the latest attempts among the newest `limit` executions that match.
    pub async fn count_jobs(
        &self,
        filter: &ExecutionFilter,
        limit: u64,
    ) -> Result<JobCount, StoreError> {
        let statement = sql(format!("
            SELECT count(*) AS seen, count(*) FILTER (WHERE is_latest) AS count
            FROM (SELECT {IS_LATEST} AS is_latest FROM trax.execution WHERE {{filter}} ORDER BY id DESC LIMIT $1) AS e"));
        let read = |row: &mut Row| {
            Ok(JobCount { count: row.take("count")?, is_cut: row.take::<u64>("seen")? == limit })
        };
        let statement = self.filtered(statement.bind(limit), filter).await?;
        Ok(self.fetch_as(Workload::General, statement, read).await?.pop().unwrap_or_default())
    }

    /// The glances at the jobs of these attempts.
    pub async fn glances(&self, runs: &[Execution]) -> Result<HashMap<JobId, Glance>, StoreError> {
        let inputs = sql(
            "SELECT external_id, substr(input, 1, 200) AS input FROM trax.execution WHERE id = ANY($1)",
        );
        let read = |row: &mut Row| {
            Ok((
                row.take("external_id")?,
                Glance { input: row.take("input")?, children: Vec::new() },
            ))
        };
        let inputs = self
            .fetch_as(Workload::Lookup, inputs.bind_all(runs.iter().map(|run| run.id)), read)
            .await?;
        let mut glances: HashMap<JobId, _> = inputs.into_iter().collect();
        for (job, attempt, count) in self.count_children(&self.attempts_of(runs).await?).await? {
            let children =
                JobCount { count: count.min(MAX_CHILDREN), is_cut: count >= MAX_CHILDREN };
            glances
                .entry(job)
                .or_default()
                .children
                .extend((count > 0).then_some((attempt, children)));
        }
        Ok(glances)
    }

    async fn attempts_of(
        &self,
        runs: &[Execution],
    ) -> Result<Vec<(ExecutionId, JobId)>, StoreError> {
        let mut attempts = BTreeSet::from_iter(runs.iter().map(|run| (run.id, run.job_id)));
        let earlier =
            sql("SELECT id, external_id FROM trax.metadata WHERE external_id = ANY($1) LIMIT $2");
        let earlier = earlier
            .bind_all(runs.iter().filter(|run| run.attempt > 1).map(|run| run.job_id))
            .bind(MAX_EARLIER_ATTEMPTS);
        attempts.extend(
            self.fetch_as(Workload::Lookup, earlier, |row| {
                Ok((row.take("id")?, row.take("external_id")?))
            })
            .await?,
        );
        Ok(attempts.into_iter().collect())
    }

    async fn count_children(
        &self,
        attempts: &[(ExecutionId, JobId)],
    ) -> Result<Vec<(JobId, ExecutionId, u64)>, StoreError> {
        let [queued, finished] = ["work_queue", "metadata"]
            .map(|table| format!("(SELECT count(*) FROM (SELECT 1 FROM trax.{table} WHERE parent_id = o.parent LIMIT $1) AS c)"));
        let statement = sql(format!(
            "SELECT o.job, o.parent, {queued} + {finished} AS count FROM {{given}} AS o ORDER BY o.parent"
        ));
        let rows =
            Rows::of(attempts).column("parent", |(id, _)| *id).column("job", |(_, job)| *job);
        let read = |row: &mut Row| Ok((row.take("job")?, row.take("parent")?, row.take("count")?));
        self.fetch_as(Workload::Lookup, statement.bind(MAX_CHILDREN).given(rows), read).await
    }

    /// The text, and the same behind each prefix that recent tags have: `1234` may mean `order:1234`.
    pub async fn spellings(&self, text: &str) -> Result<Vec<String>, StoreError> {
        let recent =
            sql("SELECT tag FROM trax.tag ORDER BY execution DESC LIMIT $1").bind(SAMPLED_TAGS);
        let recent: Vec<String> =
            self.fetch_as(Workload::Lookup, recent, |row| row.take("tag")).await?;
        let prefixes = recent
            .iter()
            .filter_map(|tag| tag.get(..=tag.find([':', '/', '=', '#', '-', '_', ' '])?));
        let prefixes = BTreeSet::from_iter(prefixes.chain([""]));
        Ok(prefixes
            .into_iter()
            .take(MAX_PREFIXES)
            .map(|prefix| format!("{prefix}{}", bounded(text, 1000)))
            .collect())
    }

    /// Those of these tags that any execution has.
    pub async fn tags_in_use(&self, tags: &[String]) -> Result<Vec<String>, StoreError> {
        let statement = sql(
            "SELECT name FROM {given} AS o WHERE (SELECT 1 FROM trax.tag WHERE tag = o.name LIMIT 1) IS NOT NULL",
        );
        let rows = Rows::of(tags).column("name", String::as_str);
        self.fetch_as(Workload::Lookup, statement.given(rows), |row| row.take("name")).await
    }

    /// The jobs of these trains that last took any of these unique keys.
    pub async fn jobs_by_key(
        &self,
        trains: &[&str],
        keys: &[String],
    ) -> Result<Vec<JobId>, StoreError> {
        let is_text = |name: &&str| !name.contains('\0');
        let statement = sql("
            SELECT external_id FROM trax.unique_key
            WHERE train = ANY($1) AND scope = '' AND key = ANY($2) AND external_id IS NOT NULL LIMIT 20");
        let statement = statement
            .bind_all(trains.iter().copied().filter(is_text))
            .bind_all(keys.iter().map(String::as_str).filter(is_text));
        self.fetch_as(Workload::Lookup, statement, |row| row.take("external_id")).await
    }
}
