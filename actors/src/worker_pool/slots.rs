//! Counts a pool's busy workers.
//!
//! Runs outlive a pool that dies, so the counts are kept outside it. A pool that restarts then
//! still keeps to its worker count.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use actix::Message;
use futures_util::future::BoxFuture;
use futures_util::{Stream, stream};
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use trax_engine::JobId;

use crate::train_run::lending::Worker;
use crate::train_run::owner::RunOwner;

/// What waiting runs may hold between them before their workers serve only the jobs that they wait for.
const MAX_LENT_BYTES: usize = 24 << 20;
/// What a waiting run counts for besides its payload.
const RUN_BYTES: usize = 16 << 10;
/// After this long, a run that has lent its worker goes on without one. It may hold a lock that the others need.
const TURN_PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Slots {
    pub(super) total: usize,
    counts: Mutex<Counts>,
    /// Tells the pool.
    changed: Notify,
    /// Tells the run whose turn it is to take a worker back.
    freed: Notify,
    turn: tokio::sync::Mutex<()>,
    /// The one place for a job that may kill the process.
    quarantine: Arc<Semaphore>,
}

#[derive(Default)]
struct Counts {
    running: usize,
    /// Runs that want their workers back. They go before new jobs.
    returning: usize,
    /// Runs that have ended, and whose outcomes are not yet written.
    unrecorded: usize,
    lent_bytes: usize,
    /// The jobs that runs wait for, each with the number of waits.
    awaited: HashMap<JobId, usize>,
    news: RunsEnded,
}

/// Runs have ended, been recorded or lent their workers. One message stands for all that have since the last.
#[derive(Default)]
pub(super) struct RunsEnded {
    pub(super) count: usize,
    /// There may be jobs to claim that were passed over: a suspect, or one that a run waits for.
    pub(super) may_claim_more: bool,
}

impl Message for RunsEnded {
    type Result = ();
}

impl Slots {
    pub(super) fn new(total: usize) -> Self {
        let ((counts, changed, freed, turn), quarantine) =
            (Default::default(), Arc::new(Semaphore::new(1)));
        Self { total, counts, changed, freed, turn, quarantine }
    }

    /// The workers that are taken, and the runs that are yet to be recorded.
    pub(super) fn load(&self) -> (usize, usize) {
        let counts = self.counts.lock();
        (counts.running + counts.returning, counts.unrecorded)
    }

    pub(super) fn try_take(self: &Arc<Self>) -> Option<WorkerSlot> {
        let mut counts = self.counts.lock();
        (counts.running + counts.returning < self.total).then(|| {
            counts.running += 1;
            let place = Place { slots: Arc::clone(self), state: Mutex::default() };
            WorkerSlot { place: Arc::new(place), quarantine: None }
        })
    }

    pub(super) fn awaited(&self) -> Vec<JobId> {
        self.counts.lock().awaited.keys().copied().collect()
    }

    /// Whether a job that nobody waits for may start. It might begin to wait too.
    pub(super) fn has_room_to_wait(&self) -> bool {
        self.counts.lock().lent_bytes < MAX_LENT_BYTES
    }

    pub(super) fn reserve_quarantine(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.quarantine).try_acquire_owned().ok()
    }

    pub(super) fn news(self: Arc<Self>) -> impl Stream<Item = RunsEnded> {
        stream::unfold(self, async |slots| {
            slots.changed.notified().await;
            let news = mem::take(&mut slots.counts.lock().news);
            Some((news, slots))
        })
    }

    fn change(&self, change: impl FnOnce(&mut Counts)) {
        let mut counts = self.counts.lock();
        change(&mut counts);
        if counts.returning > 0 {
            self.freed.notify_one();
        }
        self.changed.notify_one();
    }

    async fn until_one_is_free(&self) -> tokio::sync::MutexGuard<'_, ()> {
        let turn = self.turn.lock().await;
        while self.counts.lock().running >= self.total {
            self.freed.notified().await;
        }
        turn
    }
}

/// One worker, for as long as one run has it. Dropping it frees the worker, even if the run has died.
pub(super) struct WorkerSlot {
    place: Arc<Place>,
    pub(super) quarantine: Option<OwnedSemaphorePermit>,
}

impl RunOwner for WorkerSlot {
    fn worker(&self, bytes: usize) -> Option<Arc<dyn Worker>> {
        self.place.state.lock().bytes = bytes + RUN_BYTES;
        Some(Arc::clone(&self.place) as _)
    }

    fn vacate(&mut self) {
        let mut state = self.place.state.lock();
        if !mem::replace(&mut state.is_vacated, true) {
            self.place.slots.change(|counts| {
                if state.waits == 0 {
                    counts.running -= 1
                } else {
                    counts.lent_bytes -= state.bytes
                }
                counts.unrecorded += 1;
                counts.news.count += 1;
            });
        }
    }
}

impl Drop for WorkerSlot {
    fn drop(&mut self) {
        self.vacate();
        let was_suspect = self.quarantine.take().is_some();
        self.place.slots.change(|counts| {
            counts.unrecorded -= 1;
            counts.news.may_claim_more |= was_suspect;
        });
    }
}

struct Place {
    slots: Arc<Slots>,
    state: Mutex<PlaceState>,
}

#[derive(Default)]
struct PlaceState {
    /// The worker is lent from the start of a run's first wait to the end of its last.
    waits: usize,
    bytes: usize,
    is_vacated: bool,
}

impl Worker for Place {
    fn lend(&self, job: JobId) {
        let mut state = self.state.lock();
        state.waits += 1;
        self.slots.change(|counts| {
            *counts.awaited.entry(job).or_default() += 1;
            counts.news.may_claim_more = true;
            if state.waits == 1 && !state.is_vacated {
                counts.running -= 1;
                counts.lent_bytes += state.bytes;
            }
        });
    }

    fn turn(&self) -> BoxFuture<'_, Option<Box<dyn Send + '_>>> {
        Box::pin(async {
            if self.state.lock().waits > 1 {
                return None;
            }
            let returning = Returning::new(&self.slots);
            let turn = timeout(TURN_PATIENCE, self.slots.until_one_is_free()).await;
            Some(Box::new((returning, turn)) as _)
        })
    }

    fn take_back(&self, job: JobId) {
        let mut state = self.state.lock();
        state.waits -= 1;
        self.slots.change(|counts| {
            if let Some(others @ 1..) = counts.awaited.remove(&job).map(|waits| waits - 1) {
                counts.awaited.insert(job, others);
            }
            if state.waits == 0 && !state.is_vacated {
                counts.news.may_claim_more |= counts.lent_bytes >= MAX_LENT_BYTES;
                counts.running += 1;
                counts.lent_bytes -= state.bytes;
            }
        });
    }
}

/// Keeps the pool from giving the next free worker to a new job.
struct Returning<'a>(&'a Slots);

impl<'a> Returning<'a> {
    fn new(slots: &'a Slots) -> Self {
        slots.counts.lock().returning += 1;
        Self(slots)
    }
}

impl Drop for Returning<'_> {
    fn drop(&mut self) {
        self.0.change(|counts| counts.returning -= 1);
    }
}
