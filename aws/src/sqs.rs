//! Sends jobs through a queue.

use std::slice;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_sdk_sqs::Client;
use aws_sdk_sqs::error::DisplayErrorContext;
use aws_sdk_sqs::operation::send_message_batch::SendMessageBatchOutput;
use aws_sdk_sqs::types::SendMessageBatchRequestEntry;
use trax_actors::{RemoteJobRequest, Submitter};
use trax_engine::BoxError;

/// The most entries that SQS takes in one call. Each is under 2 KB, far from its limit on size.
const BATCH_SIZE: usize = 10;

/// A [`Submitter`] for an SQS queue that feeds a [`Function`](crate::Function). It needs
/// `sqs:SendMessage`, and takes no direct runs.
#[derive(Clone, Debug)]
pub struct SqsRunner {
    client: Client,
    queue_url: String,
}

impl SqsRunner {
    /// A standard queue or a FIFO one. Trax keeps order and limits itself, so the kind of queue makes no difference.
    pub fn new(client: Client, queue_url: impl Into<String>) -> Self {
        Self { client, queue_url: queue_url.into() }
    }

    async fn send(&self, jobs: &[RemoteJobRequest]) -> Result<SendMessageBatchOutput, BoxError> {
        let entries = jobs.iter().map(|job| self.entry(job)).collect::<Result<_, _>>()?;
        let sent = self
            .client
            .send_message_batch()
            .queue_url(&self.queue_url)
            .set_entries(Some(entries))
            .send()
            .await;
        Ok(sent.map_err(|error| DisplayErrorContext(error.into_service_error()).to_string())?)
    }

    fn entry(&self, job: &RemoteJobRequest) -> Result<SendMessageBatchRequestEntry, BoxError> {
        let id = job.execution_id.to_string();
        let mut entry = SendMessageBatchRequestEntry::builder()
            .id(&id)
            .message_body(serde_json::to_string(job)?);
        // A FIFO queue would drop a job that is sent again within five minutes.
        if self.queue_url.ends_with(".fifo") {
            let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_nanos();
            entry = entry.message_deduplication_id(format!("{id}-{now}")).message_group_id(id);
        }
        Ok(entry.build()?)
    }
}

impl Submitter for SqsRunner {
    async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
        self.submit_batch(slice::from_ref(job)).await.into_iter().collect()
    }

    fn batch_size(&self) -> usize {
        BATCH_SIZE
    }

    /// SQS answers 200 even if it has refused some of the entries.
    async fn submit_batch(&self, jobs: &[RemoteJobRequest]) -> Vec<Result<(), BoxError>> {
        let sent = self.send(jobs).await;
        let result = |job: &RemoteJobRequest| {
            let (sent, id) =
                (sent.as_ref().map_err(ToString::to_string)?, job.execution_id.to_string());
            match sent.failed.iter().find(|entry| entry.id == id) {
                Some(entry) => Err(format!(
                    "SQS refused it: {} {}",
                    entry.code,
                    entry.message().unwrap_or_default()
                )
                .into()),
                None => Ok(()),
            }
        };
        jobs.iter().map(result).collect()
    }
}
