//! Finds out who leads, and has the leader end the nodes that have stopped beating.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Message, Recipient};
use async_trait::async_trait;
use trax_engine::__internal::decide::silence::Outages;
use trax_engine::__internal::store::Store;
use trax_engine::StoreError;

use super::duty::{Duty, Leadership};
use crate::node::lease::Lease;

/// A gap between rounds that may have kept other nodes from beating too.
const OUTAGE: Duration = Duration::from_secs(1);

/// An election has ended.
pub(super) struct Elected(pub(super) Leadership);

impl Message for Elected {
    type Result = ();
}

/// Nodes have been ended for their silence, and may have held jobs.
pub(super) struct NodesLost;

impl Message for NodesLost {
    type Result = ();
}

pub(super) struct Election {
    pub(super) store: Arc<dyn Store>,
    pub(super) lease: Arc<Lease>,
    pub(super) visibility_timeout: Duration,
    pub(super) heartbeat_interval: Duration,
    pub(super) interval: Duration,
    pub(super) has_scheduler: bool,
    pub(super) elected: Recipient<Elected>,
    pub(super) lost: Recipient<NodesLost>,
    /// When the database last answered.
    pub(super) answered: Cell<Instant>,
    pub(super) outages: RefCell<Outages>,
}

#[async_trait(?Send)]
impl Duty for Election {
    async fn round(&self, _: Leadership) -> Result<(), StoreError> {
        let cluster = self.leads(false).await?;
        self.note_answer();
        let schedulers = self.has_scheduler && (cluster || self.leads(true).await?);
        self.elected.do_send(Elected(Leadership { cluster, schedulers }));
        if cluster { self.end_silent_nodes().await } else { Ok(()) }
    }

    fn pause(&self) -> Option<Duration> {
        Some(self.interval)
    }
}

impl Election {
    async fn leads(&self, of_schedulers: bool) -> Result<bool, StoreError> {
        Ok(self.store.leader(self.visibility_timeout, of_schedulers).await?
            == Some(self.lease.node()))
    }

    /// Others may have been unable to beat while the database did not answer, or took no heartbeat of this node.
    fn note_answer(&self) {
        let (now, mut outages) = (Instant::now(), self.outages.borrow_mut());
        let asked = self.answered.replace(now) + self.interval;
        if now > asked + OUTAGE {
            outages.note(asked, now);
        }
        let beat_due = self.lease.ends() - self.visibility_timeout + self.heartbeat_interval;
        if now > beat_due + OUTAGE {
            outages.note(beat_due, now);
        }
    }

    async fn end_silent_nodes(&self) -> Result<(), StoreError> {
        let outages = self.outages.borrow().all();
        let ended = self.store.expire_nodes(self.lease.node(), &outages).await?;
        // An idle runner may only be frozen.
        for (node, _) in ended.iter().filter(|(_, is_runner)| !is_runner) {
            tracing::warn!(%node, "a node has stopped beating; recovering its jobs");
        }
        if !ended.is_empty() {
            self.lost.do_send(NodesLost);
        }
        Ok(())
    }
}
