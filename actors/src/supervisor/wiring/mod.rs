//! Builds the supervision tree, and hands each part what it needs. No other module knows them all.

mod parts;

use std::any::TypeId;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use actix::Recipient;
use trax_engine::__internal::chain::Environment;
use trax_engine::__internal::store::{NewNode, Store};
use trax_engine::{ClusterSettings, Error};

use super::Supervisor;
use super::checkup::Checkup;
use super::plan::Plan;
use super::running::HandleParts;
use super::shutdown::{Unsent, WindDown};
use crate::cancellation_registry::StopAll;
use crate::job_dispatcher::JobDispatcher;
use crate::manifest_manager::ManifestManager;
use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::node::polling::Poller;
use crate::node::runner_places::RunnerPlaces;
use crate::node::wakeups::Wakeups;
use crate::outcomes::guard::JobGuards;
use crate::outcomes::metrics;
use crate::runtime::child::{Child, Mailbox};
use crate::runtime::children::Children;
use crate::runtime::health::ReportHealth;
use crate::runtime::shutdown::Shutdown;
use crate::runtime::threads::Runtimes;
use crate::train_bus::TrainBus;

const MIN_CHECKUP_GAP: Duration = Duration::from_secs(1);
const MAX_CHECKUP_GAP: Duration = Duration::from_secs(5);

/// Opens the database, joins the cluster, and starts every actor. It must run on the actors' thread.
pub(super) async fn start_tree(
    plan: Plan,
    runtimes: Runtimes,
) -> Result<(HandleParts, WindDown), Error> {
    let store = plan.database.clone().open_with(&plan.settings.open_options()?).await?;
    let trackable = plan.effects.trackable(store.connection_type())?;
    let node = plan.node();
    let lease = Arc::new(plan.join(&store, &node).await?);
    let cluster = store.settings().await?;
    let pool_sizes = store.pool_sizes().await?;
    metrics::describe();
    let wiring = Wiring::new(plan, node, store, lease, cluster, runtimes);
    wiring.settings.adopt_pool_sizes(pool_sizes);
    Ok(wiring.launch(trackable))
}

/// What the parts are built from. It is gone once they have started.
struct Wiring {
    plan: Plan,
    node: NewNode,
    store: Arc<dyn Store>,
    lease: Arc<Lease>,
    runtimes: Runtimes,
    wakeups: Arc<Wakeups>,
    settings: Arc<CurrentSettings>,
    runner_places: Arc<RunnerPlaces>,
    poller: Poller,
    shutdown: Shutdown,
    /// What the supervisor will start.
    children: Children,
}

impl Wiring {
    fn new(
        plan: Plan,
        node: NewNode,
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        cluster: ClusterSettings,
        runtimes: Runtimes,
    ) -> Self {
        let (built, wakeups) = (plan.settings.clone(), Arc::<Wakeups>::default());
        let runner_places = Arc::new(RunnerPlaces::new(built.max_runner_requests));
        let idles_with = built.is_runner.then(|| runner_places.clone());
        let settings = CurrentSettings::new(cluster, built, wakeups.clone(), plan.effects.clone());
        let settings = Arc::new(settings);
        let poller = Poller::new(wakeups.clone(), settings.clone(), idles_with);
        let (shutdown, children) = Default::default();
        Self {
            plan,
            node,
            store,
            lease,
            runtimes,
            wakeups,
            settings,
            runner_places,
            poller,
            shutdown,
            children,
        }
    }

    /// Builds from the bottom up. An actor that the parts below it write to has its mailbox made first.
    fn launch(mut self, trackable: HashSet<TypeId>) -> (HandleParts, WindDown) {
        let (bus, manager) = (Mailbox::<TrainBus>::new(), Mailbox::<ManifestManager>::new());
        let dispatcher = self.plan.settings.has_dispatcher().then(Mailbox::<JobDispatcher>::new);
        let guards = JobGuards::new(self.shutdown.runs.clone(), manager.address().recipient());

        let unsent = self.background_writers();
        let recorder = self.recorder(&unsent, dispatcher.as_ref().map(Mailbox::address));
        let (cancellations, active_runs) = self.cancellation_registry();
        let heartbeat = self.heartbeat(cancellations.clone().recipient());
        let enqueuer = self.enqueuer(&unsent.events);
        let requests = self.gateway(bus.address(), &enqueuer, &unsent.logs);
        let services = self.plan.services.clone();
        let gateway = Some(requests.0.clone());
        let clock = self.plan.settings.clock.clone();
        let environment = Environment { services, gateway, clock, trackable, signals: Vec::new() };
        let starter = self.run_starter(&recorder, &unsent.logs, active_runs, environment);

        let train_bus = self.train_bus(enqueuer, &requests, &starter, &guards);
        let bus = self.children.adopt("train bus", bus, train_bus);
        let mut reporters = vec![cancellations.clone().recipient()];
        if let Some(mailbox) = dispatcher {
            let dispatcher = self.job_dispatcher(&starter, &guards);
            reporters.push(self.children.adopt("job dispatcher", mailbox, dispatcher).recipient());
        }
        self.checker(&recorder);
        let manifest_manager = self.manifest_manager(&recorder, &manager.address());
        reporters
            .push(self.children.adopt("manifest manager", manager, manifest_manager).recipient());

        let received = Arc::new(self.received_jobs(heartbeat, starter, guards));
        let wind_down = self.wind_down(cancellations.recipient(), unsent.clone());
        let supervisor = Mailbox::<Supervisor>::new();
        let checkup = self.checkup(supervisor.address().recipient());
        #[cfg(test)]
        let address = supervisor.address();
        Supervisor::launch(supervisor, self.children, reporters);
        let parts = HandleParts {
            store: self.store,
            engine: self.runtimes.engine,
            user: self.runtimes.user,
            shutdown: self.shutdown,
            registry: self.plan.registry,
            effects: self.plan.effects,
            services: self.plan.services,
            settings: self.settings,
            lease: self.lease,
            wakeups: self.wakeups,
            bus,
            requests,
            received,
            recorder,
            events: unsent.events.clone(),
            unsent,
            checkup,
            #[cfg(test)]
            supervisor: address,
        };
        (parts, wind_down)
    }

    /// A runner may be frozen, and asks the database nothing unless it is asked itself.
    fn checkup(&mut self, supervisor: Recipient<ReportHealth>) -> Arc<Checkup> {
        let (store, lease, closing) =
            (self.store.clone(), self.lease.clone(), self.shutdown.closing.clone());
        let checkup = Arc::new(Checkup { store, lease, supervisor, closing });
        if !self.node.is_runner {
            let interval = self
                .plan
                .settings
                .workers
                .heartbeat_interval()
                .clamp(MIN_CHECKUP_GAP, MAX_CHECKUP_GAP);
            let watch = checkup.clone();
            self.children
                .add(Child::task("check-up", async move || watch.keep_watch(interval).await));
        }
        checkup
    }

    fn wind_down(&self, cancellations: Recipient<StopAll>, unsent: Unsent) -> WindDown {
        WindDown {
            shutdown: self.shutdown.clone(),
            timeout: self.plan.settings.workers.shutdown_timeout,
            cancellations,
            has_dispatcher: self.plan.settings.has_dispatcher(),
            lease: self.lease.clone(),
            unsent,
        }
    }
}
