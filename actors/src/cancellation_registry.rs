//! Knows the runs of this process, and stops them on request from any process.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use actix::prelude::*;
use dashmap::DashMap;
use parking_lot::Mutex;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::Wakeup;
use trax_engine::{ExecutionId, NodeId};

use crate::shared::Shared;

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

/// The runs in this process. They enter and leave it themselves, which saves two messages a run.
#[derive(Default)]
pub(crate) struct ActiveRuns {
    runs: DashMap<Claim, Recipient<Stop>>,
    /// Kept for jobs that are claimed and have yet to start.
    cancelled: Mutex<HashSet<ExecutionId>>,
    shutting_down: AtomicBool,
}

impl ActiveRuns {
    /// Also says if the run should not begin at all.
    pub(crate) fn enter(
        self: &Arc<Self>,
        claim: Claim,
        run: Recipient<Stop>,
    ) -> (ActiveRun, Option<Stop>) {
        self.runs.insert(claim, run);
        let stop = if self.cancelled.lock().contains(&claim.execution) {
            Some(Stop::Cancelled)
        } else {
            self.shutting_down.load(Ordering::Relaxed).then_some(Stop::Shutdown)
        };
        (ActiveRun { active_runs: Arc::clone(self), claim }, stop)
    }

    fn stop(&self, why: Stop, chosen: impl Fn(&Claim) -> bool) {
        self.runs.iter().filter(|run| chosen(run.key())).for_each(|run| run.value().do_send(why));
    }
}

/// A run's place on the [`ActiveRuns`].
pub(crate) struct ActiveRun {
    active_runs: Arc<ActiveRuns>,
    claim: Claim,
}

impl Drop for ActiveRun {
    fn drop(&mut self) {
        self.active_runs.runs.remove(&self.claim);
    }
}

pub(crate) struct CancellationRegistry {
    pub(crate) shared: Arc<Shared>,
    pub(crate) active_runs: Arc<ActiveRuns>,
}

impl Actor for CancellationRegistry {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.look(ctx);
    }
}

impl Supervised for CancellationRegistry {}

impl CancellationRegistry {
    /// A wake-up carries nothing, so the database says what to cancel. That makes polling enough.
    fn look(&mut self, ctx: &mut Context<Self>) {
        let shared = Arc::clone(&self.shared);
        let requests = async move {
            shared.tuning.wait(Wakeup::Cancel, None).await;
            if shared.runs.is_empty() {
                return Ok(Vec::new());
            }
            shared.store.cancellations(shared.lease.node()).await
        };
        ctx.spawn(requests.into_actor(self).map(|requests, registry, ctx| {
            match requests {
                Ok(executions) => registry.cancel(executions.into_iter().collect()),
                Err(error) => tracing::debug!(%error, "cannot look for cancellations"),
            }
            registry.look(ctx);
        }));
    }

    fn cancel(&self, executions: HashSet<ExecutionId>) {
        if !executions.is_empty() {
            self.active_runs.stop(Stop::Cancelled, |claim| executions.contains(&claim.execution));
        }
        *self.active_runs.cancelled.lock() = executions;
    }
}

/// The node's jobs have gone to others.
pub(crate) struct NodeLost(pub(crate) NodeId);

impl Message for NodeLost {
    type Result = ();
}

impl Handler<NodeLost> for CancellationRegistry {
    type Result = ();

    fn handle(&mut self, NodeLost(node): NodeLost, _: &mut Context<Self>) {
        self.active_runs.stop(Stop::NodeLost, |claim| claim.holder.node == node);
    }
}

/// A shutdown has waited long enough.
pub(crate) struct StopAll;

impl Message for StopAll {
    type Result = ();
}

impl Handler<StopAll> for CancellationRegistry {
    type Result = ();

    fn handle(&mut self, _: StopAll, _: &mut Context<Self>) {
        self.active_runs.shutting_down.store(true, Ordering::Relaxed);
        self.active_runs.stop(Stop::Shutdown, |_| true);
    }
}
