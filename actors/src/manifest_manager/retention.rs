//! Deletes what has been kept for long enough.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use trax_engine::__internal::store::Store;
use trax_engine::{RetentionOptions, StoreError};

use super::duty::{Duty, Leadership};

/// Each batch takes five round trips, and the batches must keep up with the fastest drain.
const FIRST_LOOK: usize = 5000;
/// Most of what was kept once is kept again, so each round reads little of it.
const SECOND_LOOK: usize = 1000;
const MIN_INTERVAL: Duration = Duration::from_millis(100);
const MAX_INTERVAL: Duration = Duration::from_secs(60);

/// The leading scheduler deletes old dead letters, batches, executions and nodes.
pub(super) struct Retention {
    pub(super) store: Arc<dyn Store>,
    pub(super) options: RetentionOptions,
    pub(super) progress: RefCell<HashMap<String, Progress>>,
}

/// How far the deletion of one train's executions has got.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// All up to this have been looked at.
    frontier: i64,
    /// How far the second look has got at those that had to be kept then, such as the attempts of open dead letters.
    revisited: i64,
}

impl Retention {
    /// Takes one batch, or goes on for as long as it finds much to delete. It says how far it has got.
    async fn revisit(
        &self,
        train: &str,
        age: Duration,
        progress: Progress,
    ) -> Result<i64, StoreError> {
        let mut cursor = progress.revisited;
        while cursor < progress.frontier {
            let swept =
                self.store.delete_executions(train, age, cursor.into(), SECOND_LOOK).await?;
            cursor = if swept.has_more { swept.cursor.into() } else { progress.frontier };
            if !swept.was_fruitful {
                break;
            }
        }
        Ok(if cursor < progress.frontier { cursor } else { 0 })
    }

    async fn delete_executions(&self, train: &str, age: Duration) -> Result<(), StoreError> {
        let progress = self.progress.borrow().get(train).copied().unwrap_or_default();
        let (mut frontier, revisited) =
            (progress.frontier, self.revisit(train, age, progress).await?);
        loop {
            let swept =
                self.store.delete_executions(train, age, frontier.into(), FIRST_LOOK).await?;
            frontier = swept.cursor.into();
            self.progress.borrow_mut().insert(train.to_owned(), Progress { frontier, revisited });
            if !swept.has_more {
                return Ok(());
            }
        }
    }
}

#[async_trait(?Send)]
impl Duty for Retention {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        let Self { store, options, .. } = self;
        if !leadership.schedulers {
            return Ok(());
        }
        while store.delete_resolved_dead_letters(options.dead_letter_age()).await? {}
        while store.delete_finished_batches(options.batch_age()).await? {}
        let mut train = String::new();
        while let Some(next) = store.next_recorded_train(&train).await? {
            train = next;
            if let Some(age) = options.age_of(&train) {
                self.delete_executions(&train, age).await?;
            }
        }
        store.delete_forgotten_nodes().await
    }

    fn pause(&self) -> Option<Duration> {
        let shortest = self.options.ages().min().unwrap_or(MAX_INTERVAL);
        Some((shortest / 2).clamp(MIN_INTERVAL, MAX_INTERVAL))
    }
}

/// The leader deletes old broadcasts, old tallies and free unique keys. Any process may leave these,
/// so this does not wait for a scheduler.
pub(super) struct Leftovers {
    pub(super) store: Arc<dyn Store>,
}

#[async_trait(?Send)]
impl Duty for Leftovers {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        if !leadership.cluster {
            return Ok(());
        }
        while self.store.delete_old_broadcasts().await? {}
        self.store.delete_old_tallies().await?;
        while self.store.delete_free_keys().await? {}
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(MAX_INTERVAL)
    }
}
