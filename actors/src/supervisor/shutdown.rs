//! Stops a Trax without losing or charging any job.

use std::sync::Arc;
use std::time::Duration;

use actix::Recipient;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;
use trax_engine::__internal::store::{Store, Wakeup};

use crate::cancellation_registry::StopAll;
use crate::event_bus::EventSender;
use crate::node::lease::Lease;
use crate::node::wakeups::Wakeups;
use crate::outcomes::tallies::Tallies;
use crate::runtime::shutdown::Shutdown;
use crate::train_run::log_writer::LogWriter;

/// How long each step after the shutdown timeout may take, in case the database is away.
const STEP_LIMIT: Duration = Duration::from_secs(5);

/// The steps of a shutdown.
pub(super) struct WindDown {
    pub(super) shutdown: Shutdown,
    pub(super) timeout: Duration,
    pub(super) cancellations: Recipient<StopAll>,
    pub(super) has_dispatcher: bool,
    pub(super) lease: Arc<Lease>,
    pub(super) unsent: Unsent,
}

impl WindDown {
    /// Waits for a shutdown to begin, which stops the claims. It says how many runs it gave up on.
    pub(super) async fn run(&self) -> usize {
        let Shutdown { closing, runs, closed, calls } = &self.shutdown;
        closing.cancelled().await;
        if !drain(runs, self.timeout).await {
            self.cancellations.do_send(StopAll);
            drain(runs, STEP_LIMIT).await;
        }
        closed.cancel();
        drain(calls, STEP_LIMIT).await;
        if timeout(STEP_LIMIT, self.unsent.events.close()).await.is_err() {
            tracing::warn!("some events were not broadcast before the shutdown");
        }
        let unfinished = runs.len();
        if timeout(STEP_LIMIT, self.sign_off(unfinished)).await.is_err() {
            tracing::warn!(
                "the database did not answer in time; this node's lease will run out instead"
            );
        }
        unfinished
    }

    /// A run that could not be stopped keeps its lease to the end, so that it does not run elsewhere too.
    async fn sign_off(&self, unfinished: usize) {
        let Unsent { store, wakeups, .. } = &self.unsent;
        if self.has_dispatcher {
            // It may have been the only one to hear of a job, and will now not admit it.
            wakeups.send(Wakeup::Waiting);
        }
        self.unsent.write().await;
        // Unless a claim is in doubt, the node holds no job, and no leader need search for any.
        if unfinished == 0
            && let Err(error) = store.end_node(self.lease.node(), !self.lease.is_in_doubt()).await
        {
            tracing::warn!(%error, "cannot sign off; this node's lease will run out instead");
        }
        store.close().await;
    }
}

async fn drain(tasks: &TaskTracker, limit: Duration) -> bool {
    tasks.close();
    timeout(limit, tasks.wait()).await.is_ok()
}

/// The parts that send in the background, and so may have something in hand when the process stops.
#[derive(Clone)]
pub(crate) struct Unsent {
    pub(super) store: Arc<dyn Store>,
    pub(super) logs: Arc<LogWriter>,
    pub(super) tallies: Arc<Tallies>,
    pub(super) events: Arc<EventSender>,
    pub(super) wakeups: Arc<Wakeups>,
}

impl Unsent {
    /// Wake-ups go last, since sending events makes some.
    pub(crate) async fn flush(&self) {
        self.events.flush().await;
        self.write().await;
    }

    async fn write(&self) {
        tokio::join!(self.logs.flush(), self.tallies.flush());
        self.wakeups.flush(&*self.store).await;
    }
}
