//! The record of a job that gave up.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::model::ids::{DeadLetterId, ExecutionId, JobId, ManifestId};

/// What has been done about a dead letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DeadLetterStatus {
    /// Nothing yet.
    AwaitingIntervention,
    /// Its job was queued again.
    Retried,
    /// Someone closed it without a retry.
    Acknowledged,
}

impl DeadLetterStatus {
    /// Its name in the database and in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::AwaitingIntervention => "awaiting_intervention",
            Self::Retried => "retried",
            Self::Acknowledged => "acknowledged",
        }
    }
}

/// A queued job that ran out of attempts or failed permanently.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DeadLetter {
    /// Its id.
    pub id: DeadLetterId,
    /// The job.
    pub job_id: JobId,
    /// The job's last attempt, whose record has the failure in full.
    pub execution_id: ExecutionId,
    /// The manifest that the job was scheduled by.
    pub manifest_id: Option<ManifestId>,
    /// The train's name.
    pub train: String,
    /// The job's tags, in alphabetical order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// How many attempts the job has had.
    pub attempts: u32,
    /// The start of the last failure's message.
    pub reason: String,
    /// Whether that failure was [`internal`](crate::Failure::is_internal), or its record is gone.
    pub is_internal: bool,
    /// What has been done about it.
    pub status: DeadLetterStatus,
    /// When the job gave up.
    pub created_at: DateTime<Utc>,
    /// When it was requeued or acknowledged.
    pub resolved_at: Option<DateTime<Utc>>,
    /// The note that it was acknowledged with.
    pub resolution_note: Option<String>,
    /// The id of the principal who requeued or acknowledged it.
    pub resolved_by: Option<String>,
    /// The attempt that requeueing it made.
    pub retry_execution_id: Option<ExecutionId>,
}

impl DeadLetter {
    /// Its reason, unless that [`is_internal`](Self::is_internal).
    pub fn public_reason(&self) -> &str {
        if self.is_internal { crate::error::failure::MASKED } else { &self.reason }
    }
}

/// Which dead letters to list. They come newest first.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DeadLetterFilter {
    pub(crate) status: Option<DeadLetterStatus>,
    pub(crate) train: Option<String>,
    pub(crate) job: Option<JobId>,
    pub(crate) tag: Option<String>,
    pub(crate) manifest: Option<ManifestId>,
    pub(crate) reason_text: Option<String>,
    pub(crate) before: Option<DeadLetterId>,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
}

impl DeadLetterFilter {
    /// All dead letters, resolved ones too.
    pub fn new() -> Self {
        Self::default()
    }

    /// Those awaiting intervention.
    pub fn open() -> Self {
        Self::new().status(DeadLetterStatus::AwaitingIntervention)
    }

    /// Only those with this status.
    pub fn status(mut self, status: DeadLetterStatus) -> Self {
        self.status = Some(status);
        self
    }

    /// Only those of the train with this name.
    pub fn train(mut self, name: impl Into<String>) -> Self {
        self.train = Some(name.into());
        self
    }

    /// Only those of this job.
    pub fn job(mut self, job: JobId) -> Self {
        self.job = Some(job);
        self
    }

    /// Only those whose reason has this text, in any ASCII case.
    pub fn reason_containing(mut self, text: impl Into<String>) -> Self {
        self.reason_text = Some(text.into());
        self
    }

    /// Only those of this manifest.
    pub fn manifest(mut self, manifest: ManifestId) -> Self {
        self.manifest = Some(manifest);
        self
    }

    /// Only those of jobs with this tag. A resolved one is found only as long as its last attempt is kept.
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.tag = Some(tag.into());
        self
    }

    /// Only those older than this one. Give the last id of a page to get the next page.
    pub fn before(mut self, id: DeadLetterId) -> Self {
        self.before = Some(id);
        self
    }

    /// Passes over this many first. It reads them all, so deep pages are better reached with [`before`](Self::before).
    pub fn skip(mut self, count: usize) -> Self {
        self.skip = count;
        self
    }

    /// How many to return: 100 by default, 1,000 at most.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }
}
