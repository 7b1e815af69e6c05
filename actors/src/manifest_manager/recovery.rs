//! Recovers jobs that are claimed and that nobody is running.
//!
//! Finding them reads the whole queue. So it is done when there is a reason, and rarely otherwise.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::decide::fate::Abandoned;
use trax_engine::StoreError;

use super::duty::Duty;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;

const MAX_SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// A gap between rounds that may have kept other nodes from beating too.
const OUTAGE: Duration = Duration::from_secs(1);
/// How often to look without a reason, for a claim that landed after its node had ended.
const ORPHAN_PATROL: Duration = Duration::from_secs(60);
/// The same for a job that a panic in Trax itself let go of.
const STRAY_PATROL: Duration = Duration::from_secs(300);
/// A statement that was given up on may still reach the database, so one look is not enough.
const DOUBT_LASTS: Duration = Duration::from_secs(60);

/// The leader ends silent nodes, and settles the jobs of every node that has ended.
pub(super) struct Orphans {
    recorder: Arc<OutcomeRecorder>,
    /// `None` while a search is owed.
    searched: Option<Instant>,
    /// It runs beside the rounds, or a slow one would look like an outage and put off the next recovery.
    search: Option<AbortOnDropHandle<Result<(), StoreError>>>,
    /// When the database last answered, and when it last came back after a gap.
    answered: Instant,
    last_outage: Option<Instant>,
}

impl Duty for Orphans {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self { recorder, searched: None, search: None, answered: Instant::now(), last_outage: None }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, lease, settings, .. } = &*self.recorder.shared;
        // After an error or a change of leader, nodes may have been ended unseen.
        let searched = self.searched.take();
        let leader = store.leader(settings.workers.visibility_timeout, false).await?;
        if mem::replace(&mut self.answered, Instant::now()).elapsed() > self.pause() + OUTAGE {
            self.last_outage = Some(self.answered);
        }
        if leader != Some(lease.node()) {
            return Ok(());
        }
        let ended = store.expire_nodes(lease.node(), self.last_outage).await?;
        // An idle runner may only be frozen.
        for (node, _) in ended.iter().filter(|(_, is_runner)| !is_runner) {
            tracing::warn!(%node, "a node has stopped beating; recovering its jobs");
        }
        self.searched = searched.filter(|time| ended.is_empty() && time.elapsed() < ORPHAN_PATROL);
        self.search_if_owed().await;
        Ok(())
    }

    async fn rest(&self) {
        tokio::time::sleep(self.pause()).await;
    }
}

impl Orphans {
    fn pause(&self) -> Duration {
        (self.recorder.shared.settings.workers.heartbeat_interval() * 2).min(MAX_SWEEP_INTERVAL)
    }

    async fn search_if_owed(&mut self) {
        if let Some(search) = self.search.take_if(|search| search.is_finished())
            && !matches!(search.await, Ok(Ok(())))
        {
            self.searched = None;
        }
        if self.searched.is_none() && self.search.is_none() {
            let search = actix::spawn(rescue(Arc::clone(&self.recorder)));
            (self.search, self.searched) =
                (Some(AbortOnDropHandle::new(search)), Some(Instant::now()));
        }
    }
}

async fn rescue(recorder: Arc<OutcomeRecorder>) -> Result<(), StoreError> {
    let mut previous = None;
    loop {
        let orphans = recorder.shared.store.orphans().await?;
        // The same job again means that the database refuses to let it go.
        let first = orphans.first().map(|job| job.claim);
        if first.is_none() || first == previous {
            return Ok(());
        }
        previous = first;
        recorder.abandon(&orphans, Abandoned::NodeLost).await;
    }
}

/// Each process gives back what the database says it holds and it knows nothing of.
pub(super) struct Strays {
    recorder: Arc<OutcomeRecorder>,
    searched: Instant,
}

impl Duty for Strays {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self { recorder, searched: Instant::now() }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, lease, settings, .. } = &*self.recorder.shared;
        if !lease.doubted_within(DOUBT_LASTS + settings.workers.heartbeat_interval())
            && self.searched.elapsed() < STRAY_PATROL
        {
            return Ok(());
        }
        let (next_ticket, in_use) = lease.tickets();
        let strays = store
            .strays(lease.node(), next_ticket, &in_use)
            .await
            .inspect_err(|_| lease.doubt())?;
        self.searched = Instant::now();
        if !strays.is_empty() {
            tracing::warn!(jobs = strays.len(), "giving back jobs whose claim never arrived");
            self.recorder.abandon(&strays, Abandoned::Unused).await;
        }
        Ok(())
    }

    async fn rest(&self) {
        tokio::time::sleep(self.recorder.shared.settings.workers.heartbeat_interval()).await;
    }
}
