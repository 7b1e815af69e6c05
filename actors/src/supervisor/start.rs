//! The thread that owns the actix `System`, from start-up to shutdown.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use actix::System;
use tokio::runtime;
use tokio::runtime::Handle;
use tokio::sync::{oneshot, watch};
use tokio_util::sync::DropGuard;
use trax_engine::__internal::chain::Services;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::{Declarer, NewNode, Store, Wakeup};
use trax_engine::__internal::train::Registry;
use trax_engine::{Database, Error, Host, LogLayer};

use super::shared::Shared;
use super::shutdown;
use super::wiring::Crew;
use crate::event_bus::broadcast::broadcaster::AnyBroadcaster;
use crate::manifest_manager::ManifestManager;
use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::node::polling::Poller;
use crate::node::runner_places::RunnerPlaces;
use crate::node::settings::Settings;
use crate::node::wakeups::Wakeups;
use crate::outcomes::guard::JobGuards;
use crate::outcomes::tallies::Tallies;
use crate::remote::runners::RemoteRunners;
use crate::runtime::child::Mailbox;
use crate::runtime::children::Children;
use crate::runtime::shutdown::Shutdown;
use crate::runtime::threads::{LogSubscriber, user_runtime};
use crate::train_run::log_writer::LogWriter;

pub(crate) struct Plan {
    pub(crate) database: Database,
    pub(crate) services: Services,
    pub(crate) registry: Registry,
    pub(crate) blueprint: Blueprint,
    pub(crate) effects: Effects,
    pub(crate) broadcaster: Option<Arc<dyn AnyBroadcaster>>,
    pub(crate) runners: Arc<RemoteRunners>,
    pub(crate) settings: Settings,
}

/// A started system. Dropping it begins a shutdown.
pub(crate) struct Running {
    pub(crate) crew: Crew,
    /// Once the shutdown is over: how many runs it gave up on.
    pub(crate) left_behind: watch::Receiver<Option<usize>>,
    _closing: DropGuard,
}

pub(crate) async fn start(plan: Plan) -> Result<Running, Error> {
    let subscriber = LogSubscriber::current();
    if plan.effects.stored_log_level().is_some() && !subscriber.has::<LogLayer>() {
        tracing::warn!(
            "`store_logs` stores nothing unless the tracing subscriber includes `trax::LogLayer`"
        );
    }
    let (started, running) = oneshot::channel();
    let thread = thread::Builder::new().name("trax".to_owned());
    thread.spawn(move || live(plan, &subscriber, started)).map_err(Error::Runtime)?;
    running.await.map_err(|_| Error::Stopped)?
}

/// A send to `started` fails if the caller has gone, which drops `Running` and so shuts down.
fn live(plan: Plan, subscriber: &LogSubscriber, started: oneshot::Sender<Result<Running, Error>>) {
    let _subscriber = subscriber.install();
    let runtimes = runtime::Builder::new_current_thread().enable_all().build().and_then(|engine| {
        Ok((engine, user_runtime(plan.settings.spare_threads(), subscriber.clone())?))
    });
    let (engine, user) = match runtimes {
        Ok(runtimes) => runtimes,
        Err(error) => return drop(started.send(Err(Error::Runtime(error)))),
    };
    let system = System::with_tokio_rt(|| engine);
    let crew = match system.block_on(assemble(plan, user.handle().clone())) {
        Ok(crew) => crew,
        Err(error) => return drop(started.send(Err(error))),
    };
    let (stopped, left_behind) = watch::channel(None);
    let closing = crew.recorder.shared.closing.clone();
    drop(started.send(Ok(Running {
        crew: crew.clone(),
        left_behind,
        _closing: closing.clone().drop_guard(),
    })));

    let unfinished = system.block_on(async {
        closing.cancelled().await;
        shutdown::wind_down(&crew).await
    });
    // sqlx's destructors spawn, and panic outside a runtime.
    let _context = crew.recorder.shared.engine.enter();
    // Not waited for, since a thread that user code has blocked may never return.
    user.shutdown_background();
    drop(system);
    stopped.send_replace(Some(unfinished));
}

async fn assemble(plan: Plan, user: Handle) -> Result<Crew, Error> {
    let Plan { database, services, registry, blueprint, effects, broadcaster, runners, settings } =
        plan;
    let store = database.open(settings.migrate).await?;
    let trackable = effects.trackable(store.connection_type())?;
    let node = NewNode {
        host: Host::detect(settings.labels.clone()),
        trains: registry.names(),
        limits: registry.limits(|train| runners.take(train)),
        worker_count: settings.worker_count(),
        is_scheduler: settings.has_scheduler,
        is_runner: settings.is_runner,
        visibility_timeout: settings.workers.visibility_timeout,
        fingerprint: settings.has_scheduler.then(|| blueprint.fingerprint()),
        digest: settings.has_scheduler.then(|| blueprint.digest(settings.max_active_jobs)),
        max_active_jobs: settings.max_active_jobs.filter(|_| settings.has_scheduler),
    };
    let lease = Arc::new(join_cluster(&store, &node, &blueprint).await?);
    let (wakeups, shutdown) = (Arc::<Wakeups>::default(), Shutdown::default());
    let (registry, effects, closing) =
        (Arc::new(registry), Arc::new(effects), shutdown.closing.clone());
    let tuning = Arc::new(CurrentSettings::new(
        store.settings().await?,
        settings.clone(),
        Arc::clone(&wakeups),
        Arc::clone(&effects),
    ));
    let runner_places = Arc::new(RunnerPlaces::new(settings.max_runner_requests));
    let runner = settings.is_runner.then(|| Arc::clone(&runner_places));
    let poller = Poller::new(Arc::clone(&wakeups), Arc::clone(&tuning), runner);
    crate::outcomes::metrics::describe();
    if node.is_scheduler {
        [Wakeup::Schedule, Wakeup::Settings].into_iter().for_each(|wakeup| wakeups.send(wakeup));
    }
    let manager = Mailbox::<ManifestManager>::new();
    let mut children = Children::default();
    let shared = Arc::new(Shared {
        guards: JobGuards::new(shutdown.runs.clone(), manager.address().recipient()),
        logs: Arc::new(LogWriter::new(Arc::clone(&store), &mut children)),
        tallies: Tallies::new(Arc::clone(&store), &mut children),
        engine: Handle::current(),
        runs: shutdown.runs.clone(),
        calls: shutdown.calls.clone(),
        closed: shutdown.closed.clone(),
        shutdown,
        poller,
        runner_places,
        store,
        lease,
        wakeups,
        tuning,
        closing,
        registry,
        effects,
        services,
        runners,
        settings,
        user,
    });
    Ok(Crew::start(&shared, node, blueprint, trackable, broadcaster, manager, children))
}

/// A process registers before it declares, since only what a live node declares is in force.
async fn join_cluster(
    store: &Arc<dyn Store>,
    node: &NewNode,
    blueprint: &Blueprint,
) -> Result<Lease, Error> {
    let lease_ends = Instant::now() + node.visibility_timeout;
    let id = store.register(node).await?;
    let declarer = Declarer::Builder { max_active_jobs: node.max_active_jobs, is_starting: true };
    let declarations = async {
        if !node.is_runner {
            store.follow_limits().await?;
        }
        if node.is_scheduler { store.declare(blueprint, declarer).await.map(drop) } else { Ok(()) }
    };
    if let Err(refusal) = declarations.await {
        // If this fails too, the lease runs out.
        let _ = store.end_node(id).await;
        return Err(refusal);
    }
    Ok(Lease::new(id, lease_ends))
}
