//! Wakes whoever waits for jobs to end: the scheduler, callers, and a dispatcher with a limit to fill
//! or a batch to count.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use trax_engine::__internal::job::Watchers;
use trax_engine::__internal::store::Wakeup;

use crate::tuning::CurrentSettings;
use crate::wakeups::Wakeups;

pub(crate) struct WatcherNotifier {
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) settings: Arc<CurrentSettings>,
    pub(crate) has_dispatcher: bool,
    pub(crate) closing: CancellationToken,
}

impl WatcherNotifier {
    pub(super) fn jobs_ended(&self, Watchers { manifest, limit, batch, caller }: Watchers) {
        if manifest {
            self.wakeups.send(Wakeup::Schedule);
        }
        if caller {
            self.wakeups.send(Wakeup::Finished);
        }
        if manifest || limit || batch || self.settings.has_global_limit() {
            self.tell_a_dispatcher();
        }
    }

    /// One dispatcher is enough, and this process's own needs no word to the database.
    fn tell_a_dispatcher(&self) {
        if self.has_dispatcher && !self.closing.is_cancelled() {
            self.wakeups.wake(Wakeup::Waiting);
        } else {
            self.wakeups.send(Wakeup::Waiting);
        }
    }
}
