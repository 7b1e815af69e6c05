//! Keeps the process in step with the cluster's settings, and manifests with the code that is deployed.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use trax_engine::__internal::store::{Declarer, Presence, Wakeup};
use trax_engine::{Error, NodeId, StoreError};

use super::duty::Duty;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;

/// Every process follows what operators set.
pub(super) struct FollowSettings(Arc<Shared>);

impl Duty for FollowSettings {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self(Arc::clone(&recorder.shared))
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        self.0.store.settings().await.map(|settings| self.0.tuning.adopt(settings))
    }

    async fn rest(&self) {
        self.0.tuning.wait(Wakeup::Settings, None).await;
    }
}

/// The leader has trains' limits follow the processes that come and go.
pub(super) struct FollowLimits {
    shared: Arc<Shared>,
    followed: Vec<NodeId>,
}

impl Duty for FollowLimits {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self { shared: Arc::clone(&recorder.shared), followed: Vec::new() }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, lease, wakeups, .. } = &*self.shared;
        let live = store.live_node_ids().await?;
        if live.first() == Some(&lease.node()) && live != self.followed {
            if store.follow_limits().await? {
                wakeups.send(Wakeup::Waiting);
            }
            self.followed = live;
        }
        Ok(())
    }

    async fn rest(&self) {
        pause(&self.shared).await;
    }
}

/// The leader retires what no live scheduler declares, whenever schedulers come or go.
pub(super) struct Retirement {
    shared: Arc<Shared>,
    reconciled: Option<Vec<Presence>>,
}

impl Duty for Retirement {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self { shared: Arc::clone(&recorder.shared), reconciled: None }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, wakeups, closing, .. } = &*self.shared;
        if closing.is_cancelled() || !self.shared.leads_schedulers().await? {
            self.reconciled = None;
            return Ok(());
        }
        let live = Some(store.schedulers().await?);
        if live != self.reconciled {
            store.reconcile_declarations().await?;
            self.reconciled = live;
            wakeups.send(Wakeup::Schedule);
            wakeups.send(Wakeup::Settings);
        }
        Ok(())
    }

    async fn rest(&self) {
        pause(&self.shared).await;
    }
}

/// Each scheduler declares again when other code has left, which may have overwritten its manifests.
pub(super) struct Restoration {
    shared: Arc<Shared>,
    handled: Option<DateTime<Utc>>,
}

impl Duty for Restoration {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self { shared: Arc::clone(&recorder.shared), handled: None }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        let Shared { store, lease, blueprint, settings, wakeups, closing, .. } = &*self.shared;
        let exit = store.last_exit_of_other_code(lease.node(), self.handled).await?;
        if exit.is_none() || closing.is_cancelled() {
            return Ok(());
        }
        let declarer =
            Declarer::Builder { max_active_jobs: settings.max_active_jobs, is_starting: false };
        match store.declare(blueprint, declarer).await {
            Ok(_) => [Wakeup::Schedule, Wakeup::Settings, Wakeup::Waiting]
                .into_iter()
                .for_each(|wakeup| wakeups.send(wakeup)),
            Err(Error::Store(error)) => return Err(error),
            Err(error) => tracing::warn!(%error, "the manifests could not be declared again"),
        }
        self.handled = exit;
        Ok(())
    }

    async fn rest(&self) {
        pause(&self.shared).await;
    }
}

async fn pause(shared: &Shared) {
    tokio::time::sleep(shared.settings.workers.heartbeat_interval().min(Duration::from_secs(1)))
        .await;
}
