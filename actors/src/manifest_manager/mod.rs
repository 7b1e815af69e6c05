//! Fires schedules, and supervises runs across the cluster. Each duty has a file.

mod duty;
mod firing;
mod recovery;
mod retention;
mod upkeep;

use std::sync::Arc;

use actix::prelude::*;

use self::duty::{Duty, perform};
use self::firing::Firing;
use self::recovery::{Orphans, Strays};
use self::retention::{Leftovers, Retention};
use self::upkeep::{FollowLimits, FollowSettings, Restoration, Retirement};
use crate::outcomes::recorder::OutcomeRecorder;

/// Every process has one, so that recovery never waits for a particular role. One leads at a time.
pub(crate) struct ManifestManager {
    pub(crate) recorder: Arc<OutcomeRecorder>,
}

impl Actor for ManifestManager {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.take_up::<Strays>(ctx);
        self.take_up::<FollowSettings>(ctx);
        if self.recorder.shared.settings.is_runner {
            return;
        }
        self.take_up::<Orphans>(ctx);
        self.take_up::<FollowLimits>(ctx);
        self.take_up::<Leftovers>(ctx);
        if self.recorder.shared.settings.has_scheduler {
            self.take_up::<Firing>(ctx);
            self.take_up::<Retirement>(ctx);
            self.take_up::<Restoration>(ctx);
            self.take_up::<Retention>(ctx);
        }
    }
}

impl Supervised for ManifestManager {}

impl ManifestManager {
    fn take_up<D: Duty>(&self, ctx: &mut Context<Self>) {
        ctx.spawn(perform::<D>(Arc::clone(&self.recorder)).into_actor(self));
    }
}
