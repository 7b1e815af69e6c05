//! Records the outcomes of concurrent runs together.

use std::sync::Arc;

use trax_engine::__internal::job::{Outcome, Recorded, Watchers};
use trax_engine::__internal::store::{Store, sql};

use crate::batcher::Batcher;
use crate::lease::Lease;
use crate::runtime::children::Children;
use crate::tuning::CurrentSettings;
use crate::writers::persist;

/// Below this, a second write in flight costs more than it gains.
const OVERLAP_AT: usize = 500;

/// An outcome, and what must stay alive until it is written.
struct Entry {
    outcome: Outcome,
    _kept: Option<Box<dyn Send>>,
}

pub(crate) struct OutcomeWriter(Batcher<Entry, Recorded>);

impl OutcomeWriter {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        tuning: Arc<CurrentSettings>,
        children: &mut Children,
    ) -> Self {
        Self(Batcher::new("outcome writer", children, OVERLAP_AT, move |entries: Vec<Entry>| {
            let (store, lease, tuning) =
                (Arc::clone(&store), Arc::clone(&lease), Arc::clone(&tuning));
            async move {
                let recorded =
                    write(&store, entries.iter().map(|entry| &entry.outcome).collect()).await;
                if let refused @ 1.. =
                    recorded.iter().filter(|recorded| **recorded == Recorded::Refused).count()
                {
                    tracing::warn!(
                        refused,
                        "outcomes were refused, because their jobs are no longer this node's"
                    );
                    lease.doubt();
                }
                tuning.jobs_ended(Watchers::of_any(entries.iter().map(|entry| &entry.outcome)));
                recorded
            }
        }))
    }

    /// Waits for as long as the database is away.
    pub(crate) async fn record(&self, outcome: Outcome) -> Recorded {
        self.0.submit(Entry { outcome, _kept: None }).await.unwrap_or(Recorded::Refused)
    }

    /// Records an outcome that nobody waits for, and then drops `kept`.
    pub(crate) fn record_later(&self, outcome: Outcome, kept: Box<dyn Send>) {
        self.0.post(Entry { outcome, _kept: Some(kept) });
    }
}

async fn write(store: &Arc<dyn Store>, outcomes: Vec<&Outcome>) -> Vec<Recorded> {
    let mut recorded = Vec::with_capacity(outcomes.len());
    for chunk in sql::chunks(&outcomes, |outcome| outcome.size()) {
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
