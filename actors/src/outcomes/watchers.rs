//! Wakes whoever waits for jobs to end: the scheduler, callers, the workflow keeper, and a dispatcher with a limit to fill
//! or a batch to count.

use std::sync::Arc;

use actix::{Message, Recipient};
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::job::{Outcome, Watchers};
use trax_engine::__internal::store::Wakeup;

use crate::node::current_settings::CurrentSettings;
use crate::node::wakeups::Wakeups;

/// Runs have ended that held places under a limit, or that a batch has yet to count.
pub(crate) struct LimitedRunsEnded;

impl Message for LimitedRunsEnded {
    type Result = ();
}

pub(crate) struct WatcherNotifier {
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) settings: Arc<CurrentSettings>,
    /// This process's own, if it has one.
    pub(crate) dispatcher: Option<Recipient<LimitedRunsEnded>>,
    pub(crate) closing: CancellationToken,
}

impl WatcherNotifier {
    pub(super) fn jobs_ended(&self, outcomes: &[&Outcome]) {
        let watchers = Watchers::of_any(outcomes.iter().copied());
        let Watchers { manifest, caller, workflow, .. } = watchers;
        self.wakeups.awaited.wake(outcomes.iter().map(|outcome| outcome.job));
        if manifest {
            self.wakeups.send(Wakeup::Schedule);
        }
        if caller {
            let awaitable = outcomes.iter().filter(|outcome| outcome.watchers.caller);
            self.wakeups.send_ended(awaitable.map(|outcome| outcome.job));
        }
        if workflow {
            self.wakeups.send(Wakeup::Workflow);
        }
        self.place_freed(watchers);
    }

    /// A job has left its worker, for good or for a while.
    pub(super) fn place_freed(&self, Watchers { manifest, limit, batch, .. }: Watchers) {
        if manifest || limit || batch || self.settings.has_global_limit() {
            self.tell_a_dispatcher();
        }
    }

    /// One dispatcher is enough, and this process's own needs no word to the database.
    fn tell_a_dispatcher(&self) {
        match self.dispatcher.as_ref().filter(|_| !self.closing.is_cancelled()) {
            Some(dispatcher) => dispatcher.do_send(LimitedRunsEnded),
            None => self.wakeups.send(Wakeup::Waiting),
        }
    }
}
