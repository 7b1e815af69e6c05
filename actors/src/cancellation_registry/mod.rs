//! Knows the runs of this process, and stops them on request from any process.

pub(crate) mod active_runs;

use std::sync::Arc;

use actix::prelude::*;
use trax_engine::__internal::job::Claim;
use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::HealthReason;

use self::active_runs::{ActiveRuns, Stop};
use crate::node::heartbeat::LeaseLost;
use crate::node::lease::Lease;
use crate::node::polling::Poller;
use crate::runtime::health::ReportHealth;
use crate::runtime::rounds::{Rounds, contained};
use crate::runtime::shutdown::Shutdown;

pub(crate) struct CancellationRegistry {
    store: Arc<dyn Store>,
    lease: Arc<Lease>,
    poller: Poller,
    shutdown: Shutdown,
    /// The runs outlive a registry that dies, so this does too.
    active_runs: Arc<ActiveRuns>,
    looks: Rounds<Look>,
}

impl CancellationRegistry {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        poller: Poller,
        shutdown: Shutdown,
    ) -> Self {
        let looks = Rounds::new("cancellation", Look);
        Self { store, lease, poller, shutdown, active_runs: Arc::default(), looks }
    }

    pub(crate) fn active_runs(&self) -> Arc<ActiveRuns> {
        Arc::clone(&self.active_runs)
    }

    fn look_ended(&mut self, result: Result<Vec<Claim>, String>, ctx: &mut Context<Self>) {
        // A shutdown closes the store under a look that is still running.
        if !self.shutdown.closed.is_cancelled()
            && let Some(claims) = self.looks.end(result, ctx)
        {
            self.active_runs.cancel(claims.into_iter().collect());
        }
    }
}

impl Actor for CancellationRegistry {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.add_message_stream(self.poller.messages(Wakeup::Cancel, CancelRequested));
        self.looks.request(ctx);
    }
}

impl Supervised for CancellationRegistry {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.looks.reset();
    }
}

/// Some process may have asked to cancel a job. The database says which, so polling alone is enough.
#[derive(Clone, Copy)]
struct CancelRequested;

impl Message for CancelRequested {
    type Result = ();
}

impl Handler<CancelRequested> for CancellationRegistry {
    type Result = ();

    fn handle(&mut self, _: CancelRequested, ctx: &mut Context<Self>) {
        self.looks.request(ctx);
    }
}

/// It is time to ask the database what to cancel.
#[derive(Clone, Copy)]
struct Look;

impl Message for Look {
    type Result = ();
}

impl Handler<Look> for CancellationRegistry {
    type Result = ();

    fn handle(&mut self, _: Look, ctx: &mut Context<Self>) {
        if !self.looks.begin() {
            return;
        }
        if self.shutdown.runs.is_empty() {
            return self.look_ended(Ok(Vec::new()), ctx);
        }
        let (store, node) = (Arc::clone(&self.store), self.lease.node());
        let look = contained(async move { store.cancellations(node).await });
        ctx.spawn(
            look.into_actor(self).map(|result, registry, ctx| registry.look_ended(result, ctx)),
        );
    }
}

impl Handler<LeaseLost> for CancellationRegistry {
    type Result = ();

    fn handle(&mut self, LeaseLost(node): LeaseLost, _: &mut Context<Self>) {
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
        self.active_runs.shut_down();
    }
}

impl Handler<ReportHealth> for CancellationRegistry {
    type Result = Vec<HealthReason>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Vec<HealthReason> {
        self.looks.trouble().into_iter().collect()
    }
}
