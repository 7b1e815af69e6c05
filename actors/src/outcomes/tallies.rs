//! Counts the attempts that end in this process, and adds them to the cluster's about once a second.
//! A crash loses the last second's.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;
use trax_engine::__internal::store::{Durations, Store, Tally};
use trax_engine::TrainState;

use crate::runtime::child::Child;
use crate::runtime::children::Children;

const INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Tallies {
    store: Arc<dyn Store>,
    unwritten: Mutex<BTreeMap<String, Tally>>,
    durations: Mutex<Durations>,
    /// Held during a write, so that a flush also waits for one that has begun.
    writing: tokio::sync::Mutex<()>,
    begun: Notify,
}

impl Tallies {
    pub(crate) fn new(store: Arc<dyn Store>, children: &mut Children) -> Arc<Self> {
        let tallies = Arc::new(Self {
            store,
            unwritten: Mutex::default(),
            durations: Mutex::default(),
            writing: Default::default(),
            begun: Notify::new(),
        });
        let writer = Arc::clone(&tallies);
        children.add(Child::task("tally writer", async move || writer.run().await));
        tallies
    }

    pub(crate) fn count(
        &self,
        train: &str,
        state: TrainState,
        waited: Option<Duration>,
        ran: Option<Duration>,
    ) {
        let mut durations = self.durations.lock();
        waited.into_iter().for_each(|time| durations.waits.add(time));
        ran.into_iter().for_each(|time| durations.runs.add(time));
        drop(durations);
        let one = |kind| u64::from(state == kind);
        self.add(
            train,
            Tally {
                completed: one(TrainState::Completed),
                failed: one(TrainState::Failed),
                cancelled: one(TrainState::Cancelled),
            },
        );
    }

    /// The write has a task of its own, since counts that are dropped in the middle of it could not be put back.
    pub(crate) async fn flush(self: &Arc<Self>) {
        let tallies = Arc::clone(self);
        if let Err(error) = tokio::spawn(async move { tallies.write().await }).await {
            tracing::warn!(%error, "some counts of attempts are lost");
        }
    }

    async fn write(&self) {
        let _turn = self.writing.lock().await;
        let tallies = mem::take(&mut *self.unwritten.lock());
        if !tallies.is_empty()
            && let Err(error) = self.store.add_tallies(&tallies).await
        {
            tracing::debug!(%error, "cannot store the counts of attempts");
            tallies
                .iter()
                .filter(|_| !error.is_rejection())
                .for_each(|(train, tally)| self.add(train, *tally));
            return;
        }
        // These are only a sample for percentiles, so a failed write is not repeated.
        let durations = mem::take(&mut *self.durations.lock());
        if let Err(error) = self.store.add_durations(&durations).await {
            tracing::debug!(%error, "cannot store the durations of attempts");
        }
    }

    /// It writes first, because it may have died with counts in hand.
    async fn run(self: &Arc<Self>) {
        loop {
            self.flush().await;
            self.begun.notified().await;
            sleep(INTERVAL).await;
        }
    }

    fn add(&self, train: &str, tally: Tally) {
        let mut unwritten = self.unwritten.lock();
        if let Some(sum) = unwritten.get_mut(train) {
            *sum += tally;
        } else {
            unwritten.insert(train.to_owned(), tally);
            self.begun.notify_one();
        }
    }
}
