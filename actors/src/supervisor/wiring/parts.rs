//! How each part is made.

use std::sync::Arc;
use std::time::Duration;

use actix::{Addr, Arbiter, Recipient};
use trax_engine::__internal::chain::Environment;
use trax_engine::__internal::request::Requests;
use trax_engine::__internal::store::Wakeup;
use trax_engine::HealthReasonKind;

use super::Wiring;
use crate::cancellation_registry::CancellationRegistry;
use crate::cancellation_registry::active_runs::ActiveRuns;
use crate::event_bus::EventSender;
use crate::event_bus::broadcast::Transport;
use crate::event_bus::broadcast::database::ThroughDatabase;
use crate::event_bus::hooks::Hooks;
use crate::job_dispatcher::JobDispatcher;
use crate::job_dispatcher::admitter::Admitter;
use crate::job_dispatcher::offers::Offers;
use crate::job_dispatcher::received::ReceivedJobs;
use crate::job_dispatcher::undelivered::Undelivered;
use crate::manifest_manager::ManifestManager;
use crate::manifest_manager::duties::DutyParts;
use crate::node::heartbeat::{Heartbeat, LastBeat, LeaseLost};
use crate::node::pools::PoolPlan;
use crate::outcomes::guard::JobGuards;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::outcomes::step_writer::StepWriter;
use crate::outcomes::tallies::Tallies;
use crate::outcomes::watchers::WatcherNotifier;
use crate::outcomes::writer::OutcomeWriter;
use crate::remote::runners::RemoteRunner;
use crate::runtime::child::{Child, Mailbox};
use crate::runtime::threads::keep_awake;
use crate::supervisor::shutdown::Unsent;
use crate::train_bus::TrainBus;
use crate::train_bus::checker::Checker;
use crate::train_bus::direct::DirectRuns;
use crate::train_bus::enqueue::Enqueuer;
use crate::train_bus::gateway::BusGateway;
use crate::train_bus::job_writer::JobWriter;
use crate::train_bus::key_turns::KeyTurns;
use crate::train_bus::limits::DirectRunLimits;
use crate::train_bus::remote_run::RemoteRuns;
use crate::train_bus::waiters::Waiters;
use crate::train_run::chain_task::ChainSpawner;
use crate::train_run::checkpoint_writer::CheckpointWriter;
use crate::train_run::job_steps::StepStorage;
use crate::train_run::launcher::Launcher;
use crate::train_run::log_writer::LogWriter;
use crate::train_run::starter::RunStarter;
use crate::worker_pool::WorkerPool;
use crate::worker_pool::claimer::Claimer;
use crate::worker_pool::siblings::Siblings;
use crate::workflow_keeper::WorkflowKeeper;
use crate::workflow_keeper::fit::Fit;
use crate::workflow_keeper::tasks::Tasks;

const MAX_MISMATCH_INTERVAL: Duration = Duration::from_secs(5);

/// What runs rely on.
impl Wiring {
    pub(super) fn background_writers(&mut self) -> Unsent {
        let patience = self.plan.settings.workers.heartbeat_interval();
        self.wakeups.relay(&self.store, patience, &mut self.children);
        if self.node.is_scheduler {
            // Joining has declared its manifests and its limit.
            self.wakeups.send(Wakeup::Schedule);
            self.wakeups.send(Wakeup::Settings);
        }
        Unsent {
            store: self.store.clone(),
            logs: Arc::new(LogWriter::new(self.store.clone(), &mut self.children)),
            tallies: Tallies::new(self.store.clone(), &mut self.children),
            events: Arc::new(self.event_bus()),
            wakeups: self.wakeups.clone(),
        }
    }

    fn event_bus(&mut self) -> EventSender {
        let (registry, host) = (self.plan.registry.clone(), self.node.host.clone());
        let hooks = Hooks {
            effects: self.plan.effects.clone(),
            store: self.store.clone(),
            user: self.runtimes.user.clone(),
        };
        EventSender::new(registry, hooks, host, self.transport(), &mut self.children)
    }

    fn transport(&self) -> Transport {
        if let Some(broadcaster) = self.plan.broadcaster.clone() {
            return Transport { broadcaster, runtime: self.runtimes.user.clone() };
        }
        let (poller, closed) = (self.poller.clone(), self.shutdown.closed.clone());
        let database =
            ThroughDatabase::new(self.store.clone(), self.wakeups.clone(), poller, closed);
        Transport { broadcaster: Arc::new(database), runtime: self.runtimes.engine.clone() }
    }

    pub(super) fn recorder(
        &mut self,
        unsent: &Unsent,
        dispatcher: Option<Addr<JobDispatcher>>,
    ) -> Arc<OutcomeRecorder> {
        let watchers = WatcherNotifier {
            wakeups: self.wakeups.clone(),
            settings: self.settings.clone(),
            dispatcher: dispatcher.map(Addr::recipient),
            closing: self.shutdown.closing.clone(),
        };
        let (store, lease, user) =
            (self.store.clone(), self.lease.clone(), self.runtimes.user.clone());
        Arc::new(OutcomeRecorder {
            writer: OutcomeWriter::new(store, lease, watchers, user, &mut self.children),
            steps: Arc::new(StepWriter::new(self.store.clone(), &mut self.children)),
            store: self.store.clone(),
            lease: self.lease.clone(),
            wakeups: self.wakeups.clone(),
            registry: self.plan.registry.clone(),
            effects: self.plan.effects.clone(),
            events: unsent.events.clone(),
            tallies: unsent.tallies.clone(),
        })
    }

