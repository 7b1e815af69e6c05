//! What a train is told of another's dead letter.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ids::{ExecutionId, JobId};

/// A job has become a dead letter. It is the input of the train that [`on_dead_letter`](crate::TrainOptions::on_dead_letter) names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct GaveUp {
    /// The job, by which its dead letter and its input can be found.
    #[schemars(with = "String")]
    pub job_id: JobId,
    /// Its last attempt, whose record has the failure in full.
    #[schemars(with = "i64")]
    pub execution_id: ExecutionId,
    /// Its train's name.
    pub train: String,
    /// The start of the last failure's message.
    pub reason: String,
}

impl GaveUp {
    /// Makes one, to run a train in a test.
    pub fn new(job_id: JobId, execution_id: ExecutionId, train: &str, reason: &str) -> Self {
        Self { job_id, execution_id, train: train.to_owned(), reason: reason.to_owned() }
    }
}
