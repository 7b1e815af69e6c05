//! The places that direct runs wait for.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::request::{Caller, any_cancelled};
use trax_engine::__internal::train::Registry;
use trax_engine::Error;

use crate::runtime::shutdown::Shutdown;

pub(super) type Places = Vec<OwnedSemaphorePermit>;

/// A direct run, as its limits see it.
#[derive(Clone)]
pub(super) struct PlaceRequest {
    pub(super) train: &'static str,
    pub(super) caller: Caller,
    pub(super) cancel_on: Vec<CancellationToken>,
    /// The places of the runner that it is to go to.
    pub(super) runner: Option<Arc<Semaphore>>,
}

pub(crate) struct DirectRunLimits {
    shutdown: Shutdown,
    overall: Option<Arc<Semaphore>>,
    by_train: HashMap<&'static str, Arc<Semaphore>>,
}

impl DirectRunLimits {
    pub(crate) fn new(overall: Option<usize>, registry: &Registry, shutdown: Shutdown) -> Self {
        let semaphore = |limit| Arc::new(Semaphore::new(limit));
        let by_train = registry
            .entries()
            .filter_map(|train| Some((train.name, semaphore(train.max_direct_runs?))));
        Self { shutdown, overall: overall.map(semaphore), by_train: by_train.collect() }
    }

    /// `None` if the run is cancelled first.
    pub(super) async fn admit(&self, run: &PlaceRequest) -> Result<Option<Places>, Error> {
        // A running job may still need its children in order to finish.
        let refused = if run.caller.parent.is_some() {
            &self.shutdown.closed
        } else {
            &self.shutdown.closing
        };
        tokio::select! {
            biased;
            () = refused.cancelled() => Err(Error::Stopped),
            () = any_cancelled(&run.cancel_on) => Ok(None),
            places = self.places(run) => Ok(Some(places)),
        }
    }

    /// The narrowest limit comes first, so that callers of a full train do not use up the overall
    /// one. A child takes no place: waiting for one while its parent holds one could deadlock.
    async fn places(&self, run: &PlaceRequest) -> Places {
        let limits =
            self.by_train.get(run.train).into_iter().chain(&run.runner).chain(&self.overall);
        let mut places = Vec::new();
        for limit in limits.filter(|_| run.caller.depth == 0) {
            places.extend(Arc::clone(limit).acquire_owned().await);
        }
        places
    }
}
