//! Takes ready jobs from the queue.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;
use trax_engine::__internal::job::{HeldJob, Holder, QueuePosition};
use trax_engine::__internal::store::{ClaimRequest, Store};
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::{JobId, StoreError};

use crate::node::lease::Lease;
use crate::outcomes::guard::{JobGuard, JobGuards};
use crate::runtime::health::Alarm;

const CROWDING_LASTS: Duration = Duration::from_secs(1);

/// A job that a pool has claimed and not yet started.
pub(super) struct Claimed {
    pub(super) job: JobGuard,
    pub(super) train: Arc<TrainEntry>,
    pub(super) since: Instant,
    /// A run of this pool waits for it.
    pub(super) is_awaited: bool,
    /// Only a suspect has this.
    pub(super) quarantine: Option<OwnedSemaphorePermit>,
}

impl Claimed {
    /// A suspect starts before the others, so that it is never blamed for a crash while it only waits.
    /// So does a job under a rate, since its start counts from its claim.
    pub(super) fn is_urgent(&self) -> bool {
        self.quarantine.is_some()
            || self.is_awaited
            || (self.job.watchers.limit && self.train.limits.longest_period().is_some())
    }
}

/// What the pool wants of one claim.
pub(super) struct Order {
    pub(super) limit: usize,
    pub(super) after: Option<QueuePosition>,
    /// With this, it takes one suspect besides.
    pub(super) quarantine: Option<OwnedSemaphorePermit>,
    /// The jobs that runs wait for. They go first.
    pub(super) awaited: Vec<JobId>,
    /// Of these trains it takes only awaited jobs.
    pub(super) closed_trains: Vec<&'static str>,
}

#[derive(Default)]
pub(super) struct Haul {
    pub(super) jobs: Vec<Claimed>,
    /// False if it found nothing more to take.
    pub(super) may_have_more: bool,
}

pub(crate) struct Claimer {
    store: Arc<dyn Store>,
    lease: Arc<Lease>,
    guards: JobGuards,
    registry: Arc<Registry>,
    trains: Vec<String>,
    alarm: Alarm,
    /// Whether many ready jobs were of other trains, and when that was last checked.
    crowding: Cell<Option<(bool, Instant)>>,
}

impl Claimer {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        guards: JobGuards,
        registry: Arc<Registry>,
        trains: Vec<String>,
        alarm: Alarm,
    ) -> Self {
        Self { trains, store, lease, guards, registry, alarm, crowding: Cell::default() }
    }

    /// Claims jobs, best first.
    pub(super) async fn claim(self: &Rc<Self>, order: Order) -> Result<Haul, StoreError> {
        let haul = self.try_claim(order).await;
        self.alarm.note(&haul);
        haul
    }

    async fn try_claim(self: &Rc<Self>, order: Order) -> Result<Haul, StoreError> {
        let is_crowded = self.is_crowded().await?;
        let ((jobs, may_have_more), ticket) =
            self.lease.claim(|holder| self.take(holder, &order, is_crowded)).await?;
        let (since, Order { mut quarantine, awaited, .. }) = (Instant::now(), order);
        let awaited = HashSet::<_>::from_iter(awaited);
        let claimed = |job| {
            let job = self.guards.guard(job, &ticket);
            let train = Arc::clone(self.registry.get(&job.train)?);
            let quarantine = quarantine.take_if(|_| job.is_suspect());
            Some(Claimed { is_awaited: awaited.contains(&job.id), job, train, since, quarantine })
        };
        Ok(Haul { jobs: jobs.into_iter().filter_map(claimed).collect(), may_have_more })
    }

    async fn take(
        &self,
        holder: Holder,
        order: &Order,
        is_crowded: bool,
    ) -> Result<(Vec<HeldJob>, bool), StoreError> {
        let request = ClaimRequest::new(&self.trains, order.limit);
        let mut jobs = Vec::new();
        if !order.awaited.is_empty() {
            jobs = self.store.claim_these(holder, request, &order.awaited).await?;
        }
        let limit = order.limit.saturating_sub(jobs.len());
        if limit == 0 && order.quarantine.is_none() {
            return Ok((jobs, true));
        }
        let mut trains = Cow::Borrowed(&self.trains);
        if !order.closed_trains.is_empty() {
            trains.to_mut().retain(|train| !order.closed_trains.contains(&train.as_str()));
        }
        let request = ClaimRequest {
            trains: &trains,
            limit,
            takes_suspect: order.quarantine.is_some(),
            after: order.after,
        };
        let (others, saw_more) = if is_crowded || !order.closed_trains.is_empty() {
            self.store.claim_by_train(holder, request).await?
        } else {
            (self.store.claim(holder, request).await?, false)
        };
        let may_have_more = saw_more || others.len() >= limit;
        Ok((if jobs.is_empty() { others } else { [jobs, others].concat() }, may_have_more))
    }

    /// Only the first claim waits for the answer. Later ones go by the last, and have it checked in the background.
    async fn is_crowded(self: &Rc<Self>) -> Result<bool, StoreError> {
        let Some((is_crowded, checked)) = self.crowding.get() else {
            return self.check_crowding().await;
        };
        if checked.elapsed() >= CROWDING_LASTS {
            self.crowding.set(Some((is_crowded, Instant::now())));
            let claimer = Rc::clone(self);
            actix::spawn(async move {
                if let Err(error) = claimer.check_crowding().await {
                    tracing::debug!(%error, "cannot check for other trains' jobs");
                }
            });
        }
        Ok(is_crowded)
    }

    async fn check_crowding(&self) -> Result<bool, StoreError> {
        let is_crowded = self.store.is_crowded(&self.trains).await?;
        self.crowding.set(Some((is_crowded, Instant::now())));
        Ok(is_crowded)
    }
}
