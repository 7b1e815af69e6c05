//! What became of the jobs that callers wait for.

use std::collections::{HashMap, HashSet};

use crate::error::StoreError;
use crate::error::failure::Failure;
use crate::model::ids::{Job, JobId};
use crate::records::execution::TrainState;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};
use crate::store::queue::finish::read_failure;

/// A job's latest attempt.
#[derive(Clone, Debug)]
pub struct LatestAttempt {
    pub job: Job,
    pub train: String,
    pub state: TrainState,
    pub output: Option<String>,
    pub output_omitted: Option<String>,
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug)]
pub enum JobResult {
    Unknown,
    Unfinished,
    Finished(Box<LatestAttempt>),
}

impl dyn Store {
    pub async fn job_results(&self, jobs: &[JobId]) -> Result<Vec<JobResult>, StoreError> {
        let queued = sql("SELECT external_id FROM trax.work_queue WHERE external_id = ANY($1)")
            .bind_all(jobs.iter().copied());
        let queued: HashSet<JobId> = self
            .fetch_as(Workload::Queue, queued, |row| row.take("external_id"))
            .await?
            .into_iter()
            .collect();
        let mut latest = self
            .latest_attempts(jobs.iter().copied().filter(|job| !queued.contains(job)).collect())
            .await?;
        latest.sort_unstable_by_key(|attempt| attempt.job.execution_id);
        let latest: HashMap<_, _> =
            latest.into_iter().map(|attempt| (attempt.job.id, attempt)).collect();
        let result = |job| match latest.get(job) {
            Some(attempt) if attempt.state.is_finished() => {
                JobResult::Finished(Box::new(attempt.clone()))
            }
            None if !queued.contains(job) => JobResult::Unknown,
            _ => JobResult::Unfinished,
        };
        Ok(jobs.iter().map(result).collect())
    }

    /// It reads the queue too, in case a job has just been requeued.
    async fn latest_attempts(&self, jobs: Vec<JobId>) -> Result<Vec<LatestAttempt>, StoreError> {
        if jobs.is_empty() {
            return Ok(Vec::new());
        }
        let statement = sql("
            SELECT id, external_id, train, state, output, output_omitted, failure_kind, failure_junction, failure_reason, failure_detail
            FROM trax.execution WHERE external_id = ANY($1)");
        let read = |row: &mut Row| {
            Ok(LatestAttempt {
                job: Job::new(row.take("external_id")?, row.take("id")?),
                train: row.take("train")?,
                state: row.take_variant("state")?,
                output: row.take("output")?,
                output_omitted: row.take("output_omitted")?,
                failure: read_failure(row)?,
            })
        };
        self.fetch_as(Workload::Queue, statement.bind_all(jobs), read).await
    }
}
