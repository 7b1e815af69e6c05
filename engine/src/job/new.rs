//! A job on its way into the queue.

use std::sync::Arc;
use std::time::Duration;

use crate::chain::gateway::Due;
use crate::model::claim::Holder;
use crate::model::ids::{ExecutionId, JobId};

/// A unique key or an idempotency key. One job at a time holds it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UniqueKey {
    /// The train's name. Keys of different trains never collide.
    pub train: &'static str,
    /// Empty for a unique key. For an idempotency key, it says whose key this is.
    pub scope: String,
    /// The text that the caller or the train chose: 1 to 255 bytes.
    pub key: String,
    /// How long after queueing the key stays held, even if its job has finished.
    pub period: Duration,
}

impl UniqueKey {
    /// The scope and the text, which tell this key from the other keys of its train.
    pub(crate) fn identity(&self) -> (String, String) {
        (self.scope.clone(), self.key.clone())
    }
}

/// The jobs that one call queues. They all belong to one train.
pub struct Submission {
    /// One job for each input, in the caller's order.
    pub jobs: Vec<NewJob>,
    /// Whether a job replaces the input and the time of an unstarted job that holds its unique key.
    pub debounces: bool,
    /// `Some` if the jobs are to be counted as a batch.
    pub batch: Option<NewBatch>,
}

/// A batch that is about to be stored with its jobs.
pub struct NewBatch {
    /// The name of the train of the batch's jobs.
    pub train: &'static str,
    /// The job to run once, after every job of the batch has ended.
    pub follow_up: Option<NewJob>,
}

impl Submission {
    /// Whether a single insert can store the jobs, because there is no batch and no unique key.
    pub fn is_plain(&self) -> bool {
        self.batch.is_none() && self.jobs.iter().all(|job| job.keys.is_empty())
    }
}

/// A row that is about to be inserted into the queue, for a queued job or a direct run.
#[derive(Clone, Debug)]
pub struct NewJob {
    /// Chosen before the insert, and shared by all attempts of the job.
    pub id: JobId,
    /// The train's name, by which workers claim the job.
    pub train: &'static str,
    /// The input as JSON. A queued job always has it, and a direct run only if it is to be saved.
    pub input: Option<String>,
    /// From 0 to 31. Higher runs first.
    pub priority: i16,
    /// Whether the job is exempt from the cluster's `max_active_jobs`.
    pub is_exempt: bool,
    /// The earliest time at which the job may start.
    pub due: Due,
    /// How many attempts the job has, the first included.
    pub max_attempts: u32,
    /// The execution whose junction ran or queued the job.
    pub parent: Option<ExecutionId>,
    /// On whose behalf the job runs, as JSON.
    pub principal: Option<Arc<str>>,
    /// `Some` for a direct run, which is inserted already claimed.
    pub holder: Option<Holder>,
    /// What the train's limits per key count the job under.
    pub limit_key: Option<String>,
    /// The keys that the job takes. An idempotency key comes before a unique key.
    pub keys: Vec<UniqueKey>,
    /// The result of [`JobExtras::to_json`](super::JobExtras::to_json), which the jobs of one call share unless they have tags of their own.
    pub extras: Option<Arc<str>>,
    /// Whether the job is a batch's follow-up, and so is held until that batch finishes.
    pub is_follow_up: bool,
}

impl NewJob {
    /// A job with a new id that is due now, has one attempt, and has nothing else set.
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
            is_follow_up: false,
        }
    }

    /// The bytes of the input, the principal and the extras, by which large inserts are split.
    pub fn size(&self) -> usize {
        self.input.as_ref().map_or(0, String::len)
            + self.principal.iter().chain(&self.extras).map(|json| json.len()).sum::<usize>()
    }
}
