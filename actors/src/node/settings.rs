//! The settings of one process.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trax_engine::__internal::chain::Clock;
use trax_engine::__internal::check;
use trax_engine::__internal::store::OpenOptions;
use trax_engine::__internal::train::Defaults;
use trax_engine::{Error, RetentionOptions};

use crate::runtime::threads::cores;

/// How a process takes and holds jobs.
///
/// The timeouts also apply to direct runs, and so to a process without workers.
#[derive(Clone, Debug)]
#[must_use]
pub struct WorkerOptions {
    pub(crate) worker_count: usize,
    pub(super) pool_sizes: BTreeMap<String, usize>,
    pub(super) only_pools: Option<BTreeSet<String>>,
    pub(crate) polling_interval: Duration,
    pub(crate) visibility_timeout: Duration,
    pub(crate) shutdown_timeout: Duration,
    pub(crate) cancellation_grace: Duration,
}

impl Default for WorkerOptions {
    fn default() -> Self {
        Self {
            worker_count: cores(),
            pool_sizes: BTreeMap::new(),
            only_pools: None,
            polling_interval: Duration::from_secs(1),
            visibility_timeout: Duration::from_secs(30),
            shutdown_timeout: Duration::from_secs(30),
            cancellation_grace: Duration::from_secs(5),
        }
    }
}

impl WorkerOptions {
    pub(crate) fn size_of(&self, pool: &str) -> usize {
        self.pool_sizes.get(pool).copied().unwrap_or(self.worker_count)
    }

    /// How many queued jobs each pool runs at once. By default the number of cores; jobs that mostly wait can have far more.
    pub fn worker_count(mut self, count: usize) -> Self {
        self.worker_count = count;
        self
    }

    /// Gives the pool that some trains [name](trax_engine::TrainOptions::pool) a worker count of its own.
    pub fn pool(mut self, name: impl Into<String>, worker_count: usize) -> Self {
        self.pool_sizes.insert(name.into(), worker_count);
        self
    }

    /// Leaves the jobs of all other pools to other processes. The trains that name no pool are in `default`.
    pub fn only_pools(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.only_pools = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// How often to look for jobs and cancellations that no wake-up announced: 1 second by default.
    pub fn polling_interval(mut self, interval: Duration) -> Self {
        self.polling_interval = interval;
        self
    }

    /// How long after its last heartbeat this process counts as dead and loses its jobs: 30 seconds
    /// by default. It does not limit how long a job may take.
    pub fn visibility_timeout(mut self, timeout: Duration) -> Self {
        self.visibility_timeout = timeout;
        self
    }

    /// How long a shutdown waits for running jobs before it puts them back: 30 seconds by default.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Self {
        self.shutdown_timeout = timeout;
        self
    }

    /// How long a run has to end after its token fires, before its future is dropped: 5 seconds by default.
    pub fn cancellation_grace(mut self, grace: Duration) -> Self {
        self.cancellation_grace = grace;
        self
    }

    /// Two beats in a row can fail before the gap is long enough to matter.
    pub(crate) fn heartbeat_interval(&self) -> Duration {
        self.visibility_timeout / 6
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) workers: WorkerOptions,
    pub(crate) defaults: Defaults,
    pub(crate) has_workers: bool,
    pub(crate) has_scheduler: bool,
    pub(crate) has_remotes: bool,
    pub(crate) is_runner: bool,
    pub(crate) max_runner_requests: usize,
    pub(crate) migrate: bool,
    pub(crate) schema: Option<String>,
    pub(crate) max_connections: Option<usize>,
    pub(crate) max_direct_runs: Option<usize>,
    pub(crate) max_output_bytes: usize,
    pub(crate) max_active_jobs: Option<u32>,
    pub(crate) manifest_polling_interval: Duration,
    pub(crate) dependent_priority_boost: i32,
    pub(crate) retention: RetentionOptions,
    pub(crate) labels: BTreeMap<String, String>,
    pub(crate) clock: Clock,
    pub(crate) denies_warnings: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            workers: WorkerOptions::default(),
            defaults: Defaults::default(),
            has_workers: true,
            has_scheduler: true,
            has_remotes: false,
            is_runner: false,
            max_runner_requests: 1000,
            migrate: true,
            schema: None,
            max_connections: None,
            max_direct_runs: None,
            max_output_bytes: 1 << 20,
            max_active_jobs: None,
            manifest_polling_interval: Duration::from_secs(1),
            dependent_priority_boost: 16,
            retention: RetentionOptions::default(),
            clock: Clock::default(),
            denies_warnings: false,
            labels: BTreeMap::new(),
        }
    }
}

impl Settings {
    /// Workers admit too, so that their retries do not depend on a scheduler.
    pub(crate) fn has_dispatcher(&self) -> bool {
        self.has_workers || self.has_scheduler || self.has_remotes
    }

    pub(crate) fn open_options(&self) -> Result<OpenOptions, Error> {
        OpenOptions::new(self.migrate, self.schema.as_deref(), self.max_connections)
    }

    pub(crate) fn boost(&self) -> Result<i16, Error> {
        let out_of_range =
            |_| Error::invalid_option("dependent_priority_boost", "it must be from 0 to 31");
        check::priority(self.dependent_priority_boost).map_err(out_of_range)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let Self { workers, defaults, .. } = self;
        check::count("worker_count", workers.worker_count)?;
        check::period("polling_interval", workers.polling_interval)?;
        check::delay("visibility_timeout", workers.visibility_timeout)?;
        let long_enough = workers.visibility_timeout >= Duration::from_millis(100);
        check::require(long_enough, "visibility_timeout", "it must be at least 100 ms")?;
        check::delay("shutdown_timeout", workers.shutdown_timeout)?;
        check::delay("cancellation_grace", workers.cancellation_grace)?;
        check::period("timeout", defaults.timeout)?;
        defaults.retries.resolve()?;
        check::period("manifest_polling_interval", self.manifest_polling_interval)?;
        self.max_active_jobs
            .map(|limit| check::count("max_active_jobs", limit as usize))
            .transpose()?;
        self.retention.check()?;
        check::count("max_runner_requests", self.max_runner_requests)?;
        self.max_direct_runs.map(|limit| check::count("max_direct_runs", limit)).transpose()?;
        for (name, limit) in [
            ("max_input_bytes", defaults.max_input_bytes),
            ("max_output_bytes", self.max_output_bytes),
        ] {
            check::require(
                (1..=256 << 20).contains(&limit),
                name,
                "it must be from 1 byte to 256 MiB",
            )?;
        }
        Ok(())
    }
}
