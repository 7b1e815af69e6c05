//! One round of admission: it moves jobs on whose time has come, and admits what the limits have room for.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use trax_engine::__internal::decide::lookout::Lookout;
use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::__internal::train::Registry;
use trax_engine::StoreError;

use crate::node::wakeups::Wakeups;

/// How soon to come back for a due job that another dispatcher or a caller's transaction has locked.
const LOCKED_PAUSE: Duration = Duration::from_millis(25);
/// How often to look whether a cancelled job has stopped, while another waits to succeed it.
const SUCCESSOR_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Admitter {
    store: Arc<dyn Store>,
    wakeups: Arc<Wakeups>,
    /// The trains that promote their jobs, each with the wait after which it does.
    promoting: Vec<(&'static str, Duration)>,
    /// A round has it while it runs. One that fails leaves a fresh one, which reads every lane.
    lookout: Cell<Lookout>,
    has_news: Cell<bool>,
}

impl Admitter {
    pub(crate) fn new(store: Arc<dyn Store>, wakeups: Arc<Wakeups>, registry: &Registry) -> Self {
        Self {
            store,
            wakeups,
            promoting: registry.promoting(),
            lookout: Cell::default(),
            has_news: Cell::default(),
        }
    }

    /// Anything may have changed since the last round.
    pub(super) fn hear_news(&self) {
        self.has_news.set(true);
    }

    /// Says when another round would do more, even if nothing happens meanwhile.
    ///
    /// Due jobs pass first, so that they compete for the limits by priority.
    pub(super) async fn round(&self) -> Result<Option<Duration>, StoreError> {
        let mut lookout = self.lookout.take();
        if self.has_news.take() {
            lookout.hear_news();
        }
        let pauses = [self.promote().await?, self.round_with(&mut lookout).await?];
        self.lookout.set(lookout);
        Ok(pauses.into_iter().flatten().min())
    }

    async fn promote(&self) -> Result<Option<Duration>, StoreError> {
        let promotion = self.store.promote(&self.promoting).await?;
        if promotion.jobs > 0 {
            self.wakeups.send(Wakeup::Ready);
        }
        Ok(promotion.again_in)
    }

    async fn round_with(&self, lookout: &mut Lookout) -> Result<Option<Duration>, StoreError> {
        let Self { store, wakeups, .. } = self;
        let mut gates = store.gates().await?;
        if gates.has_successors {
            store.release_successors().await?;
            gates = store.gates().await?;
        }
        if gates.has_batch_news {
            store.settle_batches().await?;
            gates = store.gates().await?;
        }
        if gates.next_due == Some(Duration::ZERO) {
            let lanes = store.pass_due().await?;
            if !lanes.is_empty() {
                lookout.note_filled(lanes);
                wakeups.send(Wakeup::Ready);
                gates = store.gates().await?;
            } else {
                gates.next_due = Some(LOCKED_PAUSE);
            }
        }
        let mut pauses =
            vec![gates.next_due, gates.next_wake, gates.has_batch_news.then_some(Duration::ZERO)];
        pauses.push(gates.has_successors.then_some(SUCCESSOR_PAUSE));
        if gates.needs_admission {
            let admission = store.admit_gated(lookout).await?;
            if admission.admitted > 0 || admission.has_locked_ready {
                wakeups.send(Wakeup::Ready);
            }
            pauses.push(admission.again_in);
        }
        Ok(pauses.into_iter().flatten().min())
    }
}
