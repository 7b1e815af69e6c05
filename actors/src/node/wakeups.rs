//! Wake-ups, within the process and between processes. They are hints: several may arrive as one, and any may be lost.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::sleep;
use trax_engine::__internal::store::{News, Store, Wakeup};
use trax_engine::{JobId, StoreError};

use super::awaited_jobs::AwaitedJobs;
use crate::runtime::child::Child;
use crate::runtime::children::Children;
use crate::runtime::health::Alarm;

/// The least time between two rounds of notifications. Each takes a lock that all commits share.
const SEND_GAP: Duration = Duration::from_millis(2);
/// The same for notifications inside callers' transactions, which hold that lock through their commit.
const TRANSACTION_GAP: Duration = Duration::from_millis(20);
/// With this many ended jobs to name, it names none, and every waiter looks for itself.
const MAX_ENDED: usize = 2000;
const MIN_PATIENCE: Duration = Duration::from_secs(1);
const LISTEN_RETRY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(crate) struct Wakeups {
    listeners: [watch::Sender<()>; Wakeup::ALL.len()],
    outbound: Pending,
    /// The jobs to name in the next [`Wakeup::Finished`].
    ended: Mutex<Vec<JobId>>,
    pub(crate) awaited: AwaitedJobs,
    sending: tokio::sync::Mutex<()>,
    deferred: Pending,
    last_in_transaction: Mutex<Option<Instant>>,
}

impl Wakeups {
    /// Wakes this process.
    pub(crate) fn wake(&self, wakeup: Wakeup) {
        self.listeners[wakeup as usize].send_replace(());
    }

    pub(crate) fn subscribe(&self, wakeup: Wakeup) -> watch::Receiver<()> {
        self.listeners[wakeup as usize].subscribe()
    }

    /// Has every part of this process look for work now.
    pub(crate) fn wake_all(&self) {
        Wakeup::ALL.into_iter().for_each(|wakeup| self.wake(wakeup));
    }

    /// Wakes every process.
    pub(crate) fn send(&self, wakeup: Wakeup) {
        self.wake(wakeup);
        self.outbound.add(wakeup);
    }

    /// Wakes those in other processes who wait for these jobs.
    pub(crate) fn send_ended(&self, jobs: impl IntoIterator<Item = JobId>) {
        let mut ended = self.ended.lock();
        let room = MAX_ENDED - ended.len();
        ended.extend(jobs.into_iter().take(room));
        self.outbound.add(Wakeup::Finished);
    }

    /// The wake-ups to send inside a caller's transaction: none, if another has just carried some.
    /// Either way they are sent again shortly, by when a brief transaction will have committed.
    pub(crate) fn for_transaction<'a>(&self, wakeups: &'a [Wakeup]) -> &'a [Wakeup] {
        wakeups.iter().for_each(|wakeup| self.deferred.add(*wakeup));
        let mut last = self.last_in_transaction.lock();
        if last.is_some_and(|last| last.elapsed() < TRANSACTION_GAP) {
            return &[];
        }
        *last = Some(Instant::now());
        wakeups
    }

    /// Adds the tasks that carry wake-ups to and from other processes. A listener that hears nothing
    /// for `patience` checks its connection.
    pub(crate) fn relay(
        self: &Arc<Self>,
        store: &Arc<dyn Store>,
        patience: Duration,
        children: &mut Children,
    ) {
        let (wakeups, sender) = (Arc::clone(self), Arc::clone(store));
        children.add(Child::task("wake-up sender", async move || {
            tokio::join!(wakeups.send_outbound(&*sender), wakeups.send_deferred());
        }));
        let (wakeups, listener, alarm) =
            (Arc::clone(self), Arc::clone(store), children.alarm("listening for wake-ups"));
        children.add(Child::task("wake-up listener", async move || {
            wakeups.receive(&*listener, patience.max(MIN_PATIENCE), &alarm).await;
        }));
    }

    pub(crate) async fn flush(&self, store: &dyn Store) {
        // The lock makes this wait for wake-ups that an earlier call is still sending.
        let _turn = self.sending.lock().await;
        for wakeup in self.outbound.take() {
            if let Err(error) = self.notify(store, wakeup).await {
                tracing::debug!(%error, "cannot wake other processes; they will poll");
            }
        }
    }

    async fn notify(&self, store: &dyn Store, wakeup: Wakeup) -> Result<(), StoreError> {
        if wakeup != Wakeup::Finished {
            return store.notify(wakeup).await;
        }
        let ended = std::mem::take(&mut *self.ended.lock());
        if ended.len() < MAX_ENDED {
            store.notify_ended(&ended).await
        } else {
            store.notify(wakeup).await
        }
    }

    async fn send_outbound(&self, store: &dyn Store) {
        loop {
            self.outbound.added.notified().await;
            self.flush(store).await;
            sleep(SEND_GAP).await;
        }
    }

    async fn send_deferred(&self) {
        loop {
            self.deferred.added.notified().await;
            let wakeups = self.deferred.take();
            sleep(TRANSACTION_GAP).await;
            wakeups.into_iter().for_each(|wakeup| self.send(wakeup));
        }
    }

    async fn receive(&self, store: &dyn Store, patience: Duration, alarm: &Alarm) {
        loop {
            let hear = |news| {
                alarm.note_success();
                match news {
                    News::Wakeup(wakeup) => self.wake(wakeup),
                    News::Ended(job) => self.awaited.wake([job]),
                }
            };
            let error = store.listen(patience, &hear).await;
            tracing::debug!(%error, "not listening for wake-ups; trying again");
            alarm.note_failure(&error);
            sleep(LISTEN_RETRY).await;
        }
    }
}

/// A set of wake-ups that are still to be sent.
#[derive(Default)]
struct Pending {
    wakeups: Mutex<Vec<Wakeup>>,
    added: Notify,
}

impl Pending {
    fn add(&self, wakeup: Wakeup) {
        let mut wakeups = self.wakeups.lock();
        if !wakeups.contains(&wakeup) {
            wakeups.push(wakeup);
            self.added.notify_one();
        }
    }

    fn take(&self) -> Vec<Wakeup> {
        std::mem::take(&mut self.wakeups.lock())
    }
}
