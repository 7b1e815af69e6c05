//! One round of admission: it moves jobs on whose time has come, and admits what the limits have room for.

use std::sync::Arc;
use std::time::Duration;

use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::StoreError;

use crate::node::wakeups::Wakeups;

/// How soon to come back for a due job that another dispatcher or a caller's transaction has locked.
const LOCKED_PAUSE: Duration = Duration::from_millis(25);

pub(crate) struct Admitter {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) wakeups: Arc<Wakeups>,
}

impl Admitter {
    /// Says when another round would do more, even if nothing happens meanwhile.
    ///
    /// Due jobs pass first, so that they compete for the limits by priority.
    pub(super) async fn round(&self) -> Result<Option<Duration>, StoreError> {
        let Self { store, wakeups } = self;
        let mut gates = store.gates().await?;
        if gates.has_batch_news {
            store.settle_batches().await?;
            gates = store.gates().await?;
        }
        if gates.next_due == Some(Duration::ZERO) {
            if store.pass_due().await? > 0 {
                wakeups.send(Wakeup::Ready);
                gates = store.gates().await?;
            } else {
                gates.next_due = Some(LOCKED_PAUSE);
            }
        }
        let mut pauses =
            vec![gates.next_due, gates.next_wake, gates.has_batch_news.then_some(Duration::ZERO)];
        if gates.needs_admission {
            let admission = store.admit_gated().await?;
            if admission.admitted > 0 {
                wakeups.send(Wakeup::Ready);
            }
            pauses.push(admission.again_in);
        }
        Ok(pauses.into_iter().flatten().min())
    }
}
