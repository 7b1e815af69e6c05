//! Deletes what has been kept for long enough.

use std::sync::Arc;
use std::time::Duration;

use trax_engine::StoreError;

use super::duty::Duty;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;

const MIN_INTERVAL: Duration = Duration::from_millis(100);
const MAX_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Retention(Arc<Shared>);

impl Duty for Retention {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self(Arc::clone(&recorder.shared))
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, settings, .. } = &*self.0;
        if !self.0.leads_schedulers().await? {
            return Ok(());
        }
        while store.delete_resolved_dead_letters(settings.retention.dead_letter_age()).await? {}
        while store.delete_finished_batches(settings.retention.batch_age()).await? {}
        let mut train = String::new();
        while let Some(next) = store.next_recorded_train(&train).await? {
            train = next;
            let mut cursor = Some(0.into());
            while let Some((age, after)) = settings.retention.age_of(&train).zip(cursor) {
                cursor = store.delete_executions(&train, age, after).await?;
            }
        }
        store.delete_forgotten_nodes().await
    }

    async fn rest(&self) {
        let shortest = self.0.settings.retention.ages().min().unwrap_or(MAX_INTERVAL);
        tokio::time::sleep((shortest / 2).clamp(MIN_INTERVAL, MAX_INTERVAL)).await;
    }
}

/// Old broadcasts, old tallies and free unique keys. Any process may leave them, so this does not wait for a scheduler.
pub(super) struct Leftovers(Arc<Shared>);

impl Duty for Leftovers {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self(Arc::clone(&recorder.shared))
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, settings, lease, .. } = &*self.0;
        if store.leader(settings.workers.visibility_timeout, false).await? == Some(lease.node()) {
            while store.delete_old_broadcasts().await? {}
            store.delete_old_tallies().await?;
            let mut cursor = Some(0);
            while let Some(after) = cursor {
                cursor = store.delete_free_keys(after).await?;
            }
        }
        Ok(())
    }

    async fn rest(&self) {
        tokio::time::sleep(MAX_INTERVAL).await;
    }
}
