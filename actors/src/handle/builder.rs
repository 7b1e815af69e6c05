//! Describes a Trax, and starts it.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio::runtime::Handle;
use trax_engine::__internal::chain::AnyScope;
use trax_engine::__internal::chain::Clock;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::OpenOptions;
use trax_engine::__internal::train::{Equipment, Registration, Registry, TrainEntry};
use trax_engine::middleware::{Middleware, Scope};
use trax_engine::workflow::Mismatch;
use trax_engine::{
    Database, EffectOptions, Error, Manifests, RetentionOptions, RetryOptions, Train,
};

use super::Trax;
use super::own_handle::OwnHandle;
use crate::event_bus::broadcast::broadcaster::{AnyBroadcaster, Broadcaster};
use crate::node::pools;
use crate::node::settings::{Settings, WorkerOptions};
use crate::remote::runners::{self, Remote};
use crate::supervisor::plan::Plan;
use crate::supervisor::start::start;
use crate::workflow_keeper::fit::Fit;

/// Everything about a Trax that is fixed when it starts. Get one from [`Trax::builder`].
///
/// By default a process has every role: it takes calls, schedules, and runs queued jobs.
///
/// ```
/// # use {std::time::Duration, trax_actors::*, trax_engine::*};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Ping;
/// # impl Train for Ping { const NAME: &str = "ping"; type Output = (); fn route() -> Route<Self> { chain![] } }
/// let builder = Trax::builder()
///     .database(Database::from_env_or("sqlite://trax.db"))
///     .train::<Ping>()
///     .workers(|workers| workers.worker_count(16))
///     .retries(|retries| retries.max_attempts(5))
///     .scheduler(|s| s.schedule("ping", Ping, Every::minutes(1)).then_include("pong", Ping));
/// ```
#[derive(Default)]
#[must_use]
pub struct TraxBuilder {
    database: Option<Database>,
    equipment: Equipment,
    trains: Vec<Registration>,
    effects: EffectOptions,
    manifests: Manifests,
    broadcaster: Option<Arc<dyn AnyBroadcaster>>,
    remotes: Vec<Remote>,
    settings: Settings,
}

impl Trax {
    /// Begins describing a Trax. Only the [database](TraxBuilder::database) is required.
    pub fn builder() -> TraxBuilder {
        TraxBuilder::default()
    }
}

impl TraxBuilder {
    /// Where jobs and records are kept: a URL, a sqlx pool or `Database::in_memory()`.
    pub fn database(mut self, database: impl Into<Database>) -> Self {
        self.database = Some(database.into());
        self
    }

    /// Keeps the tables in this schema instead of `trax`, so that applications or tenants can share a database. On
    /// SQLite their names start with it. It is up to 48 of `a-z`, `0-9` and `_`, and starts with a letter.
    pub fn schema(mut self, name: impl Into<String>) -> Self {
        self.settings.schema = Some(name.into());
        self
    }

    /// The most connections that this process opens to PostgreSQL, which is at least 3. By default it is a third
    /// of what the server allows the role, and at most 20.
    pub fn max_connections(mut self, limit: usize) -> Self {
        self.settings.max_connections = Some(limit);
        self
    }

    /// For the test kit, whose databases are empty and follow its clock.
    #[doc(hidden)]
    pub fn __test_database(mut self, database: Database, clock: Clock) -> Self {
        self.settings.clock = clock;
        self.settings.migrate = true;
        self.database(database)
    }

    /// For the test kit: a warning about a train stops the start.
    #[doc(hidden)]
    pub fn __deny_warnings(mut self) -> Self {
        self.settings.denies_warnings = true;
        self
    }

    /// For the test kit: a stand-in for a junction.
    #[doc(hidden)]
    pub fn __replace(mut self, replacement: trax_engine::__internal::chain::Replacement) -> Self {
        self.equipment.replacements.push(replacement);
        self
    }

    /// For the test kit: every role in this process, and nothing sent elsewhere.
    #[doc(hidden)]
    pub fn __all_local(mut self) -> Self {
        let settings = &mut self.settings;
        (settings.has_workers, settings.has_scheduler, settings.is_runner) = (true, true, false);
        Self { remotes: Vec::new(), broadcaster: None, ..self }
    }

