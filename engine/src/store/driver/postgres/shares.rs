//! Divides a process's connections among its workloads, so that none can starve another.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::store::driver::contract::Workload;

/// The heartbeat and the listener each have one to themselves.
const RESERVED: usize = 2;

pub(super) struct Shares {
    heartbeat: Arc<Semaphore>,
    /// The rest, which each of the workloads below draws on.
    working: Arc<Semaphore>,
    queue: Arc<Semaphore>,
    intake: Arc<Semaphore>,
    schedule: Arc<Semaphore>,
    general: Arc<Semaphore>,
    effects: Arc<Semaphore>,
}

/// The right to one connection.
pub(super) struct Place {
    _share: OwnedSemaphorePermit,
    _working: Option<OwnedSemaphorePermit>,
}

impl Shares {
    pub(super) fn new(cap: usize) -> Self {
        let places =
            |count: usize| Arc::new(Semaphore::new(count.clamp(1, Semaphore::MAX_PERMITS)));
        let working = cap.saturating_sub(RESERVED);
        // Reports and effects can be slow. Together they leave two connections to the rest, where there are four.
        let slow = (working.saturating_sub(2) / 2).min(4);
        Self {
            heartbeat: places(1),
            working: places(working),
            queue: places(6),
            intake: places(slow.max(2)),
            schedule: places(slow.min(3)),
            general: places(slow),
            effects: places(slow),
        }
    }

    /// Waits its turn. `None` once the store is closed.
    pub(super) async fn take(&self, workload: Workload) -> Option<Place> {
        let take = |places: &Arc<Semaphore>| Arc::clone(places).acquire_owned().map(Result::ok);
        let share = match workload {
            Workload::Heartbeat => {
                return Some(Place { _share: take(&self.heartbeat).await?, _working: None });
            }
            Workload::Queue => &self.queue,
            Workload::Intake | Workload::Lookup => &self.intake,
            Workload::Schedule => &self.schedule,
            Workload::General => &self.general,
            Workload::Effects => &self.effects,
        };
        Some(Place { _share: take(share).await?, _working: Some(take(&self.working).await?) })
    }

    pub(super) fn close(&self) {
        self.heartbeat.close();
        self.working.close();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.working.is_closed()
    }
}
