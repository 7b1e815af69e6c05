//! The settings of one train.

use std::time::Duration;

use crate::retry::RetryOptions;

/// The settings of one train, returned by [`Train::options`](crate::Train::options).
///
/// What is not set here comes from the builder. Values that cannot work are refused at start-up.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TrainOptions {
    pub(crate) priority: i32,
    pub(crate) timeout: Option<Duration>,
    pub(crate) retries: RetryOptions,
    pub(crate) max_direct_runs: Option<usize>,
    pub(crate) sensitive: bool,
    pub(crate) is_exempt: bool,
}

impl TrainOptions {
    /// No differences from the builder's settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The priority of its jobs unless the caller gives one: 0 to 31, higher first.
    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = priority;
        self
    }

    /// How long one attempt may take.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// How its queued jobs are retried.
    pub fn retries(mut self, configure: impl FnOnce(RetryOptions) -> RetryOptions) -> Self {
        self.retries = configure(self.retries);
        self
    }

    /// How many direct runs of it a process has going at once. Further callers wait; child runs do not.
    pub fn max_direct_runs(mut self, limit: usize) -> Self {
        self.max_direct_runs = Some(limit);
        self
    }

    /// Lets its jobs run whatever the cluster's `max_active_jobs`, and without counting toward it.
    pub fn exempt_from_global_limit(mut self) -> Self {
        self.is_exempt = true;
        self
    }

    /// Keeps its input, output and junction data out of execution records and logs.
    ///
    /// A queued job's input is still in the database while it waits, runs or is a dead letter.
    pub fn sensitive(mut self) -> Self {
        self.sensitive = true;
        self
    }
}
