//! A job on its way into the queue.

use std::sync::Arc;
use std::time::Duration;

use crate::chain::gateway::Due;
use crate::model::claim::Holder;
use crate::model::ids::{BatchId, ExecutionId, JobId};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UniqueKey {
    pub train: &'static str,
    /// Empty, or whose idempotency key it is.
    pub scope: String,
    pub key: String,
    /// How long it is held even if its job has finished.
    pub period: Duration,
}

impl UniqueKey {
    /// What tells it from the other keys of its train.
    pub(crate) fn identity(&self) -> (String, String) {
        (self.scope.clone(), self.key.clone())
    }
}

/// The jobs of one call, which are of one train.
pub struct Submission {
    pub jobs: Vec<NewJob>,
    pub debounces: bool,
    pub batch: Option<NewBatch>,
}

pub struct NewBatch {
    pub train: &'static str,
    pub follow_up: Option<NewJob>,
}

impl Submission {
    /// Whether one insert stores it.
    pub fn is_plain(&self) -> bool {
        self.batch.is_none() && self.jobs.iter().all(|job| job.keys.is_empty())
    }
}

#[derive(Clone, Debug)]
pub struct NewJob {
    pub id: JobId,
    pub train: &'static str,
    /// Always there for a queued job. A direct run has it only if it is to be saved.
    pub input: Option<String>,
    pub priority: i16,
    pub is_exempt: bool,
    pub due: Due,
    pub max_attempts: u32,
    pub parent: Option<ExecutionId>,
    pub principal: Option<Arc<str>>,
    /// A direct run is born claimed.
    pub holder: Option<Holder>,
    pub limit_key: Option<String>,
    /// An idempotency key comes first.
    pub keys: Vec<UniqueKey>,
    pub extras: Option<Arc<str>>,
    pub batch: Option<BatchId>,
    pub is_follow_up: bool,
}

impl NewJob {
    /// Due now, with one attempt and nothing else.
    pub fn of(train: &'static str) -> Self {
        Self {
            id: JobId::generate(),
            train,
            input: None,
            priority: 0,
            is_exempt: false,
            due: Due::NOW,
            max_attempts: 1,
            parent: None,
            principal: None,
            holder: None,
            limit_key: None,
            keys: Vec::new(),
            extras: None,
            batch: None,
            is_follow_up: false,
        }
    }

    pub fn size(&self) -> usize {
        self.input.as_ref().map_or(0, String::len)
            + self.principal.as_ref().map_or(0, |json| json.len())
    }
}
