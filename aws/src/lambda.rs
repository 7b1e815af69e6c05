//! Invokes a function.

use std::time::Duration;

use aws_sdk_lambda::Client;
use aws_sdk_lambda::primitives::Blob;
use aws_sdk_lambda::types::InvocationType;
use serde::Serialize;
use serde_json::Value;
use tokio::time::timeout;
use trax_actors::{
    RemoteJobRequest, RemoteJobResponse, RemoteRunRequest, RemoteRunResponse, RunnerError,
    Submitter,
};
use trax_engine::__internal::text::bounded;
use trax_engine::BoxError;

use crate::envelope::MAX_PAYLOAD_BYTES;

/// A function runs for at most 15 minutes, and the SDK would wait for ever on a dead connection.
const PATIENCE: Duration = Duration::from_secs(16 * 60);

/// A [`Submitter`] that invokes a Lambda [`Function`](crate::Function). It needs `lambda:InvokeFunction`.
#[derive(Clone, Debug)]
#[must_use]
pub struct LambdaRunner {
    client: Client,
    function: String,
    waits_for_jobs: bool,
}

impl LambdaRunner {
    /// The function with this name or ARN, which may end in a version or an alias.
    pub fn new(client: Client, function: impl Into<String>) -> Self {
        Self { client, function: function.into(), waits_for_jobs: false }
    }

    /// Invokes it synchronously for queued jobs too. A function that cannot start is then noticed at
    /// once and with its error, rather than after the delivery timeout.
    pub fn wait_for_jobs(self) -> Self {
        Self { waits_for_jobs: true, ..self }
    }

    async fn invoke(
        &self,
        kind: InvocationType,
        event: &impl Serialize,
    ) -> Result<Vec<u8>, BoxError> {
        let payload = serde_json::to_vec(event)?;
        if payload.len() > MAX_PAYLOAD_BYTES {
            return Err(
                format!("the request is over Lambda's limit of {MAX_PAYLOAD_BYTES} bytes").into()
            );
        }
        let invocation = self
            .client
            .invoke()
            .function_name(&self.function)
            .invocation_type(kind)
            .payload(Blob::new(payload));
        let output =
            timeout(PATIENCE, invocation.send()).await.map_err(|_| "Lambda gave no answer")?;
        let output = output.map_err(|error| match error.as_service_error() {
            Some(refusal) if refusal.is_too_many_requests_exception() => RunnerError::Busy.into(),
            _ => BoxError::from(error),
        })?;
        let payload = output.payload.map(Blob::into_inner).unwrap_or_default();
        // Lambda answers 200 when the function has failed, and says so only in this header.
        match output.function_error {
            Some(_) => Err(format!("the function failed: {}", details(&payload)).into()),
            None => Ok(payload),
        }
    }
}

impl Submitter for LambdaRunner {
    async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
        if !self.waits_for_jobs {
            return self.invoke(InvocationType::Event, job).await.map(drop);
        }
        match serde_json::from_slice(&self.invoke(InvocationType::RequestResponse, job).await?)? {
            RemoteJobResponse { is_error: true, error_message, .. } => {
                Err(error_message.unwrap_or_default().into())
            }
            _ => Ok(()),
        }
    }

    async fn run(&self, request: &RemoteRunRequest) -> Result<RemoteRunResponse, BoxError> {
        Ok(serde_json::from_slice(&self.invoke(InvocationType::RequestResponse, request).await?)?)
    }
}

fn details(payload: &[u8]) -> String {
    let error: Value = serde_json::from_slice(payload).unwrap_or_default();
    let known: Vec<_> =
        ["errorType", "errorMessage"].into_iter().filter_map(|name| error[name].as_str()).collect();
    let trace = error["stackTrace"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let text = if known.is_empty() {
        String::from_utf8_lossy(payload).into_owned()
    } else {
        known.join(": ")
    };
    bounded(trace.fold(text, |text, frame| text + "\n" + frame), 8192)
}
