//! What passes between a dispatcher and a runner, as camelCase JSON. The two may be of different
//! versions, so fields may be added and none may change. Some keep the names that .NET Trax gave them.

use serde::{Deserialize, Serialize};
use trax_engine::{ExecutionId, Failure, JobId, Principal, TraceContext};

/// Asks a runner to take a queued job. The runner reads all else from the database, so an `input`
/// in the JSON is ignored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RemoteJobRequest {
    /// The attempt to run.
    #[serde(rename = "metadataId")]
    pub execution_id: ExecutionId,
    /// The train's name, for whoever reads the message on its way.
    #[serde(rename = "inputType", default, skip_serializing_if = "Option::is_none")]
    pub train: Option<String>,
    /// The job's trace, likewise.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceContext>,
}

impl RemoteJobRequest {
    /// The request for this attempt.
    pub fn new(execution_id: ExecutionId) -> Self {
        Self { execution_id, train: None, trace: None }
    }
}

/// What became of a request.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RemoteJobResponse {
    /// The attempt's record, if there is one.
    #[serde(rename = "metadataId")]
    pub execution_id: Option<ExecutionId>,
    /// Whether the train failed, was cancelled or could not start. A duplicate is no error.
    pub is_error: bool,
    /// Why.
    pub error_message: Option<String>,
    /// The Rust type of the train's error, or a word for another cause.
    #[serde(rename = "exceptionType")]
    pub error_type: Option<String>,
    /// The error's backtrace, if it has one.
    #[serde(rename = "stackTrace")]
    pub backtrace: Option<String>,
}

/// Asks a runner to run a train now.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RemoteRunRequest {
    /// The train's name.
    #[serde(rename = "trainName")]
    pub train: String,
    /// Its input, as JSON text.
    pub input_json: String,
    /// The trace that the run is part of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceContext>,
    /// Only a runner that trusts its callers takes this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) on_behalf_of: Option<Delegation>,
}

/// What the process that was asked for a run knows of it.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Delegation {
    pub(crate) principal: Option<Principal>,
    /// Chosen by the sender, so that it can cancel the run and a repeat is recognized.
    #[serde(rename = "externalId")]
    pub(crate) job_id: Option<JobId>,
    pub(crate) parent_id: Option<ExecutionId>,
    pub(crate) depth: u16,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) tags: Vec<String>,
    /// For a child of a queued job: what its idempotency keys are made from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) key_seed: Option<uuid::Uuid>,
}

impl RemoteRunRequest {
    /// The request for this train.
    pub fn new(train: impl Into<String>, input_json: impl Into<String>) -> Self {
        Self { train: train.into(), input_json: input_json.into(), trace: None, on_behalf_of: None }
    }
}

/// The input may be sensitive.
impl std::fmt::Debug for RemoteRunRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RemoteRunRequest").field("train", &self.train).finish_non_exhaustive()
    }
}

/// What became of a direct run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RemoteRunResponse {
    /// Its record, and whether it failed.
    #[serde(flatten)]
    pub status: RemoteJobResponse,
    /// The id of the run's job.
    #[serde(rename = "externalId")]
    pub job_id: Option<JobId>,
    /// Its output, as JSON text.
    pub output_json: Option<String>,
    /// The Rust type of that.
    pub output_type: Option<String>,
    /// The junction that it failed in.
    pub failure_junction: Option<String>,
    /// All the details of a failure.
    pub failure: Option<Failure>,
}

/// The `exceptionType` of a run that was cancelled.
pub(crate) const CANCELLED: &str = "Cancelled";

impl RemoteJobResponse {
    pub(crate) fn done(execution: ExecutionId) -> Self {
        Self { execution_id: Some(execution), ..Self::default() }
    }

    pub(crate) fn error(
        execution: Option<ExecutionId>,
        kind: &str,
        message: impl ToString,
    ) -> Self {
        Self {
            execution_id: execution,
            is_error: true,
            error_message: Some(message.to_string()),
            error_type: Some(kind.to_owned()),
            backtrace: None,
        }
    }

    pub(crate) fn failed(execution: ExecutionId, failure: &Failure) -> Self {
        let kind = failure.error_type.clone().unwrap_or_else(|| format!("{:?}", failure.kind));
        Self {
            backtrace: failure.backtrace.clone(),
            ..Self::error(Some(execution), &kind, &failure.message)
        }
    }
}
