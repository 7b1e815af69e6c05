//! Recovers jobs that are claimed and that nobody is running.
//!
//! Finding them reads the whole queue, page by page. So the duties do that only when there is a reason. Otherwise they
//! look at one page at a time.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use trax_engine::__internal::decide::fate::Abandoned;
use trax_engine::__internal::store::{Page, Store, Walk};
use trax_engine::StoreError;

use super::duty::{Duty, Leadership};
use crate::node::lease::Lease;
use crate::outcomes::guard::RunLost;
use crate::outcomes::recorder::OutcomeRecorder;

/// How often to begin a slow search for a job of this node that nothing holds, though no doubt was raised.
const STRAY_PATROL: Duration = Duration::from_secs(300);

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
        self.is_search_owed.get().then_some(self.retry_pause)
    }
}

impl Orphans {
    async fn rescue(&self) -> Result<(), StoreError> {
        while let nodes @ [_, ..] = &self.store.unrecovered_nodes().await?[..] {
            let mut walk = Walk::default();
            while let Some(page) = self.store.next_page(&mut walk).await? {
                rescue_page(&self.recorder, page).await?;
            }
            self.store.mark_recovered(nodes).await?;
        }
        Ok(())
    }
}

pub(super) async fn rescue_page(recorder: &OutcomeRecorder, page: Page) -> Result<(), StoreError> {
    let orphans = recorder.store.orphans(page).await?;
    for orphans in orphans.chunks(1000) {
        recorder.abandon(orphans, Abandoned::NodeLost).await;
    }
    Ok(())
}

/// Each process gives back the jobs that the database shows as its own and that nothing here holds,
/// as when the reply to a claim was lost.
pub(super) struct Strays {
    pub(super) store: Arc<dyn Store>,
    pub(super) lease: Arc<Lease>,
    pub(super) recorder: Arc<OutcomeRecorder>,
    pub(super) interval: Duration,
    /// When the last search ended, and how far the next has got.
    pub(super) searched: Cell<Instant>,
    pub(super) walk: Cell<Walk>,
}

#[async_trait(?Send)]
impl Duty for Strays {
    async fn round(&self, _: Leadership) -> Result<(), StoreError> {
        let is_in_doubt = self.lease.is_in_doubt();
        if !is_in_doubt && self.searched.get().elapsed() < STRAY_PATROL {
            return Ok(());
        }
        let walk = if is_in_doubt { Walk::default() } else { self.walk.get() };
        let walk = self.search(walk, is_in_doubt).await.inspect_err(|_| self.lease.doubt())?;
        if walk.is_over() {
            self.searched.set(Instant::now());
        }
        self.walk.set(if walk.is_over() { Walk::default() } else { walk });
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(self.interval)
    }
}

impl Strays {
    /// Goes on by one page, or to the end.
    async fn search(&self, mut walk: Walk, goes_to_the_end: bool) -> Result<Walk, StoreError> {
        while let Some(page) = self.store.next_page(&mut walk).await? {
            let (next_ticket, in_use) = self.lease.tickets();
            let strays = self.store.strays(page, self.lease.node(), next_ticket, &in_use).await?;
            if !strays.is_empty() {
                tracing::warn!(jobs = strays.len(), "giving back jobs whose claim never arrived");
                self.recorder.abandon(&strays, Abandoned::Unused).await;
            }
            if !goes_to_the_end {
                break;
            }
        }
        Ok(walk)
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
