//! Starts the actors of one Trax and connects them.

use std::any::TypeId;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::SystemTime;

use actix::{Addr, Arbiter, ArbiterHandle};
use trax_engine::__internal::chain::Environment;
use trax_engine::__internal::request::Requests;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::NewNode;

use super::Supervisor;
use super::shared::Shared;
use crate::cancellation_registry::CancellationRegistry;
use crate::event_bus::EventSender;
use crate::event_bus::broadcast::Transport;
use crate::event_bus::broadcast::broadcaster::AnyBroadcaster;
use crate::event_bus::broadcast::database::ThroughDatabase;
use crate::job_dispatcher::JobDispatcher;
use crate::job_dispatcher::admitter::Admitter;
use crate::job_dispatcher::offers::Offers;
use crate::job_dispatcher::undelivered::Undelivered;
use crate::manifest_manager::ManifestManager;
use crate::manifest_manager::duties::DutyParts;
use crate::node::heartbeat::Heartbeat;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::outcomes::watchers::WatcherNotifier;
use crate::outcomes::writer::OutcomeWriter;
use crate::runtime::child::{Child, Mailbox};
use crate::runtime::children::Children;
use crate::runtime::threads::{Runtimes, keep_awake};
use crate::train_bus::TrainBus;
use crate::train_bus::direct::DirectRuns;
use crate::train_bus::enqueue::Enqueuer;
use crate::train_bus::gateway::BusGateway;
use crate::train_bus::job_writer::JobWriter;
use crate::train_bus::limits::DirectRunLimits;
use crate::train_bus::remote_run::RemoteRuns;
use crate::train_bus::waiters::Waiters;
use crate::train_run::chain_task::ChainSpawner;
use crate::train_run::checkpoint_writer::CheckpointWriter;
use crate::train_run::starter::RunStarter;
use crate::worker_pool::WorkerPool;
use crate::worker_pool::claimer::Claimer;

#[derive(Clone)]
#[cfg_attr(
    not(test),
    expect(dead_code, reason = "only tests write to the actors that drive themselves")
)]
pub(crate) struct Crew {
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) starter: Arc<RunStarter>,
    pub(crate) heartbeat: Arc<Heartbeat>,
    pub(crate) arbiter: ArbiterHandle,
    pub(crate) requests: Requests,
    pub(crate) bus: Addr<TrainBus>,
    pub(crate) cancellations: Addr<CancellationRegistry>,
    pub(crate) manager: Addr<ManifestManager>,
    pub(crate) dispatcher: Option<Addr<JobDispatcher>>,
}

