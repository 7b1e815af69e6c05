//! Deletes what has been kept for long enough.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use trax_engine::__internal::store::Store;
use trax_engine::{RetentionOptions, StoreError};

use super::duty::{Duty, Leadership};

const MIN_INTERVAL: Duration = Duration::from_millis(100);
const MAX_INTERVAL: Duration = Duration::from_secs(60);

/// The leading scheduler deletes old dead letters, batches, executions and nodes.
pub(super) struct Retention {
    pub(super) store: Arc<dyn Store>,
    pub(super) options: RetentionOptions,
}

#[async_trait(?Send)]
impl Duty for Retention {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        let Self { store, options } = self;
        if !leadership.schedulers {
            return Ok(());
        }
        while store.delete_resolved_dead_letters(options.dead_letter_age()).await? {}
        while store.delete_finished_batches(options.batch_age()).await? {}
        let mut train = String::new();
        while let Some(next) = store.next_recorded_train(&train).await? {
            train = next;
            let mut cursor = Some(0.into());
            while let Some((age, after)) = options.age_of(&train).zip(cursor) {
                cursor = store.delete_executions(&train, age, after).await?;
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
        let mut cursor = Some(0);
        while let Some(after) = cursor {
            cursor = self.store.delete_free_keys(after).await?;
        }
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(MAX_INTERVAL)
    }
}
