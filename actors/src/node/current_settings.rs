//! The settings in force: what operators have set for the cluster, or else what the builder says.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::job::{HeldJob, Next};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{ClusterSettings, Failure};

use super::pools::PoolPlan;
use super::settings::Settings;
use super::wakeups::Wakeups;

pub(crate) struct CurrentSettings {
    cluster: Mutex<ClusterSettings>,
    pool_sizes: Mutex<BTreeMap<String, usize>>,
    own: Settings,
    wakeups: Arc<Wakeups>,
    effects: Arc<Effects>,
}

impl CurrentSettings {
    pub(crate) fn new(
        cluster: ClusterSettings,
        own: Settings,
        wakeups: Arc<Wakeups>,
        effects: Arc<Effects>,
    ) -> Self {
        effects.switch(cluster.effects);
        Self { cluster: Mutex::new(cluster), pool_sizes: Mutex::default(), own, wakeups, effects }
    }

    /// What the builder was told, whatever operators have set since.
    pub(crate) fn as_built(&self) -> &Settings {
        &self.own
    }

    pub(crate) fn cluster(&self) -> ClusterSettings {
        *self.cluster.lock()
    }

    /// A change wakes every part, since one may be sleeping for an interval of the old settings.
    pub(crate) fn adopt(&self, cluster: ClusterSettings) {
        self.effects.switch(cluster.effects);
        if mem::replace(&mut *self.cluster.lock(), cluster) != cluster {
            self.wakeups.wake_all();
        }
    }

    pub(crate) fn adopt_pool_sizes(&self, sizes: BTreeMap<String, usize>) {
        if mem::replace(&mut *self.pool_sizes.lock(), sizes.clone()) != sizes {
            self.wakeups.wake_all();
        }
    }

    pub(crate) fn worker_count(&self, pool: &PoolPlan) -> usize {
        self.pool_sizes.lock().get(&pool.name).copied().unwrap_or(pool.worker_count)
    }

    pub(crate) fn polling_interval(&self) -> Duration {
        self.cluster().polling_interval.unwrap_or(self.own.workers.polling_interval)
    }

    pub(crate) fn manifest_polling_interval(&self) -> Duration {
        self.cluster().manifest_polling_interval.unwrap_or(self.own.manifest_polling_interval)
    }

    pub(crate) fn has_global_limit(&self) -> bool {
        self.cluster().max_active_jobs.is_some()
    }

    pub(crate) fn cancellation_grace(&self) -> Duration {
        self.own.workers.cancellation_grace
    }

    /// What follows a failed attempt: a retry after some delay, a dead letter, or nothing.
    pub(crate) fn after_failure(
        &self,
        job: &HeldJob,
        train: &TrainEntry,
        failure: &Failure,
    ) -> Next {
        let policy = train.retry_under(self.cluster().retry_delay);
        fate::after_failure(job, failure, &policy, fastrand::f64())
    }

    pub(crate) fn timeout(&self, job: &HeldJob, train: &TrainEntry) -> Duration {
        job.timeout
            .or(train.timeout)
            .or_else(|| self.cluster().timeout)
            .unwrap_or(self.own.defaults.timeout)
    }
}