    pub(super) fn cancellation_registry(
        &mut self,
    ) -> (Addr<CancellationRegistry>, Arc<ActiveRuns>) {
        let (poller, shutdown) = (self.poller.clone(), self.shutdown.clone());
        let registry =
            CancellationRegistry::new(self.store.clone(), self.lease.clone(), poller, shutdown);
        let active_runs = registry.active_runs();
        (self.children.adopt("cancellation registry", Mailbox::new(), registry), active_runs)
    }

    pub(super) fn heartbeat(&mut self, on_loss: Recipient<LeaseLost>) -> Arc<Heartbeat> {
        let heartbeat = Arc::new(Heartbeat {
            store: self.store.clone(),
            lease: self.lease.clone(),
            wakeups: self.wakeups.clone(),
            closed: self.shutdown.closed.clone(),
            node: self.node.clone(),
            interval: self.plan.settings.workers.heartbeat_interval(),
            on_loss,
            alarm: self.children.alarm_of("heartbeat", HealthReasonKind::Lease),
            last: LastBeat::at_registration().into(),
        });
        let beating = heartbeat.clone();
        self.children.add(Child::task("heartbeat", async move || beating.run().await));
        heartbeat
    }

    pub(super) fn run_starter(
        &mut self,
        recorder: &Arc<OutcomeRecorder>,
        logs: &Arc<LogWriter>,
        active_runs: Arc<ActiveRuns>,
        environment: Environment,
    ) -> Arc<RunStarter> {
        self.children.add(keep_awake(self.runtimes.user.clone(), self.shutdown.runs.clone()));
        let chains = Arc::new(ChainSpawner {
            effects: self.plan.effects.clone(),
            events: recorder.events.clone(),
            logs: logs.clone(),
            registry: self.plan.registry.clone(),
            storage: Arc::new(StepStorage {
                store: self.store.clone(),
                engine: self.runtimes.engine.clone(),
                checkpoints: CheckpointWriter::new(self.store.clone(), &mut self.children),
                steps: recorder.steps.clone(),
            }),
            max_output_bytes: self.plan.settings.max_output_bytes,
            user: self.runtimes.user.clone(),
        });
        let (recorder, settings) = (recorder.clone(), self.settings.clone());
        Arc::new(RunStarter {
            chains,
            launcher: Arc::new(Launcher::new(self.runtimes.user.clone())),
            recorder,
            settings,
            active_runs,
            environment: Arc::new(environment),
        })
    }
}

/// The train bus.
impl Wiring {
    pub(super) fn enqueuer(&mut self, events: &Arc<EventSender>) -> Arc<Enqueuer> {
        Arc::new(Enqueuer {
            store: self.store.clone(),
            writer: Arc::new(JobWriter::new(self.store.clone(), &mut self.children)),
            key_turns: KeyTurns::default(),
            wakeups: self.wakeups.clone(),
            events: events.clone(),
            registry: self.plan.registry.clone(),
            runners: self.plan.runners.clone(),
            settings: self.settings.clone(),
        })
    }

    pub(super) fn gateway(
        &mut self,
        bus: Addr<TrainBus>,
        enqueuer: &Arc<Enqueuer>,
        logs: &Arc<LogWriter>,
    ) -> Requests {
        let remote_runs = Arc::new(RemoteRuns {
            store: self.store.clone(),
            lease: self.lease.clone(),
            wakeups: self.wakeups.clone(),
            runs: self.shutdown.runs.clone(),
            runtimes: self.runtimes.clone(),
        });
        let closed = self.shutdown.closed.clone();
        Requests(Arc::new(BusGateway {
            bus,
            registry: self.plan.registry.clone(),
            effects: self.plan.effects.clone(),
            runners: self.plan.runners.clone(),
            enqueuer: enqueuer.clone(),
            remote_runs,
            waiters: Waiters::new(
                self.store.clone(),
                self.wakeups.clone(),
                &self.poller,
                closed,
                &mut self.children,
            ),
            logs: logs.clone(),
        }))
    }

    /// A process that only takes calls leaves this to the others.
    pub(super) fn checker(&mut self, recorder: &Arc<OutcomeRecorder>) {
        const NAME: &str = "job checker";
        if self.plan.settings.has_dispatcher() {
            let (poller, shutdown) = (self.poller.clone(), self.shutdown.clone());
            let (recorder, user) = (recorder.clone(), self.runtimes.user.clone());
            let checker =
                Checker { recorder, user, poller, shutdown, alarm: self.children.alarm(NAME) };
            self.children.add(Child::task(NAME, async move || checker.run().await));
        }
    }

