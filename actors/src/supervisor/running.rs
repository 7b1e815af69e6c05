//! What a started Trax gives to its handle.

use std::sync::Arc;

use actix::Addr;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::DropGuard;
use trax_engine::__internal::chain::Services;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::request::Requests;
use trax_engine::__internal::store::Store;
use trax_engine::__internal::train::Registry;

use super::checkup::Checkup;
use super::shutdown::Unsent;
use crate::event_bus::EventSender;
use crate::job_dispatcher::received::ReceivedJobs;
use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::node::wakeups::Wakeups;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::shutdown::Shutdown;
use crate::train_bus::TrainBus;

/// A started system. Dropping it begins a shutdown.
pub(crate) struct Running {
    pub(crate) parts: HandleParts,
    /// Once the shutdown is over: how many runs it gave up on.
    pub(crate) left_behind: watch::Receiver<Option<usize>>,
    pub(super) _closing: DropGuard,
}

/// What the methods of [`Trax`](crate::Trax) work with. No actor sees this.
pub(crate) struct HandleParts {
    /// Use it only on the `engine` runtime, which owns its connections.
    pub(crate) store: Arc<dyn Store>,
    pub(crate) engine: Handle,
    pub(crate) user: Handle,
    pub(crate) shutdown: Shutdown,

    // What the builder was given.
    pub(crate) registry: Arc<Registry>,
    pub(crate) effects: Arc<Effects>,
    pub(crate) services: Services,

    // This process as a node.
    pub(crate) settings: Arc<CurrentSettings>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) wakeups: Arc<Wakeups>,

    // The ways to the actors.
    pub(crate) bus: Addr<TrainBus>,
    pub(crate) requests: Requests,
    pub(crate) received: Arc<ReceivedJobs>,
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) events: Arc<EventSender>,
    pub(crate) unsent: Unsent,
    pub(crate) checkup: Arc<Checkup>,
    #[cfg(test)]
    pub(crate) supervisor: Addr<super::Supervisor>,
}
