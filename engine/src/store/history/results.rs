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
    /// The ids of the job and of this attempt.
    pub job: Job,
    /// The train's name, so that a caller can check that the job is of the train it expects.
    pub train: String,
    /// How the attempt ended.
    pub state: TrainState,
    /// The output as JSON text, if the run completed and its output was saved.
    pub output: Option<String>,
    /// Why an output that should have been saved was not.
    pub output_omitted: Option<String>,
    /// Why the attempt failed. `None` if it did not.
    pub failure: Option<Failure>,
}

/// How far a job has got, for a caller who waits for it.
#[derive(Clone, Debug)]
pub enum JobResult {
    /// Neither the queue nor the history has the job: it was never committed, or its records were deleted.
    Unknown,
    /// The job is waiting or running, perhaps as a retry.
    Unfinished,
    /// The job has left the queue, and this was its last attempt.
    Finished(Box<LatestAttempt>),
}

impl dyn Store {
    /// One result for each of `jobs`, in the same order.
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

    /// Every attempt of these jobs. It reads the queue as well as the history, in case a job has just been requeued.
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
