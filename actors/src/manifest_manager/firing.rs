//! Turns due schedules and finished parents into jobs.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use chrono::TimeDelta;
use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::StoreError;

use super::duty::{Duty, Leadership};
use crate::node::wakeups::Wakeups;
use crate::runtime::shutdown::Shutdown;

/// A standby scheduler fires what the leader leaves for this long. So slots stay on time while a
/// dead leader's lease runs out.
const STANDBY_GRACE: TimeDelta = TimeDelta::milliseconds(250);

pub(super) struct Firing {
    pub(super) store: Arc<dyn Store>,
    pub(super) wakeups: Arc<Wakeups>,
    pub(super) shutdown: Shutdown,
    pub(super) next_round: Cell<Option<Duration>>,
}

#[async_trait(?Send)]
impl Duty for Firing {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        self.next_round.set(None);
        let wait = self.fire_what_is_due(leadership).await?;
        self.next_round.set(wait.map(|wait| wait.to_std().unwrap_or_default()));
        Ok(())
    }

    fn pause(&self) -> Option<Duration> {
        self.next_round.get()
    }
}

impl Firing {
    /// Says how long it is until there is more to fire.
    async fn fire_what_is_due(
        &self,
        leadership: Leadership,
    ) -> Result<Option<TimeDelta>, StoreError> {
        let grace = if leadership.schedulers { TimeDelta::zero() } else { STANDBY_GRACE };
        let _tracked = self.shutdown.calls.token();
        while !self.shutdown.closing.is_cancelled() {
            let Some(due_in) = self.store.schedule_backlog().await? else { break };
            if due_in + grace > TimeDelta::zero() {
                return Ok(Some(due_in + grace));
            }
            if self.store.tick().await? > 0 {
                self.wakeups.wake(Wakeup::Waiting);
            }
        }
        Ok(None)
    }
}
