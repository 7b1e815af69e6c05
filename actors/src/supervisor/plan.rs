//! What a builder asks for, and how a process enters its cluster with that.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use trax_engine::__internal::chain::Services;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::{Declarer, NewNode, Store};
use trax_engine::__internal::train::Registry;
use trax_engine::{Database, Error, Host};

use crate::event_bus::broadcast::broadcaster::AnyBroadcaster;
use crate::node::lease::Lease;
use crate::node::pools::PoolPlan;
use crate::node::settings::Settings;
use crate::remote::runners::RemoteRunners;

pub(crate) struct Plan {
    pub(crate) database: Database,
    pub(crate) services: Services,
    pub(crate) registry: Arc<Registry>,
    pub(crate) blueprint: Arc<Blueprint>,
    pub(crate) effects: Arc<Effects>,
    pub(crate) broadcaster: Option<Arc<dyn AnyBroadcaster>>,
    pub(crate) runners: Arc<RemoteRunners>,
    pub(crate) pools: Vec<PoolPlan>,
    pub(crate) settings: Settings,
}

impl Plan {
    /// How many runs may block their threads without holding up others.
    pub(super) fn spare_threads(&self) -> usize {
        if self.settings.is_runner {
            self.settings.workers.worker_count
        } else {
            self.worker_count()
        }
    }

    /// Whether this process would run the train's jobs, or send them to a runner.
    pub(super) fn serves(&self, train: &str) -> bool {
        self.runners.take(train)
            || self.pools.iter().flat_map(|pool| &pool.trains).any(|own| own == train)
    }

    fn worker_count(&self) -> usize {
        self.pools.iter().map(|pool| pool.worker_count).sum()
    }

    /// The name and the size of the pool of each train whose keys take turns.
    fn pools_of_turns(&self) -> BTreeMap<String, (String, usize)> {
        let takes_turns = |train: &&String| {
            self.registry.get(train).is_some_and(|train| train.limits.takes_turns)
        };
        let of_pool = |pool: &PoolPlan| {
            let trains = pool.trains.iter().filter(takes_turns);
            trains
                .map(|train| (train.clone(), (pool.name.clone(), pool.worker_count)))
                .collect::<Vec<_>>()
        };
        self.pools.iter().flat_map(of_pool).collect()
    }

    /// What this process tells the cluster about itself.
    pub(super) fn node(&self) -> NewNode {
        let Self { registry, blueprint, runners, settings, .. } = self;
        // Others take a node with workers to run all its trains.
        let mut trains = registry.names();
        trains.retain(|train| !settings.has_workers || self.serves(train));
        NewNode {
            host: Host::detect(settings.labels.clone()),
            trains,
            limits: registry.limits(|train| runners.take(train)),
            train_pools: self.pools_of_turns(),
            worker_count: self.worker_count(),
            is_scheduler: settings.has_scheduler,
            is_runner: settings.is_runner,
            visibility_timeout: settings.workers.visibility_timeout,
            fingerprint: settings.has_scheduler.then(|| blueprint.fingerprint()),
            digest: settings.has_scheduler.then(|| blueprint.digest(settings.max_active_jobs)),
            max_active_jobs: settings.max_active_jobs.filter(|_| settings.has_scheduler),
        }
    }

    /// A process registers before it declares, since only what a live node declares is in force.
    pub(super) async fn join(
        &self,
        store: &Arc<dyn Store>,
        node: &NewNode,
    ) -> Result<Lease, Error> {
        store.mend_sequences().await?;
        let lease_ends = Instant::now() + node.visibility_timeout;
        let id = store.register(node).await?;
        if let Err(refusal) = self.declare(store, node).await {
            if let Err(error) = store.end_node(id, true).await {
                tracing::warn!(%error, "cannot sign off; this node's lease will run out instead");
            }
            return Err(refusal);
        }
        Ok(Lease::new(id, lease_ends))
    }

    async fn declare(&self, store: &Arc<dyn Store>, node: &NewNode) -> Result<(), Error> {
        if !node.is_runner {
            store.follow_limits().await?;
            let signals = self.registry.signals().map(|(train, signal)| (train.name, signal.name));
            store.declare_signals(&self.registry.names(), &Vec::from_iter(signals)).await?;
        }
        if node.is_scheduler {
            let max_active_jobs = node.max_active_jobs;
            let declarer = Declarer::Builder { max_active_jobs, is_starting: true };
            store.declare(&self.blueprint, declarer).await?;
        }
        Ok(())
    }
}