    pub(super) fn train_bus(
        &self,
        enqueuer: Arc<Enqueuer>,
        requests: &Requests,
        starter: &Arc<RunStarter>,
        guards: &JobGuards,
    ) -> TrainBus {
        let (user, shutdown) = (self.runtimes.user.clone(), self.shutdown.clone());
        let direct_runs = DirectRuns {
            store: self.store.clone(),
            writer: enqueuer.writer.clone(),
            lease: self.lease.clone(),
            guards: guards.clone(),
            starter: starter.clone(),
            runs: shutdown.runs.clone(),
            user: user.clone(),
        };
        let overall = self.plan.settings.max_direct_runs;
        let limits = DirectRunLimits::new(overall, &self.plan.registry, shutdown.clone());
        TrainBus::new(enqueuer, direct_runs, limits, requests.clone(), user, shutdown)
    }
}

/// The supervisors of queued runs.
impl Wiring {
    pub(super) fn job_dispatcher(
        &mut self,
        starter: &Arc<RunStarter>,
        guards: &JobGuards,
    ) -> JobDispatcher {
        let admitter = Admitter::new(self.store.clone(), self.wakeups.clone(), &self.plan.registry);
        let mut dispatcher =
            JobDispatcher::new(admitter, self.poller.clone(), self.shutdown.clone());
        let siblings = Arc::default();
        for pool in self.plan.pools.clone() {
            dispatcher.add_pool(self.worker_pool(pool, &siblings, starter, guards));
        }
        for runner in self.plan.runners.all() {
            dispatcher.add_runner(self.offers(runner, &starter.recorder, guards));
        }
        dispatcher.add_keeper(self.workflow_keeper(&starter.recorder));
        dispatcher
    }

    fn workflow_keeper(&self, recorder: &Arc<OutcomeRecorder>) -> WorkflowKeeper {
        let (registry, user) = (self.plan.registry.clone(), self.runtimes.user.clone());
        let is_served = |train: &&str| self.plan.serves(train);
        let tasks = Tasks {
            recorder: recorder.clone(),
            served: registry.entries().map(|train| train.name).filter(is_served).collect(),
            fit: Fit { store: self.store.clone(), registry, user },
            mismatch_interval: self
                .plan
                .settings
                .workers
                .heartbeat_interval()
                .min(MAX_MISMATCH_INTERVAL),
            closing: self.shutdown.closing.clone(),
            mismatches: Default::default(),
        };
        WorkflowKeeper::new(tasks, self.poller.clone(), self.shutdown.clone())
    }

    fn worker_pool(
        &mut self,
        plan: PoolPlan,
        siblings: &Arc<Siblings>,
        starter: &Arc<RunStarter>,
        guards: &JobGuards,
    ) -> WorkerPool {
        let (registry, alarm) =
            (self.plan.registry.clone(), self.children.alarm("claiming of jobs"));
        let claimer = Claimer::new(
            self.store.clone(),
            self.lease.clone(),
            guards.clone(),
            registry,
            plan.trains.clone(),
            alarm,
        );
        WorkerPool::new(
            plan,
            siblings.clone(),
            claimer,
            starter.clone(),
            self.poller.clone(),
            self.shutdown.clone(),
        )
    }

    fn offers(
        &self,
        runner: &Arc<RemoteRunner>,
        recorder: &Arc<OutcomeRecorder>,
        guards: &JobGuards,
    ) -> Offers {
        let undelivered = Undelivered {
            store: self.store.clone(),
            lease: self.lease.clone(),
            registry: self.plan.registry.clone(),
            settings: self.settings.clone(),
            recorder: recorder.clone(),
            guards: guards.clone(),
            runs: self.shutdown.runs.clone(),
        };
        Offers {
            runner: runner.clone(),
            runners: self.plan.runners.clone(),
            store: self.store.clone(),
            lease: self.lease.clone(),
            wakeups: self.wakeups.clone(),
            undelivered,
            user: self.runtimes.user.clone(),
        }
    }

    pub(super) fn received_jobs(
        &self,
        heartbeat: Arc<Heartbeat>,
        starter: Arc<RunStarter>,
        guards: JobGuards,
    ) -> ReceivedJobs {
        ReceivedJobs {
            places: self.runner_places.clone(),
            heartbeat,
            store: self.store.clone(),
            lease: self.lease.clone(),
            registry: self.plan.registry.clone(),
            guards,
            starter,
            runs: self.shutdown.runs.clone(),
            actors_thread: Arbiter::current(),
        }
    }

    pub(super) fn manifest_manager(
        &self,
        recorder: &Arc<OutcomeRecorder>,
        address: &Addr<ManifestManager>,
    ) -> ManifestManager {
        let parts = DutyParts {
            store: &self.store,
            lease: &self.lease,
            wakeups: &self.wakeups,
            recorder,
            shutdown: &self.shutdown,
            built: &self.plan.settings,
            current: &self.settings,
        };
        ManifestManager::new(&parts, self.plan.blueprint.clone(), self.poller.clone(), address)
    }
}
