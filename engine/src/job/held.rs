//! A job that a node has claimed.

use std::sync::Arc;
use std::time::Duration;

use super::extras::JobExtras;
use crate::model::claim::Claim;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};

#[derive(Clone, Debug)]
pub struct HeldJob {
    pub claim: Claim,
    pub id: JobId,
    pub train: String,
    pub input: Option<String>,
    /// Its group's priority and its own, as one number.
    pub rank: i32,
    pub attempt: u32,
    /// The attempts that it has spent of `max_attempts`. A requeue starts this again, but not `attempt`.
    pub failures: u32,
    pub max_attempts: u32,
    pub losses: u32,
    pub is_direct: bool,
    pub cancel_requested: bool,
    pub parent: Option<ExecutionId>,
    pub manifest: Option<ManifestId>,
    /// Its manifest's.
    pub timeout: Option<Duration>,
    pub principal: Option<String>,
    pub checkpoints: Option<String>,
    pub extras: Option<Arc<JobExtras>>,
    pub watchers: Watchers,
    /// How long it had been due when it was claimed.
    pub waited: Duration,
    /// Its train has been paused or limited since it was admitted, so it must go back.
    pub needs_readmission: bool,
}

/// A job's position among those that are ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueuePosition {
    pub rank: i32,
    pub execution: ExecutionId,
}

/// What has to be told when a job ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watchers {
    pub manifest: bool,
    /// Its train's limits.
    pub limit: bool,
    pub batch: bool,
    /// A caller who waits for its output.
    pub caller: bool,
}

impl HeldJob {
    pub fn position(&self) -> QueuePosition {
        QueuePosition { rank: self.rank, execution: self.claim.execution }
    }

    /// After this many lost nodes a job may be what kills them. A node then holds one such job at
    /// a time, so that the next loss can be blamed on it.
    pub const SUSPECT_AFTER: u32 = 2;

    pub fn direct(claim: Claim, id: JobId, train: &str, parent: Option<ExecutionId>) -> Self {
        Self {
            claim,
            id,
            train: train.to_owned(),
            input: None,
            rank: 0,
            attempt: 1,
            failures: 0,
            max_attempts: 1,
            losses: 0,
            is_direct: true,
            cancel_requested: false,
            parent,
            manifest: None,
            timeout: None,
            principal: None,
            checkpoints: None,
            extras: None,
            watchers: Watchers::default(),
            waited: Duration::ZERO,
            needs_readmission: false,
        }
    }

    pub fn job(&self) -> Job {
        Job::new(self.id, self.claim.execution)
    }

    pub fn is_suspect(&self) -> bool {
        self.losses >= Self::SUSPECT_AFTER
    }
}
