//! What a child run gets from the queued job that runs it: its idempotency keys, and a place for its checkpoints.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio_util::task::task_tracker::{TaskTracker, TaskTrackerToken};
use uuid::Uuid;

/// Beyond this many different children, a junction's further ones inherit nothing.
const MAX_CHILDREN: usize = 100_000;

/// The queued job that keeps the checkpoints of the runs below it.
pub(crate) trait Keeper: Send + Sync {
    fn kept(&self, name: &str) -> Option<Arc<str>>;

    /// A value that cannot be kept does not fail the child, which then only repeats that junction in a later attempt.
    fn keep(&self, name: String, json: String) -> BoxFuture<'_, ()>;
}

/// What makes a run the same one in every attempt of its job.
#[derive(Clone)]
pub struct Inheritance {
    /// Its idempotency keys are made from this.
    pub seed: Uuid,
    /// It is weak, since user code may keep a context for ever.
    pub(crate) keeper: Option<Weak<dyn Keeper>>,
}

impl From<Uuid> for Inheritance {
    /// For a run in another process, which cannot reach its job's checkpoints.
    fn from(seed: Uuid) -> Self {
        Self { seed, keeper: None }
    }
}

/// The child runs that a run, or one call of a junction, has begun.
#[derive(Default)]
pub(super) struct ChildRuns {
    tracker: OnceLock<TaskTracker>,
    /// How many there have been with each junction, train and input.
    counts: Mutex<BTreeMap<Uuid, u32>>,
}

impl ChildRuns {
    pub(super) fn hold(&self) -> TaskTrackerToken {
        self.tracker.get_or_init(TaskTracker::new).token()
    }

    /// `None` if there never was a child.
    pub(super) fn tracker(&self) -> Option<&TaskTracker> {
        self.tracker.get()
    }

    /// Children are told apart by what they are, and not by their order, which may differ from attempt to attempt.
    /// Only those that are alike are numbered.
    pub(super) fn next(&self, parent: &Inheritance, identity: &str) -> Option<Inheritance> {
        let kind = Uuid::new_v5(&parent.seed, identity.as_bytes());
        let mut counts = self.counts.lock();
        if counts.len() >= MAX_CHILDREN && !counts.contains_key(&kind) {
            return None;
        }
        let count = counts.entry(kind).or_default();
        *count += 1;
        Some(Inheritance {
            seed: Uuid::new_v5(&kind, &count.to_be_bytes()),
            keeper: parent.keeper.clone(),
        })
    }
}
