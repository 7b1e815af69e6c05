//! Fails the attempt of a job that no runner would take.

use std::slice;
use std::sync::Arc;

use tokio_util::task::TaskTracker;
use trax_engine::__internal::job::Outcome;
use trax_engine::__internal::store::{Offer, Store};
use trax_engine::__internal::train::Registry;
use trax_engine::Failure;

use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::outcomes::guard::JobGuards;
use crate::outcomes::recorder::OutcomeRecorder;

pub(crate) struct Undelivered {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) settings: Arc<CurrentSettings>,
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) guards: JobGuards,
    pub(crate) runs: TaskTracker,
}

impl Undelivered {
    /// It claims the job first, so nothing happens if a runner takes the job at the last moment.
    pub(super) async fn fail(&self, offer: &Offer, failure: Failure) {
        let Some(train) = self.registry.get(&offer.train) else { return };
        let (trains, _tracked) = (slice::from_ref(&offer.train), self.runs.token());
        let claim =
            |holder| self.store.claim_one(holder, offer.execution, trains, Some(offer.number));
        let job = match self.lease.claim(claim).await {
            Ok((Some(job), ticket)) => self.guards.guard(job, &ticket),
            Ok((None, _)) => return,
            Err(error) => {
                return tracing::warn!(%error, "cannot fail an undelivered job; its offer will run out");
            }
        };
        let next = self.settings.after_failure(&job, train, &failure);
        self.recorder.record(&job, Outcome::failed(&job, Arc::new(failure), next), None).await;
        job.settle();
    }
}
