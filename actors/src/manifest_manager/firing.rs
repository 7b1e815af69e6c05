//! Turns due schedules and finished parents into jobs.

use std::sync::Arc;
use std::time::Duration;

use chrono::TimeDelta;
use trax_engine::__internal::store::Wakeup;
use trax_engine::StoreError;

use super::duty::Duty;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;

/// What the leader leaves undone for this long, another scheduler does. So slots stay on time
/// while a dead leader's lease runs out.
const STANDBY_GRACE: TimeDelta = TimeDelta::milliseconds(250);
/// Bounds the rounds when wake-ups stream in.
const MIN_PAUSE: Duration = Duration::from_millis(2);

pub(super) struct Firing {
    shared: Arc<Shared>,
    next_round: Option<Duration>,
}

impl Duty for Firing {
    fn new(recorder: Arc<OutcomeRecorder>) -> Self {
        Self { shared: Arc::clone(&recorder.shared), next_round: None }
    }

    async fn round(&mut self) -> Result<(), StoreError> {
        self.next_round = Some(Duration::from_secs(1));
        self.next_round =
            self.fire_what_is_due().await?.map(|wait| wait.to_std().unwrap_or_default());
        Ok(())
    }

    async fn rest(&self) {
        tokio::join!(
            self.shared.tuning.wait(Wakeup::Schedule, self.next_round),
            tokio::time::sleep(MIN_PAUSE)
        );
    }
}

impl Firing {
    /// Says how long there is nothing more to do.
    async fn fire_what_is_due(&self) -> Result<Option<TimeDelta>, StoreError> {
        let Shared { store, wakeups, closing, calls, .. } = &*self.shared;
        let _tracked = calls.token();
        while !closing.is_cancelled() {
            let Some(due_in) = store.schedule_backlog().await? else { break };
            if due_in > TimeDelta::zero() {
                return Ok(Some(due_in));
            }
            if -due_in < STANDBY_GRACE && !self.shared.leads_schedulers().await? {
                return Ok(Some(STANDBY_GRACE + due_in));
            }
            if store.tick().await? > 0 {
                wakeups.wake(Wakeup::Waiting);
            }
        }
        Ok(None)
    }
}
