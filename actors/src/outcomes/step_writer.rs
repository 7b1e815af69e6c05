//! Stores the steps of concurrent workflows together. Each waits for its own, which bounds their bytes.

use std::sync::Arc;

use tokio::runtime::Handle;
use trax_engine::__internal::job::{Claim, HeldJob};
use trax_engine::__internal::steps::StepChange;
use trax_engine::__internal::store::{StepWrite, Store};
use trax_engine::JobId;

use super::fenced_writes::{Fenced, submit_fenced, write_fenced};
use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::children::Children;

/// A change on its way.
struct Pending {
    claim: Claim,
    job: JobId,
    train: String,
    change: StepChange,
    _kept: Box<dyn Send + Sync>,
}

impl Pending {
    fn write(&self) -> StepWrite<'_> {
        StepWrite { claim: self.claim, job: self.job, train: &self.train, change: &self.change }
    }
}

pub(crate) struct StepWriter {
    store: Arc<dyn Store>,
    /// The runtime that owns the store's connections.
    engine: Handle,
    steps: Batcher<Arc<Pending>, Fenced>,
    /// A fan-out may take seconds to store, which no other job's step should wait for.
    fan_outs: Batcher<Arc<Pending>, Fenced>,
}

impl StepWriter {
    pub(crate) fn new(store: Arc<dyn Store>, children: &mut Children) -> Self {
        let mut batcher = |name, batches| {
            let store = Arc::clone(&store);
            Batcher::new(name, children, batches, move |entries| write(Arc::clone(&store), entries))
        };
        let (steps, fan_outs) = (
            batcher("step writer", Batches::LARGE),
            batcher("fan-out writer", Batches::of_at_most(100)),
        );
        Self { store, engine: Handle::current(), steps, fan_outs }
    }

    /// Waits for as long as the database is away. `kept` is dropped when the write has ended, even if this future is
    /// dropped sooner.
    pub(crate) async fn store(
        &self,
        job: &HeldJob,
        change: StepChange,
        kept: impl Send + Sync + 'static,
    ) -> Fenced {
        let batcher = if change.fan_out.is_some() { &self.fan_outs } else { &self.steps };
        let pending = Arc::new(Pending {
            claim: job.claim,
            job: job.id,
            train: job.train.clone(),
            change,
            _kept: Box::new(kept),
        });
        submit_fenced(batcher, pending, job.claim, &self.store, &self.engine).await
    }
}

async fn write(store: Arc<dyn Store>, entries: Vec<Arc<Pending>>) -> Vec<Fenced> {
    let writes: Vec<_> = entries.iter().map(|entry| entry.write()).collect();
    let store_all = async |writes: &[StepWrite<'_>]| store.change_steps(writes).await;
    write_fenced(&store, &writes, |write| (write.claim, write.change.size()), store_all).await
}
