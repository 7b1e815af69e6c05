//! What every actor of one Trax has access to.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use trax_engine::__internal::chain::Services;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::store::Store;
use trax_engine::__internal::train::Registry;

use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::node::polling::Poller;
use crate::node::runner_places::RunnerPlaces;
use crate::node::settings::Settings;
use crate::node::wakeups::Wakeups;
use crate::outcomes::guard::JobGuards;
use crate::outcomes::tallies::Tallies;
use crate::remote::runners::RemoteRunners;
use crate::runtime::shutdown::Shutdown;
use crate::train_run::log_writer::LogWriter;

pub(crate) struct Shared {
    /// Use it only on the `engine` runtime: a connection stalls when the runtime that opened it is blocked.
    pub(crate) store: Arc<dyn Store>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) effects: Arc<Effects>,
    pub(crate) services: Services,
    pub(crate) runners: Arc<RemoteRunners>,
    pub(crate) settings: Settings,
    pub(crate) lease: Arc<Lease>,
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) tuning: Arc<CurrentSettings>,

    pub(crate) poller: Poller,
    pub(crate) runner_places: Arc<RunnerPlaces>,
    pub(crate) shutdown: Shutdown,
    pub(crate) guards: JobGuards,

    pub(crate) logs: Arc<LogWriter>,
    pub(crate) tallies: Arc<Tallies>,

    /// Runs the actors and the database's connections, and never user code.
    pub(crate) engine: Handle,
    /// Runs junctions, hooks and providers.
    pub(crate) user: Handle,

    /// Everything that holds or may come to hold a job. A shutdown waits for it.
    pub(crate) runs: TaskTracker,
    /// Statements in flight that may need a wake-up. Callers' are still taken while runs wind down.
    pub(crate) calls: TaskTracker,
    /// Fires when a shutdown begins: no new claims or direct runs.
    pub(crate) closing: CancellationToken,
    /// Fires when the runs are over: no more calls or heartbeats.
    pub(crate) closed: CancellationToken,
}
