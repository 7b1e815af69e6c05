//! Starts the actors of one Trax and connects them.

use std::any::TypeId;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::SystemTime;

use actix::{Addr, Arbiter, ArbiterHandle};
use trax_engine::__internal::chain::Environment;
use trax_engine::__internal::request::Requests;
use trax_engine::__internal::store::NewNode;

use crate::broadcast::broadcaster::AnyBroadcaster;
use crate::cancellation_registry::{ActiveRuns, CancellationRegistry};
use crate::event_bus::EventSender;
use crate::heartbeat::Heartbeat;
use crate::job_dispatcher::JobDispatcher;
use crate::manifest_manager::ManifestManager;
use crate::recorder::OutcomeRecorder;
use crate::shared::Shared;
use crate::threads::keep_awake;
use crate::train_bus::TrainBus;
use crate::train_bus::gateway::BusGateway;
use crate::train_run::RunStarter;
use crate::watch::{Mailbox, start_actor, start_task};
use crate::worker_pool::WorkerPool;

#[derive(Clone)]
#[cfg_attr(
    not(test),
    expect(dead_code, reason = "only tests write to the actors that drive themselves")
)]
pub(crate) struct Crew {
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) starter: Arc<RunStarter>,
    pub(crate) heartbeat: Heartbeat,
    pub(crate) arbiter: ArbiterHandle,
    pub(crate) requests: Requests,
    pub(crate) bus: Addr<TrainBus>,
    pub(crate) cancellations: Addr<CancellationRegistry>,
    pub(crate) manager: Addr<ManifestManager>,
    pub(crate) dispatcher: Option<Addr<JobDispatcher>>,
    pub(crate) pool: Option<Addr<WorkerPool>>,
}

impl Crew {
    pub(crate) fn start(
        shared: &Arc<Shared>,
        node: NewNode,
        trackable: HashSet<TypeId>,
        broadcaster: Option<Arc<dyn AnyBroadcaster>>,
    ) -> Self {
        let recorder = Arc::new(OutcomeRecorder {
            shared: Arc::clone(shared),
            events: EventSender::start(shared, broadcaster),
        });
        let active_runs = Arc::<ActiveRuns>::default();
        let cancellations = start_actor(CancellationRegistry {
            shared: Arc::clone(shared),
            active_runs: Arc::clone(&active_runs),
        });

        // Runs reach the bus for their children, and the bus starts runs, so its address comes first.
        let bus = Mailbox::new();
        let requests =
            Requests(Arc::new(BusGateway { shared: Arc::clone(shared), bus: bus.address() }));
        let environment = Arc::new(Environment {
            services: shared.services.clone(),
            gateway: Some(Arc::clone(&requests.0)),
            trackable,
        });
        let starter =
            Arc::new(RunStarter { recorder: Arc::clone(&recorder), active_runs, environment });
        let bus = bus.start(TrainBus::new(Arc::clone(&starter), requests.clone()));

        let pool = shared.settings.has_workers.then(|| {
            let mailbox = Mailbox::new();
            let pool = WorkerPool::new(Arc::clone(&starter), mailbox.address());
            mailbox.start(pool)
        });
        let dispatcher =
            shared.settings.has_dispatcher().then(|| start_actor(JobDispatcher::new(&recorder)));
        let manager = start_actor(ManifestManager { recorder: Arc::clone(&recorder) });

        let last = Arc::new(SystemTime::now().into());
        let heartbeat = Heartbeat {
            shared: Arc::clone(shared),
            node,
            cancellations: cancellations.clone(),
            last,
        };
        start_tasks(shared, heartbeat.clone());
        Self {
            recorder,
            starter,
            heartbeat,
            arbiter: Arbiter::current(),
            requests,
            bus,
            cancellations,
            manager,
            dispatcher,
            pool,
        }
    }
}

fn start_tasks(shared: &Shared, heartbeat: Heartbeat) {
    start_task("the heartbeat", move || heartbeat.clone().run());

    let (wakeups, store) = (Arc::clone(&shared.wakeups), Arc::clone(&shared.store));
    let patience =
        shared.settings.workers.heartbeat_interval().max(std::time::Duration::from_secs(1));
    start_task("the relay of wake-ups", move || {
        Arc::clone(&wakeups).relay(Arc::clone(&store), patience)
    });

    actix::spawn(keep_awake(shared.user.clone(), shared.runs.clone()));
}
