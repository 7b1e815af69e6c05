//! Counts a pool's busy workers.
//!
//! Runs outlive a pool that dies, so the counts are kept outside it. A pool that restarts then
//! still keeps to its worker count.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use actix::Message;
use futures_util::stream;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::train_run::owner::RunOwner;

pub(super) struct Slots {
    pub(super) total: usize,
    running: AtomicUsize,
    /// Runs that have ended, and whose outcomes are not yet written.
    unrecorded: AtomicUsize,
    /// What has happened since the pool last asked.
    ended: AtomicUsize,
    has_suspect_left: AtomicBool,
    changed: Notify,
    /// The one place for a job that may kill the process.
    quarantine: Arc<Semaphore>,
}

/// Runs have ended or been recorded. One message stands for all that have since the last.
pub(super) struct RunsEnded {
    pub(super) count: usize,
    /// The quarantine is free, so the pool may claim another suspect.
    pub(super) has_suspect_left: bool,
}

impl Message for RunsEnded {
    type Result = ();
}

impl Slots {
    pub(super) fn new(total: usize) -> Self {
        Self {
            total,
            running: AtomicUsize::new(0),
            unrecorded: AtomicUsize::new(0),
            ended: AtomicUsize::new(0),
            has_suspect_left: AtomicBool::new(false),
            changed: Notify::new(),
            quarantine: Arc::new(Semaphore::new(1)),
        }
    }

    pub(super) fn running(&self) -> usize {
        self.running.load(Relaxed)
    }

    pub(super) fn unrecorded(&self) -> usize {
        self.unrecorded.load(Relaxed)
    }

    pub(super) fn take(self: &Arc<Self>, quarantine: Option<OwnedSemaphorePermit>) -> WorkerSlot {
        self.running.fetch_add(1, Relaxed);
        WorkerSlot { slots: Arc::clone(self), is_vacated: false, quarantine }
    }

    pub(super) fn reserve_quarantine(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.quarantine).try_acquire_owned().ok()
    }

    pub(super) fn news(self: Arc<Self>) -> impl futures_util::Stream<Item = RunsEnded> {
        stream::unfold(self, async |slots| {
            slots.changed.notified().await;
            let news = RunsEnded {
                count: slots.ended.swap(0, Relaxed),
                has_suspect_left: slots.has_suspect_left.swap(false, Relaxed),
            };
            Some((news, slots))
        })
    }
}

/// One worker, for as long as one run has it. Dropping it frees the worker, even if the run has died.
pub(super) struct WorkerSlot {
    slots: Arc<Slots>,
    is_vacated: bool,
    quarantine: Option<OwnedSemaphorePermit>,
}

impl RunOwner for WorkerSlot {
    fn vacate(&mut self) {
        if !mem::replace(&mut self.is_vacated, true) {
            self.slots.running.fetch_sub(1, Relaxed);
            self.slots.unrecorded.fetch_add(1, Relaxed);
            self.slots.ended.fetch_add(1, Relaxed);
            self.slots.changed.notify_one();
        }
    }
}

impl Drop for WorkerSlot {
    fn drop(&mut self) {
        self.vacate();
        self.slots.unrecorded.fetch_sub(1, Relaxed);
        if self.quarantine.take().is_some() {
            self.slots.has_suspect_left.store(true, Relaxed);
        }
        self.slots.changed.notify_one();
    }
}
