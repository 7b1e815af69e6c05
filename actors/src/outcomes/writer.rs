//! Records the outcomes of concurrent runs together.

use std::sync::Arc;

use tokio::runtime::Handle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::effects::Staged;
use trax_engine::__internal::job::{Outcome, Recorded, Watchers};
use trax_engine::__internal::store::{Store, sql};

use super::sql_effects;
use super::watchers::WatcherNotifier;
use crate::node::lease::Lease;
use crate::runtime::batcher::Batcher;
use crate::runtime::children::Children;
use crate::runtime::persist::persist;

/// Below this, a second write in flight costs more than it gains.
const OVERLAP_AT: usize = 500;

/// An outcome, and what must stay alive until it is written.
struct Entry {
    outcome: Outcome,
    _kept: Option<Box<dyn Send>>,
}

pub(crate) struct OutcomeWriter {
    batcher: Batcher<Entry, Recorded>,
    target: Arc<Target>,
    /// Effect providers run here.
    user: Handle,
}

/// Where outcomes go, and who hears of them.
struct Target {
    store: Arc<dyn Store>,
    lease: Arc<Lease>,
    watchers: WatcherNotifier,
}

impl OutcomeWriter {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        watchers: WatcherNotifier,
        user: Handle,
        children: &mut Children,
    ) -> Self {
        let target = Arc::new(Target { store, lease, watchers });
        let own = Arc::clone(&target);
        let write = move |entries| Arc::clone(&own).write_batch(entries);
        Self { batcher: Batcher::new("outcome writer", children, OVERLAP_AT, write), target, user }
    }

    /// Waits for as long as the database is away.
    pub(super) async fn write(&self, outcome: Outcome) -> Recorded {
        self.batcher.submit(Entry { outcome, _kept: None }).await.unwrap_or_else(|| {
            self.target.lease.doubt();
            Recorded::Refused
        })
    }

    /// Writes an outcome that nobody waits for, and then drops `kept`.
    pub(super) fn write_later(&self, outcome: Outcome, kept: Box<dyn Send>) {
        self.batcher.post(Entry { outcome, _kept: Some(kept) });
    }

    /// Writes a success and what its run tracked, in a transaction of their own.
    pub(super) async fn write_with_effects(
        &self,
        outcome: &Outcome,
        staged: Vec<Box<dyn Staged>>,
    ) -> Result<Recorded, Fault> {
        let recorded = sql_effects::commit(&self.target.store, &self.user, outcome, staged).await;
        self.target.watchers.jobs_ended(outcome.watchers);
        recorded
    }
}

impl Target {
    async fn write_batch(self: Arc<Self>, entries: Vec<Entry>) -> Vec<Recorded> {
        let outcomes: Vec<_> = entries.iter().map(|entry| &entry.outcome).collect();
        let recorded = write(&self.store, &outcomes).await;
        let refused = recorded.iter().filter(|one| **one == Recorded::Refused).count();
        if refused > 0 {
            tracing::warn!(
                refused,
                "outcomes were refused, because their jobs are no longer this node's"
            );
            self.lease.doubt();
        }
        self.watchers.jobs_ended(Watchers::of_any(outcomes));
        recorded
    }
}

async fn write(store: &Arc<dyn Store>, outcomes: &[&Outcome]) -> Vec<Recorded> {
    let mut recorded = Vec::with_capacity(outcomes.len());
    for chunk in sql::chunks(outcomes, |outcome| outcome.size()) {
        if let Ok(results) = persist(|| store.finish(chunk)).await {
            recorded.extend(results);
            continue;
        }
        for outcome in chunk {
            recorded.push(write_alone(store, outcome).await);
        }
    }
    recorded
}

/// An outcome that the database rejects loses its output and details, and keeps its record.
async fn write_alone(store: &Arc<dyn Store>, outcome: &Outcome) -> Recorded {
    let finish = async |outcome: &Outcome| persist(async || store.finish(&[outcome]).await).await;
    let result = match finish(outcome).await {
        Err(rejection) => finish(&outcome.stripped(&rejection.to_string())).await,
        stored => stored,
    };
    let result = result.inspect_err(|error| {
        tracing::error!(%error, execution = %outcome.claim.execution, "the database rejects an outcome; the job will run again");
    });
    result.ok().and_then(|mut recorded| recorded.pop()).unwrap_or(Recorded::Refused)
}
