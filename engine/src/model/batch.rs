//! Jobs that were queued as one.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::ids::{BatchId, JobId};

/// A batch, and how far it has got.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Batch {
    /// Its id.
    pub id: BatchId,
    /// The name of its jobs' train.
    pub train: String,
    /// How many jobs it has.
    pub total: u64,
    /// How many have completed.
    pub completed: u64,
    /// How many have become dead letters.
    pub failed: u64,
    /// How many were cancelled.
    pub cancelled: u64,
    /// The job that runs once, after every job of the batch has ended.
    pub follow_up: Option<JobId>,
    /// When it was queued.
    pub created_at: DateTime<Utc>,
    /// When its last job had ended.
    pub finished_at: Option<DateTime<Utc>>,
}

impl Batch {
    /// How many jobs have not ended.
    pub fn pending(&self) -> u64 {
        self.total.saturating_sub(self.completed + self.failed + self.cancelled)
    }
}
