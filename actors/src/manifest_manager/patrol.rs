//! The leader walks slowly through the queue, and frees any job that nothing else would.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use trax_engine::__internal::store::{Overlooked, Stranded, Wakeup, Walk, WorkflowWalk};
use trax_engine::StoreError;

use super::duty::{Duty, Leadership};
use super::recovery::rescue_page;
use crate::outcomes::metrics;
use crate::outcomes::recorder::OutcomeRecorder;

const PAGE: usize = 1000;
/// Between pages, which makes a walk past a million jobs take about eight minutes.
const STEP_PAUSE: Duration = Duration::from_millis(500);
/// Between walks, in heartbeats: ten seconds by default.
const REST_BEATS: u32 = 2;
const LONGEST_REST: Duration = Duration::from_secs(60);

pub(super) struct Patrol {
    recorder: Arc<OutcomeRecorder>,
    rest: Duration,
    walk: Cell<Option<Walk>>,
    workflows: Cell<WorkflowWalk>,
}

impl Patrol {
    pub(super) fn new(recorder: Arc<OutcomeRecorder>, heartbeat_interval: Duration) -> Self {
        let rest = (heartbeat_interval * REST_BEATS).clamp(STEP_PAUSE, LONGEST_REST);
        Self { recorder, rest, walk: Cell::default(), workflows: Cell::default() }
    }

    fn report(&self, Stranded { keys, batches }: Stranded) {
        metrics::stranded("key", keys);
        metrics::stranded("batch", batches);
        if keys + batches > 0 {
            tracing::warn!(keys, batches, "the patrol has freed jobs whose wake-up was lost");
            self.recorder.wakeups.send(Wakeup::Waiting);
        }
    }

    fn report_workflows(&self, Overlooked { waits, children, leftovers }: Overlooked) {
        metrics::stranded("wait", waits);
        metrics::stranded("child", children);
        if waits + children > 0 {
            tracing::warn!(waits, children, "the patrol has freed jobs whose wake-up was lost");
        }
        if waits + children + leftovers > 0 {
            self.recorder.wakeups.send(Wakeup::Workflow);
        }
    }
}

#[async_trait(?Send)]
impl Duty for Patrol {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        if !leadership.cluster {
            self.walk.set(None);
            return Ok(());
        }
        let (store, mut walk) = (&self.recorder.store, self.walk.get().unwrap_or(Walk::by(PAGE)));
        if let Some(page) = store.next_page(&mut walk).await? {
            self.report(store.patrol(page).await?);
            // A claim can land after its node has ended, and a locked job is passed over at the time.
            rescue_page(&self.recorder, page).await?;
        }
        let mut workflows = self.workflows.get();
        self.report_workflows(store.patrol_workflows(&mut workflows).await?);
        let is_over = walk.is_over() && workflows.is_over();
        self.walk.set(Some(walk).filter(|_| !is_over));
        self.workflows.set(if is_over { WorkflowWalk::default() } else { workflows });
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(if self.walk.get().is_some() { STEP_PAUSE } else { self.rest })
    }
}