impl Crew {
    pub(crate) fn start(
        shared: &Arc<Shared>,
        node: NewNode,
        blueprint: Blueprint,
        trackable: HashSet<TypeId>,
        broadcaster: Option<Arc<dyn AnyBroadcaster>>,
        manager: Mailbox<ManifestManager>,
        mut children: Children,
    ) -> Self {
        let transport = match broadcaster {
            Some(broadcaster) => Transport { broadcaster, runtime: shared.user.clone() },
            None => {
                let (store, wakeups) = (Arc::clone(&shared.store), Arc::clone(&shared.wakeups));
                let database = ThroughDatabase::new(
                    store,
                    wakeups,
                    shared.poller.clone(),
                    shared.closed.clone(),
                );
                Transport { broadcaster: Arc::new(database), runtime: shared.engine.clone() }
            }
        };
        let (registry, effects) = (Arc::clone(&shared.registry), Arc::clone(&shared.effects));
        let events = EventSender::new(
            registry,
            effects,
            node.host.clone(),
            shared.user.clone(),
            transport,
            &mut children,
        );
        let dispatcher_mailbox =
            shared.settings.has_dispatcher().then(Mailbox::<JobDispatcher>::new);
        let dispatcher = dispatcher_mailbox.as_ref().map(Mailbox::address);
        let watchers = WatcherNotifier {
            wakeups: Arc::clone(&shared.wakeups),
            settings: Arc::clone(&shared.tuning),
            dispatcher: dispatcher.clone().map(Addr::recipient),
            closing: shared.closing.clone(),
        };
        let (store, lease) = (Arc::clone(&shared.store), Arc::clone(&shared.lease));
        let recorder = Arc::new(OutcomeRecorder {
            shared: Arc::clone(shared),
            writer: OutcomeWriter::new(
                Arc::clone(&store),
                Arc::clone(&lease),
                watchers,
                shared.user.clone(),
                &mut children,
            ),
            store,
            lease,
            wakeups: Arc::clone(&shared.wakeups),
            registry: Arc::clone(&shared.registry),
            effects: Arc::clone(&shared.effects),
            events: Arc::new(events),
            tallies: Arc::clone(&shared.tallies),
        });
        let registry = CancellationRegistry::new(
            Arc::clone(&shared.store),
            Arc::clone(&shared.lease),
            shared.poller.clone(),
            shared.shutdown.clone(),
        );
        let active_runs = registry.active_runs();
        let cancellations = adopt(&mut children, "cancellation registry", registry);

        // Runs reach the bus for their children, and the bus starts runs, so its address comes first.
        let bus = Mailbox::new();
        let writer = Arc::new(JobWriter::new(Arc::clone(&shared.store), &mut children));
        let enqueuer = Arc::new(Enqueuer {
            store: shared.store.clone(),
            writer: writer.clone(),
            wakeups: shared.wakeups.clone(),
            events: recorder.events.clone(),
            registry: shared.registry.clone(),
            runners: shared.runners.clone(),
            settings: shared.tuning.clone(),
        });
        let runtimes = Runtimes { engine: shared.engine.clone(), user: shared.user.clone() };
        let remote_runs = Arc::new(RemoteRuns {
            store: shared.store.clone(),
            lease: shared.lease.clone(),
            wakeups: shared.wakeups.clone(),
            runs: shared.runs.clone(),
            runtimes,
        });
        let waiters = Waiters::new(
            shared.store.clone(),
            &shared.poller,
            shared.closed.clone(),
            &mut children,
        );
        let requests = Requests(Arc::new(BusGateway {
            bus: bus.address(),
            registry: shared.registry.clone(),
            effects: shared.effects.clone(),
            runners: shared.runners.clone(),
            enqueuer: enqueuer.clone(),
            remote_runs,
            waiters,
            logs: shared.logs.clone(),
        }));
        let environment = Arc::new(Environment {
            services: shared.services.clone(),
            gateway: Some(Arc::clone(&requests.0)),
            trackable,
        });
        let chains = Arc::new(ChainSpawner {
            effects: Arc::clone(&shared.effects),
            events: Arc::clone(&recorder.events),
            logs: Arc::clone(&shared.logs),
            checkpoints: CheckpointWriter::new(Arc::clone(&shared.store), &mut children),
            max_output_bytes: shared.settings.max_output_bytes,
            user: shared.user.clone(),
        });
        let starter = Arc::new(RunStarter {
            chains,
            recorder: Arc::clone(&recorder),
            settings: Arc::clone(&shared.tuning),
            active_runs,
            environment,
        });
        let direct_runs = DirectRuns {
            store: shared.store.clone(),
            writer,
            lease: shared.lease.clone(),
            guards: shared.guards.clone(),
            starter: starter.clone(),
            runs: shared.runs.clone(),
            user: shared.user.clone(),
        };
        let limits = DirectRunLimits::new(
            shared.settings.max_direct_runs,
            &shared.registry,
            shared.shutdown.clone(),
        );
        let (mailbox, bus) = {
            let address = bus.address();
            (bus, address)
        };
        children.add(mailbox.into_child(
            "train bus",
            TrainBus::new(
                enqueuer,
                direct_runs,
                limits,
                requests.clone(),
                shared.user.clone(),
                shared.shutdown.clone(),
            ),
        ));

        if let Some(mailbox) = dispatcher_mailbox {
            children.add(mailbox.into_child("job dispatcher", job_dispatcher(shared, &starter)));
        }
        let parts = DutyParts {
            store: &shared.store,
            lease: &shared.lease,
            wakeups: &shared.wakeups,
            recorder: &recorder,
            shutdown: &shared.shutdown,
            built: &shared.settings,
            current: &shared.tuning,
        };
        let (manager, mailbox) = (manager.address(), manager);
        children.add(mailbox.into_child(
            "manifest manager",
            ManifestManager::new(&parts, blueprint, shared.poller.clone(), &manager),
        ));

        let heartbeat = Arc::new(Heartbeat {
            store: Arc::clone(&shared.store),
            lease: Arc::clone(&shared.lease),
            wakeups: Arc::clone(&shared.wakeups),
            closed: shared.closed.clone(),
            node,
            interval: shared.settings.workers.heartbeat_interval(),
            on_loss: cancellations.clone().recipient(),
            last: SystemTime::now().into(),
        });
        add_tasks(shared, heartbeat.clone(), &mut children);
        Supervisor::launch(
            children,
            dispatcher
                .clone()
                .map(Addr::recipient)
                .into_iter()
                .chain([manager.clone().recipient(), cancellations.clone().recipient()])
                .collect(),
        );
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
        }
    }
}

fn job_dispatcher(shared: &Shared, starter: &Arc<RunStarter>) -> JobDispatcher {
    let (store, lease, recorder) = (
        || Arc::clone(&shared.store),
        || Arc::clone(&shared.lease),
        || Arc::clone(&starter.recorder),
    );
    let admitter = Admitter { store: store(), wakeups: Arc::clone(&shared.wakeups) };
    let mut dispatcher =
        JobDispatcher::new(admitter, shared.poller.clone(), shared.shutdown.clone());
    if shared.settings.has_workers {
        let claimer =
            Claimer::new(store(), lease(), shared.guards.clone(), Arc::clone(&shared.registry));
        dispatcher.add_pool(WorkerPool::new(
            shared.settings.worker_count(),
            claimer,
            Arc::clone(starter),
            recorder(),
            lease(),
            shared.poller.clone(),
            shared.shutdown.clone(),
        ));
    }
    for runner in shared.runners.all() {
        let undelivered = Undelivered {
            store: store(),
            lease: lease(),
            registry: Arc::clone(&shared.registry),
            settings: Arc::clone(&shared.tuning),
            recorder: recorder(),
            guards: shared.guards.clone(),
            runs: shared.runs.clone(),
        };
        dispatcher.add_runner(Offers {
            runner: Arc::clone(runner),
            runners: Arc::clone(&shared.runners),
            store: store(),
            lease: lease(),
            wakeups: Arc::clone(&shared.wakeups),
            undelivered,
            user: shared.user.clone(),
        });
    }
    dispatcher
}

fn adopt<A>(children: &mut Children, name: &str, actor: A) -> Addr<A>
where
    A: actix::Supervised + actix::Actor<Context = actix::Context<A>>,
{
    let mailbox = Mailbox::new();
    let address = mailbox.address();
    children.add(mailbox.into_child(name, actor));
    address
}

fn add_tasks(shared: &Shared, heartbeat: Arc<Heartbeat>, children: &mut Children) {
    children.add(Child::task("heartbeat", async move || heartbeat.run().await));
    let patience = shared.settings.workers.heartbeat_interval();
    shared.wakeups.relay(&shared.store, patience, children);
    children.add(keep_awake(shared.user.clone(), shared.runs.clone()));
}
