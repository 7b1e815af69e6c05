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
use tokio::sync::{Notify, OwnedSemaphorePermit};
use tokio::time::timeout;
use trax_engine::JobId;

use super::siblings::Siblings;
use crate::train_run::lending::Worker;
use crate::train_run::owner::RunOwner;

/// What waiting runs may hold between them before no more jobs of their trains start.
const MAX_LENT_BYTES: usize = 24 << 20;
/// What a waiting run counts for besides its payload.
const RUN_BYTES: usize = 16 << 10;
/// After this long, the first run in line for its worker goes on without one. It may hold a lock that the others need.
const TURN_PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Slots {
    counts: Mutex<Counts>,
    /// Tells the pool.
    changed: Notify,
    /// Tells the run whose turn it is to take a worker back.
    freed: Notify,
    turn: tokio::sync::Mutex<()>,
    pub(super) siblings: Arc<Siblings>,
}

#[derive(Default)]
struct Counts {
    total: usize,
    running: usize,
    /// Runs that want their workers back. They go before new jobs.
    returning: usize,
    /// Runs that have ended, and whose outcomes are not yet written.
    unrecorded: usize,
    /// The bytes that waiting runs hold, by train.
    lent: HashMap<&'static str, usize>,
    news: RunsEnded,
}

impl Counts {
    fn is_full(&self) -> bool {
        self.lent.values().sum::<usize>() >= MAX_LENT_BYTES
    }

    fn end_loan(&mut self, place: &PlaceState) {
        self.news.may_claim_more |= self.is_full();
        if let Some(left @ 1..) = self.lent.remove(place.train).map(|bytes| bytes - place.bytes) {
            self.lent.insert(place.train, left);
        }
    }
}

/// Runs have ended, been recorded or lent their workers. One message stands for all that have since the last.
#[derive(Default)]
pub(super) struct RunsEnded {
    pub(super) count: usize,
    /// There may be jobs to claim whose trains were closed.
    pub(super) may_claim_more: bool,
}

impl Message for RunsEnded {
    type Result = ();
}

impl Slots {
    /// It has no workers until it is [resized](Self::resize).
    pub(super) fn new(siblings: Arc<Siblings>) -> Self {
        let (counts, changed, freed, turn) = Default::default();
        Self { counts, changed, freed, turn, siblings }
    }

    pub(super) fn total(&self) -> usize {
        self.counts.lock().total
    }

    /// Runs beyond the new count go on to their end.
    pub(super) fn resize(&self, total: usize) {
        if self.total() != total {
            self.change(|counts| counts.total = total);
        }
    }

    /// The workers that are taken, and the runs that are yet to be recorded.
    pub(super) fn load(&self) -> (usize, usize) {
        let counts = self.counts.lock();
        (counts.running + counts.returning, counts.unrecorded)
    }

    pub(super) fn try_take(self: &Arc<Self>) -> Option<WorkerSlot> {
        let mut counts = self.counts.lock();
        (counts.running + counts.returning < counts.total).then(|| {
            counts.running += 1;
            let place = Place { slots: Arc::clone(self), state: Mutex::default() };
            WorkerSlot { place: Arc::new(place), quarantine: None }
        })
    }

    /// The trains whose jobs may start only if a run waits for them, since they would likely begin to wait too.
    pub(super) fn closed_trains(&self) -> Vec<&'static str> {
        let counts = self.counts.lock();
        if counts.is_full() { counts.lent.keys().copied().collect() } else { Vec::new() }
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

    async fn until_one_is_free(&self) {
        let is_full = |counts: &Counts| counts.running >= counts.total;
        while is_full(&self.counts.lock()) {
            self.freed.notified().await;
        }
    }
}

/// One worker, for as long as one run has it. Dropping it frees the worker, even if the run has died.
pub(super) struct WorkerSlot {
    place: Arc<Place>,
    pub(super) quarantine: Option<OwnedSemaphorePermit>,
}

impl RunOwner for WorkerSlot {
    fn worker(&self, train: &'static str, bytes: usize) -> Option<Arc<dyn Worker>> {
        let mut state = self.place.state.lock();
        (state.train, state.bytes) = (train, bytes + RUN_BYTES);
        Some(Arc::clone(&self.place) as _)
    }

    fn vacate(&mut self) {
        let mut state = self.place.state.lock();
        if !mem::replace(&mut state.is_vacated, true) {
            self.place.slots.change(|counts| {
                if state.waits == 0 {
                    counts.running -= 1
                } else {
                    counts.end_loan(&state)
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
        self.place.slots.change(|counts| counts.unrecorded -= 1);
        if was_suspect {
            self.place.slots.siblings.tell();
        }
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
    train: &'static str,
    bytes: usize,
    is_vacated: bool,
}

impl Worker for Place {
    fn lend(&self, job: JobId) {
        let mut state = self.state.lock();
        state.waits += 1;
        self.slots.siblings.begin_wait(job);
        self.slots.change(|counts| {
            if state.waits == 1 && !state.is_vacated {
                counts.running -= 1;
                *counts.lent.entry(state.train).or_default() += state.bytes;
            }
        });
    }

    fn turn(&self) -> BoxFuture<'_, Option<Box<dyn Send + '_>>> {
        Box::pin(async {
            if self.state.lock().waits > 1 {
                return None;
            }
            let returning = Returning::new(&self.slots);
            let turn = self.slots.turn.lock().await;
            if timeout(TURN_PATIENCE, self.slots.until_one_is_free()).await.is_err() {
                tracing::debug!(
                    "no worker has come free, so a run goes on beyond the worker count"
                );
            }
            Some(Box::new((returning, turn)) as _)
        })
    }

    fn take_back(&self, job: JobId) {
        let mut state = self.state.lock();
        state.waits -= 1;
        self.slots.siblings.end_wait(job);
        self.slots.change(|counts| {
            if state.waits == 0 && !state.is_vacated {
                counts.running += 1;
                counts.end_loan(&state);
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
