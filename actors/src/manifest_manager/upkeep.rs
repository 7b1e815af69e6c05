//! Keeps the process in step with the cluster's settings, and limits and manifests with the code that is deployed.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use chrono::{DateTime, Utc};
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::{Declarer, Presence, Store, Wakeup};
use trax_engine::{Error, NodeId, StoreError};

use super::duty::{Duty, Leadership};
use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::node::wakeups::Wakeups;

/// Every process follows what operators set.
pub(super) struct FollowSettings {
    pub(super) store: Arc<dyn Store>,
    pub(super) settings: Arc<CurrentSettings>,
}

#[async_trait(?Send)]
impl Duty for FollowSettings {
    async fn round(&self, _: Leadership) -> Result<(), StoreError> {
        if self.settings.as_built().has_workers {
            self.settings.adopt_pool_sizes(self.store.pool_sizes().await?);
        }
        self.store.settings().await.map(|cluster| self.settings.adopt(cluster))
    }

    fn pause(&self) -> Option<Duration> {
        None
    }
}

/// The leader works out the trains' limits again whenever processes come or go.
pub(super) struct FollowLimits {
    pub(super) store: Arc<dyn Store>,
    pub(super) wakeups: Arc<Wakeups>,
    pub(super) interval: Duration,
    /// The nodes that were live when it last did so.
    pub(super) followed: RefCell<Vec<NodeId>>,
}

#[async_trait(?Send)]
impl Duty for FollowLimits {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        if !leadership.cluster {
            return Ok(());
        }
        let live = self.store.live_node_ids().await?;
        if live != *self.followed.borrow() {
            if self.store.follow_limits().await? {
                self.wakeups.send(Wakeup::Waiting);
            }
            self.followed.replace(live);
        }
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(self.interval)
    }
}

/// The leading scheduler retires what no live scheduler declares, whenever schedulers come or go.
pub(super) struct Retirement {
    pub(super) store: Arc<dyn Store>,
    pub(super) lease: Arc<Lease>,
    pub(super) wakeups: Arc<Wakeups>,
    pub(super) closing: CancellationToken,
    pub(super) visibility_timeout: Duration,
    pub(super) interval: Duration,
    /// The schedulers as they were when it last did so.
    pub(super) reconciled: RefCell<Option<Vec<Presence>>>,
}

#[async_trait(?Send)]
impl Duty for Retirement {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        if self.closing.is_cancelled() || !leadership.schedulers {
            self.reconciled.take();
            return Ok(());
        }
        let live = Some(self.store.schedulers().await?);
        if live != *self.reconciled.borrow() && self.still_leads().await? {
            self.store.reconcile_declarations().await?;
            self.reconciled.replace(live);
            self.wakeups.send(Wakeup::Schedule);
            self.wakeups.send(Wakeup::Settings);
        }
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(self.interval)
    }
}

impl Retirement {
    /// The last election may be from before an outage. Every scheduler looks silent after one,
    /// this one too, and all manifests would retire.
    async fn still_leads(&self) -> Result<bool, StoreError> {
        Ok(self.store.leader(self.visibility_timeout, true).await? == Some(self.lease.node()))
    }
}

/// Each scheduler declares again when another version has left, since that may have overwritten its manifests.
/// So it does after a restore.
pub(super) struct Restoration {
    pub(super) store: Arc<dyn Store>,
    pub(super) lease: Arc<Lease>,
    pub(super) wakeups: Arc<Wakeups>,
    pub(super) closing: CancellationToken,
    pub(super) blueprint: Arc<Blueprint>,
    pub(super) max_active_jobs: Option<u32>,
    pub(super) interval: Duration,
    /// When the last version that it has dealt with left.
    pub(super) handled: Cell<Option<DateTime<Utc>>>,
    pub(super) rewinds: Cell<u32>,
}

#[async_trait(?Send)]
impl Duty for Restoration {
    async fn round(&self, _: Leadership) -> Result<(), StoreError> {
        let exit =
            self.store.last_exit_of_other_code(self.lease.node(), self.handled.get()).await?;
        let rewinds = self.lease.rewinds();
        if (exit.is_none() && rewinds == self.rewinds.get()) || self.closing.is_cancelled() {
            return Ok(());
        }
        let declarer =
            Declarer::Builder { max_active_jobs: self.max_active_jobs, is_starting: false };
        match self.store.declare(&self.blueprint, declarer).await {
            Ok(_) => {
                for wakeup in [Wakeup::Schedule, Wakeup::Settings, Wakeup::Waiting] {
                    self.wakeups.send(wakeup);
                }
            }
            Err(Error::Store(error)) => return Err(error),
            Err(error) => tracing::warn!(%error, "the manifests could not be declared again"),
        }
        self.handled.set(exit.or(self.handled.get()));
        self.rewinds.set(rewinds);
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        Some(self.interval)
    }
}
