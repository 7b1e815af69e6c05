//! Supervises runs across the cluster.

mod duty;
mod recovery;

use std::sync::Arc;

use actix::prelude::*;

use self::duty::{Duty, perform};
use self::recovery::{Orphans, Strays};
use crate::ledger::Ledger;

/// Every process has one, so that recovery never waits for a particular role. One leads at a time.
pub(crate) struct ManifestManager {
    pub(crate) ledger: Arc<Ledger>,
}

impl Actor for ManifestManager {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.take_up::<Orphans>(ctx);
        self.take_up::<Strays>(ctx);
    }
}

impl Supervised for ManifestManager {}

impl ManifestManager {
    fn take_up<D: Duty>(&self, ctx: &mut Context<Self>) {
        ctx.spawn(perform::<D>(Arc::clone(&self.ledger)).into_actor(self));
    }
}
