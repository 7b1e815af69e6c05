//! Keeps callers who wait for a unique key from taking the connections that other callers need.
//!
//! A caller's open transaction can hold a key for long. A try at such a key soon gives up, and waits without a
//! connection for the next.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Weak};

use tokio::sync::Mutex;
use trax_engine::__internal::job::{NewJob, Submission};
use trax_engine::__internal::request::Receipt;
use trax_engine::__internal::store::{LockWait, Store};
use trax_engine::{Error, StoreError};

/// Keys that other processes take at the same moment are free again within this many tries.
const QUICK_TRIES: u32 = 3;

#[derive(Default)]
pub(crate) struct KeyTurns {
    hasher: RandomState,
    /// Callers of the same keys try one at a time.
    by_keys: parking_lot::Mutex<HashMap<u64, Weak<Mutex<()>>>>,
    /// So do all whose keys have stayed locked.
    slow: Mutex<()>,
}

impl KeyTurns {
    pub(super) async fn submit(
        &self,
        store: &Arc<dyn Store>,
        submission: &Submission,
    ) -> Result<Receipt, Error> {
        let (wait, turn) = (LockWait::new(), self.turn_of(submission));
        let _turn = turn.mutex.lock().await;
        let mut tries = 0;
        loop {
            tries += 1;
            let slow_turn = if tries <= QUICK_TRIES { None } else { Some(self.slow.lock().await) };
            match store.submit(submission).await {
                Err(Error::Store(error)) if error.is_locked() => {
                    drop(slow_turn);
                    wait.pause(StoreError::locked(
                        "another transaction has held a key of the job for 30 seconds",
                    ))
                    .await?;
                }
                settled => return settled,
            }
        }
    }

    /// It goes by the last key of each job, which is its unique key if it has one. A batch with no keys waits for nobody.
    fn turn_of(&self, submission: &Submission) -> Turn<'_> {
        let identity = |job: &'_ NewJob| {
            let key = job.keys.last().map(|key| (&key.scope, &key.key));
            self.hasher.hash_one((job.train, key, key.is_none().then_some(job.id)))
        };
        let keys = submission.jobs.iter().map(identity).fold(0, u64::wrapping_add);
        let mut by_keys = self.by_keys.lock();
        let mutex = by_keys.get(&keys).and_then(Weak::upgrade).unwrap_or_default();
        by_keys.insert(keys, Arc::downgrade(&mutex));
        Turn { turns: self, keys, mutex }
    }
}

struct Turn<'a> {
    turns: &'a KeyTurns,
    keys: u64,
    mutex: Arc<Mutex<()>>,
}

impl Drop for Turn<'_> {
    /// All turns are taken on the actors' thread, so the count cannot change meanwhile.
    fn drop(&mut self) {
        if Arc::strong_count(&self.mutex) == 1 {
            self.turns.by_keys.lock().remove(&self.keys);
        }
    }
}