    /// Leaves the schema alone, and refuses to start unless it is up to date.
    pub fn without_migrations(mut self) -> Self {
        self.settings.migrate = false;
        self
    }

    /// Adds what junctions take as `Service<T>`. A later service of the same type replaces it.
    pub fn service<T: Send + Sync + 'static>(self, service: T) -> Self {
        self.shared_service(Arc::new(service))
    }

    /// Adds a service that is already shared, or is a trait object:
    /// `.shared_service::<dyn Mailer>(Arc::new(Smtp::new()))`.
    pub fn shared_service<T: ?Sized + Send + Sync + 'static>(mut self, service: Arc<T>) -> Self {
        self.equipment.services.insert(service);
        self
    }

    /// Adds a service that each run has for itself. A later scope of the same type replaces it, and so does a plain service.
    pub fn scope(mut self, scope: impl Scope) -> Self {
        self.equipment.scopes.retain(|earlier| earlier.gives() != scope.gives());
        self.equipment.scopes.push(Arc::new(scope));
        self
    }

    /// Adds middleware for every train, inside any that was added before.
    pub fn middleware(mut self, middleware: impl Middleware) -> Self {
        self.equipment.middleware.push(Arc::new(middleware));
        self
    }

    /// Registers a train. A process can only run or queue the trains that it has registered.
    pub fn train<T: Train>(mut self) -> Self {
        self.trains.push(TrainEntry::of::<T>);
        self
    }

    /// Applies a function, such as the one with which a library registers its trains.
    pub fn configure(self, configure: impl FnOnce(Self) -> Self) -> Self {
        configure(self)
    }

    /// Chooses what happens around each run.
    pub fn effects(mut self, configure: impl FnOnce(EffectOptions) -> EffectOptions) -> Self {
        self.effects = configure(self.effects);
        self
    }

    /// Carries events between processes some other way than through the database. Give every process the same.
    pub fn broadcaster(mut self, broadcaster: impl Broadcaster) -> Self {
        self.broadcaster = Some(Arc::new(broadcaster));
        self
    }

    /// Sets how jobs are taken and held.
    pub fn workers(mut self, configure: impl FnOnce(WorkerOptions) -> WorkerOptions) -> Self {
        self.settings.workers = configure(self.settings.workers);
        self
    }

    /// Leaves queued jobs to other processes. Direct runs still run here.
    pub fn without_workers(mut self) -> Self {
        self.settings.has_workers = false;
        self
    }

    /// Sends some trains, or all, to a runner. No process's workers then take their jobs.
    pub fn remote(mut self, remote: Remote) -> Self {
        self.remotes.push(remote);
        self
    }

    /// Makes it a process that only runs what is sent to its [`Runner`](crate::Runner). It has no
    /// workers and no scheduler, asks the database for no work, and may be frozen between requests.
    pub fn as_runner(mut self) -> Self {
        self.settings.is_runner = true;
        self.without_workers().without_scheduler()
    }

    /// How many requests its [`Runner`](crate::Runner) takes at once: 1,000 by default. It refuses more for now.
    pub fn max_runner_requests(mut self, limit: usize) -> Self {
        self.settings.max_runner_requests = limit;
        self
    }

    /// Declares what runs when. These manifests are stored at start-up, and retire once no live
    /// scheduler declares them.
    pub fn scheduler(mut self, declare: impl FnOnce(Manifests) -> Manifests) -> Self {
        self.manifests = declare(self.manifests);
        self
    }

    /// How many queued jobs run at once across the cluster. A scheduler declares it, as it does manifests.
    pub fn max_active_jobs(mut self, limit: u32) -> Self {
        self.settings.max_active_jobs = Some(limit);
        self
    }

    /// What is added to the priority of dependents, up to 31, so that work in progress goes first: 16 by default.
    pub fn dependent_priority_boost(mut self, boost: i32) -> Self {
        self.settings.dependent_priority_boost = boost;
        self
    }

    /// How often a scheduler looks for changes that no wake-up announced: 1 second by default.
    /// Slots fire on time whatever this is.
    pub fn manifest_polling_interval(mut self, interval: Duration) -> Self {
        self.settings.manifest_polling_interval = interval;
        self
    }

    /// Sets how long records are kept.
    pub fn retention(
        mut self,
        configure: impl FnOnce(RetentionOptions) -> RetentionOptions,
    ) -> Self {
        self.settings.retention = configure(self.settings.retention);
        self
    }

    /// Leaves scheduling to other processes. What this builder declares is checked but not stored.
    pub fn without_scheduler(mut self) -> Self {
        self.settings.has_scheduler = false;
        self
    }

    /// Sets how queued jobs are retried, where their train does not say.
    pub fn retries(mut self, configure: impl FnOnce(RetryOptions) -> RetryOptions) -> Self {
        self.settings.defaults.retries = configure(self.settings.defaults.retries);
        self
    }

    /// How long one attempt may take, where its train does not say: 20 minutes by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.defaults.timeout = timeout;
        self
    }

    /// How many direct runs this process has going at once. Further callers wait. Child runs do
    /// not count, since their parent already holds a place.
    pub fn max_direct_runs(mut self, limit: usize) -> Self {
        self.settings.max_direct_runs = Some(limit);
        self
    }

    /// The largest input that is accepted, as JSON: 1 MiB by default.
    pub fn max_input_bytes(mut self, limit: usize) -> Self {
        self.settings.defaults.max_input_bytes = limit;
        self
    }

    /// The largest output that is saved, as JSON: 1 MiB by default. A run with a larger one still completes.
    pub fn max_output_bytes(mut self, limit: usize) -> Self {
        self.settings.max_output_bytes = limit;
        self
    }

    /// Adds a label, such as a region, to the host in this process's execution records.
    pub fn host_label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.settings.labels.insert(name.into(), value.into());
        self
    }

    /// For a deploy step: [`Trax::check_workflows`] without a start. It only reads, and needs a Tokio runtime.
    pub async fn check_workflows(self) -> Result<Vec<Mismatch>, Error> {
        let Self { database, equipment, trains, settings, .. } = self.scope(OwnHandle::default());
        let registry = Arc::new(Registry::new(&trains, &settings.defaults, &equipment)?);
        let user =
            Handle::try_current().map_err(|error| Error::Runtime(io::Error::other(error)))?;
        let options = OpenOptions::new(false, settings.schema.as_deref(), None)?;
        let store = database.ok_or_else(no_database)?.open_with(&options).await?;
        let mismatches = Fit { store: Arc::clone(&store), registry, user }.mismatches().await;
        store.close().await;
        Ok(mismatches?)
    }

    /// Checks the settings and the trains, connects, migrates, and starts the actors on threads of
    /// their own. It works on any async runtime.
    pub async fn start(self) -> Result<Trax, Error> {
        let own_handle = OwnHandle::default();
        let Self {
            database,
            equipment,
            trains,
            effects,
            manifests,
            broadcaster,
            remotes,
            mut settings,
        } = self.scope(own_handle.clone());
        settings.has_remotes = !remotes.is_empty();
        settings.check()?;
        let registry = Registry::new(&trains, &settings.defaults, &equipment)?;
        for warning in registry.warnings() {
            if settings.denies_warnings {
                return Err(Error::invalid_option("route", warning));
            }
            tracing::warn!("{warning}");
        }
        let runners = Arc::new(runners::resolve(&remotes, &registry)?);
        let pools = pools::resolve(&settings, &registry)?;
        let blueprint = Blueprint::new(manifests, &registry, settings.boost()?)?;
        let database = database.ok_or_else(no_database)?;
        let running = start(Plan {
            database,
            services: equipment.services,
            registry: Arc::new(registry),
            blueprint: Arc::new(blueprint),
            effects: Arc::new(effects.into_effects()),
            broadcaster,
            runners,
            pools,
            settings,
        });
        let trax = Trax::new(running.await?);
        own_handle.set(&trax);
        Ok(trax)
    }
}

fn no_database() -> Error {
    Error::invalid_option("database", "none was given to the builder")
}

impl fmt::Debug for TraxBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TraxBuilder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
