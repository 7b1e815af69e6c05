//! This process's view of the cluster's settings, over those of its builder.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::job::{HeldJob, Watchers};
use trax_engine::__internal::store::Wakeup;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::ClusterSettings;

use crate::settings::Settings;
use crate::wakeups::Wakeups;

pub(crate) struct CurrentSettings {
    cluster: Mutex<ClusterSettings>,
    own: Settings,
    wakeups: Arc<Wakeups>,
    closing: CancellationToken,
    /// Places for the requests of a runner.
    requests: Arc<Semaphore>,
    requested: Notify,
}

impl CurrentSettings {
    pub(crate) fn new(
        cluster: ClusterSettings,
        own: Settings,
        wakeups: Arc<Wakeups>,
        closing: CancellationToken,
    ) -> Self {
        let requests = Arc::new(Semaphore::new(own.max_runner_requests));
        Self {
            cluster: Mutex::new(cluster),
            own,
            wakeups,
            closing,
            requests,
            requested: Notify::new(),
        }
    }

    pub(crate) fn cluster(&self) -> ClusterSettings {
        *self.cluster.lock()
    }

    /// A change wakes everything, since what sleeps may be sleeping by the old settings.
    pub(crate) fn adopt(&self, cluster: ClusterSettings) {
        if std::mem::replace(&mut *self.cluster.lock(), cluster) != cluster {
            Wakeup::ALL.into_iter().for_each(|wakeup| self.wakeups.wake(wakeup));
        }
    }

    /// Waits for the signal, or until it is time to poll for what it announces.
    pub(crate) async fn wait(&self, wakeup: Wakeup, at_most: Option<Duration>) {
        let poll = match wakeup {
            Wakeup::Schedule => self
                .cluster()
                .manifest_polling_interval
                .unwrap_or(self.own.manifest_polling_interval),
            _ => self.polling_interval(),
        };
        let poll = async {
            self.until_in_use().await;
            tokio::time::sleep(at_most.map_or(poll, |limit| limit.min(poll))).await;
        };
        self.wakeups.wait(wakeup, poll).await;
    }

    pub(crate) fn admit_request(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.requests)
            .try_acquire_owned()
            .ok()
            .inspect(|_| self.requested.notify_waiters())
    }

    /// A runner polls for nothing while it has no request.
    async fn until_in_use(&self) {
        let requested = self.requested.notified();
        if self.own.is_runner && self.requests.available_permits() == self.own.max_runner_requests {
            requested.await;
        }
    }

    pub(crate) fn polling_interval(&self) -> Duration {
        self.cluster().polling_interval.unwrap_or(self.own.workers.polling_interval)
    }

    pub(crate) fn timeout(&self, job: &HeldJob, train: &TrainEntry) -> Duration {
        job.timeout
            .or(train.timeout)
            .or_else(|| self.cluster().timeout)
            .unwrap_or(self.own.defaults.timeout)
    }

    /// Wakes whoever waits for jobs to end: the scheduler, callers, and a dispatcher with a limit to
    /// fill or a batch to count.
    pub(crate) fn jobs_ended(&self, Watchers { manifest, limit, batch, caller }: Watchers) {
        if manifest {
            self.wakeups.send(Wakeup::Schedule);
        }
        if caller {
            self.wakeups.send(Wakeup::Finished);
        }
        if !(manifest || limit || batch) && self.cluster().max_active_jobs.is_none() {
            return;
        }
        if self.own.has_dispatcher() && !self.closing.is_cancelled() {
            self.wakeups.wake(Wakeup::Waiting);
        } else {
            self.wakeups.send(Wakeup::Waiting);
        }
    }
}
