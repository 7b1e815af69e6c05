//! The result of a direct run, for a caller who wants its ids.

use super::ids::{ExecutionId, Job, JobId};

/// The output of a direct run, with the ids of its record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Completed<O> {
    /// What the train returned.
    pub output: O,
    /// The id of the run's job.
    pub job_id: JobId,
    /// The id of the run's execution record.
    pub execution_id: ExecutionId,
}

impl<O> Completed<O> {
    /// Pairs an output with the ids of the run that produced it.
    #[doc(hidden)]
    pub fn new(job: Job, output: O) -> Self {
        Self { output, job_id: job.id, execution_id: job.execution_id }
    }

    /// Converts the output, and keeps the ids.
    #[doc(hidden)]
    pub fn try_map<P, E>(self, map: impl FnOnce(O) -> Result<P, E>) -> Result<Completed<P>, E> {
        Ok(Completed {
            output: map(self.output)?,
            job_id: self.job_id,
            execution_id: self.execution_id,
        })
    }
}
