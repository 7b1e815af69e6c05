//! Keeps the process in step with the cluster's settings, and manifests with the code that is deployed.

use std::sync::Arc;
use std::time::Duration;

use trax_engine::__internal::Signal;
use trax_engine::StoreError;

use super::duty::Duty;
use crate::ledger::Ledger;
use crate::shared::Shared;

/// Every process follows what operators set.
pub(super) struct FollowSettings(Arc<Shared>);

impl Duty for FollowSettings {
    fn new(ledger: Arc<Ledger>) -> Self {
        Self(Arc::clone(&ledger.shared))
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        self.0.store.settings().await.map(|settings| self.0.tuning.adopt(settings))
    }

    async fn rest(&self) {
        self.0.tuning.wait(Signal::Settings, None).await;
    }
}

/// The leader retires what no live scheduler declares, whenever schedulers come or go.
pub(super) struct Retirement {
    shared: Arc<Shared>,
    reconciled: Option<Vec<(i64, bool)>>,
}

impl Duty for Retirement {
    fn new(ledger: Arc<Ledger>) -> Self {
        Self { shared: Arc::clone(&ledger.shared), reconciled: None }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, signals, closing, .. } = &*self.shared;
        if closing.is_cancelled() || !self.shared.leads_schedulers().await? {
            self.reconciled = None;
            return Ok(());
        }
        let live = Some(store.live_declarations().await?);
        if live != self.reconciled {
            store.reconcile_declarations().await?;
            self.reconciled = live;
            signals.send(Signal::Schedule);
            signals.send(Signal::Settings);
        }
        Ok(())
    }

    async fn rest(&self) {
        tokio::time::sleep(
            self.shared.settings.workers.heartbeat_interval().min(Duration::from_secs(1)),
        )
        .await;
    }
}
