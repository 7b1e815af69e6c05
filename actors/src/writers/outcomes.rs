//! Records the outcomes of concurrent runs together.

use std::sync::Arc;

use trax_engine::__internal::{Outcome, Recorded, Store, sql};

use super::batcher::Batcher;
use super::persist;

pub(crate) struct OutcomeWriter(Batcher<Outcome, Recorded>);

impl OutcomeWriter {
    pub(crate) fn start(store: Arc<dyn Store>) -> Self {
        Self(Batcher::start(1, move |outcomes| write(Arc::clone(&store), outcomes)))
    }

    /// Waits for as long as the database is away.
    pub(crate) async fn record(&self, outcome: Outcome) -> Recorded {
        self.0.submit(outcome).await.unwrap_or(Recorded::Refused)
    }
}

async fn write(store: Arc<dyn Store>, outcomes: Vec<Outcome>) -> Vec<Recorded> {
    let outcomes: Vec<_> = outcomes.iter().collect();
    let mut recorded = Vec::with_capacity(outcomes.len());
    for chunk in sql::chunks(&outcomes, |outcome| outcome.size()) {
        if let Ok(results) = persist(|| store.finish(chunk)).await {
            recorded.extend(results);
            continue;
        }
        for outcome in chunk {
            recorded.push(write_alone(&store, outcome).await);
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
