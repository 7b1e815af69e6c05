//! The settings of one train.

use std::sync::Arc;
use std::time::Duration;

use crate::chain::middleware::{AnyMiddleware, Middleware};
use crate::model::train_key::TrainKey;
use crate::options::exposure::{Exposure, Operation, Requirement};
use crate::options::limits::{Rate, TrainLimits, Uniqueness};
use crate::options::retry::RetryOptions;

/// The settings of one train, returned by [`Train::options`](crate::Train::options).
///
/// What is not set here comes from the builder. Values that cannot work are refused at start-up.
///
/// ```
/// # use {std::time::Duration, trax_engine::TrainOptions};
/// let options = TrainOptions::new().mutation().require_role("Sales").timeout(Duration::from_secs(60)).max_concurrent(4);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TrainOptions {
    pub(crate) priority: i32,
    pub(crate) promote_after: Option<Duration>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) retries: RetryOptions,
    pub(crate) max_snoozes: Option<u32>,
    pub(crate) max_direct_runs: Option<usize>,
    pub(crate) sensitive: bool,
    pub(crate) is_exempt: bool,
    pub(crate) runner: Option<String>,
    pub(crate) pool: Option<String>,
    pub(crate) middleware: Vec<Arc<dyn AnyMiddleware>>,
    pub(crate) on_dead_letter: Option<TrainKey>,
    pub(crate) limits: TrainLimits,
    pub(crate) uniqueness: Uniqueness,
    pub(crate) exposure: Exposure,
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

    /// Keeps higher priorities from starving its jobs. A job that has been due for this long goes ahead of every
    /// job that was queued after it, of any train. Its retries and its children have its own priority.
    pub fn promote_after(mut self, wait: Duration) -> Self {
        self.promote_after = Some(wait);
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

    /// How often one attempt may [snooze](crate::snooze). One more snooze fails that attempt.
    pub fn max_snoozes(mut self, limit: u32) -> Self {
        self.max_snoozes = Some(limit);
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

    /// Sends its jobs to the builder's remote of this name. Where no process has remotes, workers take them.
    pub fn runner(mut self, name: impl Into<String>) -> Self {
        self.runner = Some(name.into());
        self
    }

    /// Has the worker pool of this name run its jobs, so that they and those of other pools never wait for each
    /// other's workers. Trains that name none share the pool `default`.
    pub fn pool(mut self, name: impl Into<String>) -> Self {
        self.pool = Some(name.into());
        self
    }

    /// Adds middleware for this train alone, inside the builder's and any that was added before.
    pub fn middleware(mut self, middleware: impl Middleware) -> Self {
        self.middleware.push(Arc::new(middleware));
        self
    }

    /// Keeps its input, output and junction data out of execution records and logs.
    ///
    /// A queued job's input and checkpoints are still in the database while it waits, runs or is a dead letter.
    pub fn sensitive(mut self) -> Self {
        self.sensitive = true;
        self
    }
}

/// The flow of its queued jobs, across the cluster. Direct runs are not held back.
impl TrainOptions {
    /// How many of its jobs run at once.
    pub fn max_concurrent(mut self, limit: u32) -> Self {
        self.limits.overall.concurrency = Some(limit);
        self
    }

    /// How many of its jobs with one [`limit_key`](crate::Train::limit_key) run at once.
    pub fn max_concurrent_per_key(mut self, limit: u32) -> Self {
        self.limits.per_key.concurrency = Some(limit);
        self
    }

    /// How many of its jobs start in any span of `period`. Retries count.
    pub fn rate_limit(mut self, starts: u32, period: Duration) -> Self {
        self.limits.overall.rate = Some(Rate { starts, period });
        self
    }

    /// The same for each [`limit_key`](crate::Train::limit_key).
    pub fn rate_limit_per_key(mut self, starts: u32, period: Duration) -> Self {
        self.limits.per_key.rate = Some(Rate { starts, period });
        self
    }

    /// Runs the jobs of each [`limit_key`](crate::Train::limit_key) one by one, in the order they
    /// were queued. A job waits until the one before it has ended, retries included.
    pub fn ordered_per_key(mut self) -> Self {
        self.limits.is_ordered = true;
        self
    }

    /// Has its [`limit_key`](crate::Train::limit_key)s take turns, so that one key's backlog does not delay another key.
    /// No worker stays idle for that: a key that is alone gets them all. Higher priorities still go first.
    pub fn keys_take_turns(mut self) -> Self {
        self.limits.takes_turns = true;
        self
    }

    /// [`QueueRequest::unique_for`](crate::QueueRequest::unique_for), for every job with a unique key.
    pub fn unique_for(mut self, period: Duration) -> Self {
        self.uniqueness.period = Some(period);
        self
    }

    /// [`QueueRequest::debounce`](crate::QueueRequest::debounce), for every job with a unique key.
    pub fn debounce(mut self, delay: Duration) -> Self {
        self.uniqueness.debounce = Some(delay);
        self
    }
}

/// The GraphQL API. A train has no field unless it is marked as a query or a mutation.
impl TrainOptions {
    /// Gives it a field under `discover`, which runs it and returns its output.
    pub fn query(self) -> Self {
        self.expose(Operation::Query)
    }

    /// Gives it a field under `dispatch`, which runs or queues it as the caller chooses.
    pub fn mutation(self) -> Self {
        self.expose(Operation::Mutation { can_run: true, can_queue: true })
    }

    /// A [`mutation`](Self::mutation) that always runs it directly.
    pub fn run_only_mutation(self) -> Self {
        self.expose(Operation::Mutation { can_run: true, can_queue: false })
    }

    /// A [`mutation`](Self::mutation) that always queues it.
    pub fn queue_only_mutation(self) -> Self {
        self.expose(Operation::Mutation { can_run: false, can_queue: true })
    }

    /// The name of its field. By default that is the train's name in camelCase.
    pub fn field_name(mut self, name: impl Into<String>) -> Self {
        self.exposure.name = Some(name.into());
        self
    }

    /// The description of its field. By default that is the doc comment of its type.
    pub fn description(mut self, text: impl Into<String>) -> Self {
        self.exposure.description = Some(text.into());
        self
    }

    /// Marks its field as deprecated.
    pub fn deprecated(mut self, reason: impl Into<String>) -> Self {
        self.exposure.deprecation = Some(reason.into());
        self
    }

    /// Puts its field one level down, as in `dispatch { players { banPlayer } }`.
    pub fn namespace(mut self, name: impl Into<String>) -> Self {
        self.exposure.namespace = Some(name.into());
        self
    }

    /// Sends its lifecycle events to subscribers in every process, with the output unless it is
    /// [`sensitive`](Self::sensitive). That output is also saved, for those who subscribe late.
    pub fn broadcast(mut self) -> Self {
        self.exposure.broadcast = true;
        self
    }

    /// [`broadcast`](Self::broadcast), and also tells subscribers of each step that a job comes to, with no data.
    pub fn broadcast_progress(mut self) -> Self {
        self.exposure.broadcasts_progress = true;
        self.broadcast()
    }

    /// Callers of the API need this role. Several requirements must all be met.
    pub fn require_role(self, role: impl Into<String>) -> Self {
        self.require_any_role([role])
    }

    /// Callers of the API need one of these roles.
    pub fn require_any_role(mut self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.exposure
            .requirements
            .push(Requirement::AnyRole(roles.into_iter().map(Into::into).collect()));
        self
    }

    /// Callers of the API must pass the policy with this name.
    pub fn require_policy(mut self, name: impl Into<String>) -> Self {
        self.exposure.requirements.push(Requirement::Policy(name.into()));
        self
    }

    fn expose(mut self, operation: Operation) -> Self {
        self.exposure.operation = Some(operation);
        self
    }
}
