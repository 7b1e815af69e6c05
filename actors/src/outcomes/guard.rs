//! Makes sure that every job which this process has claimed is settled, even if its holder dies.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use actix::{Message, Recipient};
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;
use trax_engine::__internal::job::HeldJob;
use trax_engine::Context;

use super::write_clock::WriteClock;
use crate::node::lease::Ticket;

/// A claimed job. Whoever holds it must have it recorded or given back, and then call [`settle`](Self::settle).
///
/// If it is dropped before that, as when an actor dies, the manifest manager takes the job over.
pub(crate) struct JobGuard {
    pub(crate) job: HeldJob,
    /// Set once a run of it has begun.
    pub(crate) context: Option<Context>,
    pub(crate) checkpoint_writes: WriteClock,
    is_settled: AtomicBool,
    hold: Hold,
    manager: Arc<Recipient<RunLost>>,
}

/// While this lives, the job is not taken for a stray, and a shutdown waits for it.
#[derive(Clone)]
pub(crate) struct Hold {
    _ticket: Arc<Ticket>,
    _tracked: TaskTrackerToken,
}

impl JobGuard {
    /// Settles it ahead of a write that is sure to be made. Keep the result until that write has ended.
    pub(crate) fn hand_over(&self) -> Hold {
        self.settle();
        self.hold.clone()
    }

    pub(crate) fn settle(&self) {
        self.is_settled.store(true, Relaxed);
    }
}

impl Deref for JobGuard {
    type Target = HeldJob;

    fn deref(&self) -> &HeldJob {
        &self.job
    }
}

impl Drop for JobGuard {
    fn drop(&mut self) {
        if !*self.is_settled.get_mut() {
            let (job, context) = (self.job.clone(), self.context.take());
            self.manager.do_send(RunLost { job, context, _hold: self.hold.clone() });
        }
    }
}

/// Nobody will report this job. If its code had started, that has now ended.
pub(crate) struct RunLost {
    pub(crate) job: HeldJob,
    /// `None` if no run of it had begun.
    pub(crate) context: Option<Context>,
    _hold: Hold,
}

impl Message for RunLost {
    type Result = ();
}

/// Puts guards on jobs.
#[derive(Clone)]
pub(crate) struct JobGuards {
    /// A shutdown waits for every guard.
    runs: TaskTracker,
    manager: Arc<Recipient<RunLost>>,
}

impl JobGuards {
    pub(crate) fn new(runs: TaskTracker, manager: Recipient<RunLost>) -> Self {
        Self { runs, manager: Arc::new(manager) }
    }

    pub(crate) fn guard(&self, job: HeldJob, ticket: &Arc<Ticket>) -> JobGuard {
        JobGuard {
            job,
            context: None,
            checkpoint_writes: WriteClock::default(),
            is_settled: AtomicBool::new(false),
            hold: Hold { _ticket: Arc::clone(ticket), _tracked: self.runs.token() },
            manager: Arc::clone(&self.manager),
        }
    }
}

/// While this lives, a run waits for the database: its timeout stands still, and its outcome waits.
pub(crate) struct StoreWait(Arc<JobGuard>);

impl StoreWait {
    pub(crate) fn begin(job: &Arc<JobGuard>) -> Self {
        job.checkpoint_writes.start();
        Self(Arc::clone(job))
    }
}

impl Drop for StoreWait {
    fn drop(&mut self) {
        self.0.checkpoint_writes.stop();
    }
}
