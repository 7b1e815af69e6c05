//! The runs in this process, and how to tell each to stop.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use actix::{Message, Recipient};
use dashmap::DashMap;
use parking_lot::Mutex;
use trax_engine::__internal::job::Claim;

/// Why a run is told to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Cancelled,
    TimedOut,
    Shutdown,
    NodeLost,
}

impl Message for Stop {
    type Result = ();
}

/// Runs enter and leave this map themselves, which saves two messages for each.
#[derive(Default)]
pub(crate) struct ActiveRuns {
    runs: DashMap<Claim, Recipient<Stop>>,
    /// What this node was last asked to cancel. Some of it may be claimed and not yet started.
    cancelled: Mutex<HashSet<Claim>>,
    is_shutting_down: AtomicBool,
}

impl ActiveRuns {
    /// Also says if the run should not begin at all.
    pub(crate) fn enter(
        self: &Arc<Self>,
        claim: Claim,
        run: Recipient<Stop>,
    ) -> (ActiveRun, Option<Stop>) {
        self.runs.insert(claim, run);
        let stop = if self.cancelled.lock().contains(&claim) {
            Some(Stop::Cancelled)
        } else {
            self.is_shutting_down.load(Relaxed).then_some(Stop::Shutdown)
        };
        (ActiveRun { runs: Arc::clone(self), claim }, stop)
    }

    pub(super) fn cancel(&self, claims: HashSet<Claim>) {
        if !claims.is_empty() {
            self.stop(Stop::Cancelled, |claim| claims.contains(claim));
        }
        *self.cancelled.lock() = claims;
    }

    /// Runs that start later are stopped too.
    pub(super) fn shut_down(&self) {
        self.is_shutting_down.store(true, Relaxed);
        self.stop(Stop::Shutdown, |_| true);
    }

    pub(super) fn stop(&self, why: Stop, is_chosen: impl Fn(&Claim) -> bool) {
        self.runs
            .iter()
            .filter(|run| is_chosen(run.key()))
            .for_each(|run| run.value().do_send(why));
    }
}

/// One run's entry among the [`ActiveRuns`]. Dropping it removes the run.
pub(crate) struct ActiveRun {
    runs: Arc<ActiveRuns>,
    claim: Claim,
}

impl Drop for ActiveRun {
    fn drop(&mut self) {
        self.runs.runs.remove(&self.claim);
    }
}
