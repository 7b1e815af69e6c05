//! Recovers jobs that are claimed and that nobody is running.
//!
//! Finding them reads the whole queue. So the duties search when there is a reason, and rarely otherwise.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use trax_engine::__internal::decide::fate::Abandoned;
use trax_engine::__internal::store::Store;
use trax_engine::StoreError;

use super::duty::{Duty, Leadership};
use crate::node::lease::Lease;
use crate::outcomes::guard::RunLost;
use crate::outcomes::recorder::OutcomeRecorder;

/// How often to search without a reason, for a claim that landed after its node had ended.
const ORPHAN_PATROL: Duration = Duration::from_secs(60);
/// The same for a job of this node that nothing holds, though no doubt was raised.
const STRAY_PATROL: Duration = Duration::from_secs(300);
/// A statement that was given up on may still reach the database, so one search is not enough.
const DOUBT_LASTS: Duration = Duration::from_secs(60);

/// The leader settles the jobs of every node that has ended.
pub(super) struct Orphans {
    pub(super) store: Arc<dyn Store>,
    pub(super) recorder: Arc<OutcomeRecorder>,
    /// How soon a search that failed is repeated.
    pub(super) retry_pause: Duration,
    pub(super) is_search_owed: Cell<bool>,
}

#[async_trait(?Send)]
impl Duty for Orphans {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        self.is_search_owed.set(true);
        if leadership.cluster {
            self.rescue().await?;
        }
        self.is_search_owed.set(false);
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(if self.is_search_owed.get() { self.retry_pause } else { ORPHAN_PATROL })
    }
}

impl Orphans {
    async fn rescue(&self) -> Result<(), StoreError> {
        let mut previous = None;
        loop {
            let orphans = self.store.orphans().await?;
            // The same job again means that the database refuses to let it go.
            let first = orphans.first().map(|job| job.claim);
            if first.is_none() || first == previous {
                return Ok(());
            }
            previous = first;
            self.recorder.abandon(&orphans, Abandoned::NodeLost).await;
        }
    }
}

/// Each process gives back the jobs that the database shows as its own and that nothing here holds,
/// as when the reply to a claim was lost.
pub(super) struct Strays {
    pub(super) store: Arc<dyn Store>,
    pub(super) lease: Arc<Lease>,
    pub(super) recorder: Arc<OutcomeRecorder>,
    pub(super) interval: Duration,
    pub(super) searched: Cell<Instant>,
}

#[async_trait(?Send)]
impl Duty for Strays {
    async fn round(&self, _: Leadership) -> Result<(), StoreError> {
        let Self { store, lease, .. } = self;
        if !lease.doubted_within(DOUBT_LASTS + self.interval)
            && self.searched.get().elapsed() < STRAY_PATROL
        {
            return Ok(());
        }
        let (next_ticket, in_use) = lease.tickets();
        let strays = store
            .strays(lease.node(), next_ticket, &in_use)
            .await
            .inspect_err(|_| lease.doubt())?;
        self.searched.set(Instant::now());
        if !strays.is_empty() {
            tracing::warn!(jobs = strays.len(), "giving back jobs whose claim never arrived");
            self.recorder.abandon(&strays, Abandoned::Unused).await;
        }
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(self.interval)
    }
}

/// Settles a job whose actor has died, here in this process.
///
/// A run counts as lost just as if its node had died. So a job that kills its actor every time
/// becomes a suspect, and then a dead letter.
pub(super) async fn take_over(recorder: Arc<OutcomeRecorder>, lost: RunLost) {
    let Some(context) = &lost.context else {
        return recorder.abandon([&lost.job], Abandoned::Unused).await;
    };
    let (train, execution) = (&lost.job.train, lost.job.claim.execution);
    tracing::error!(train, %execution, "the actor of a run has died; recovering its job");
    context.stop_children().await;
    recorder.abandon([&lost.job], Abandoned::NodeLost).await;
}
