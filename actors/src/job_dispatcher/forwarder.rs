//! Offers admitted jobs to one runner, and supervises them until they are taken.
//!
//! An offer is no claim: the job stays in the queue for the runner to claim. So a request that is
//! lost, late or repeated costs only time.

use std::slice;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinError;
use tokio::time::{sleep, timeout};
use trax_engine::__internal::decide::doubling;
use trax_engine::__internal::job::Outcome;
use trax_engine::__internal::store::{Offer, Wakeup};
use trax_engine::__internal::text::{bounded, panic_message};
use trax_engine::{Failure, FailureKind, StoreError};

use crate::outcomes::recorder::OutcomeRecorder;
use crate::remote::runners::{DispatchOptions, RemoteRunner};
use crate::remote::submitter::{MAX_REASON_BYTES, describe};
use crate::remote::wire::RemoteJobRequest;
use crate::shared::Shared;
use crate::writers::persist;

/// After this many failed dispatches, the attempt has failed.
const MAX_DISPATCHES: u32 = 5;
/// Bounds the rounds when wake-ups stream in.
const MIN_PAUSE: Duration = Duration::from_millis(2);
const MIN_REST: Duration = Duration::from_millis(100);

pub(super) struct Forwarder {
    recorder: Arc<OutcomeRecorder>,
    runner: Arc<RemoteRunner>,
    slots: Arc<Semaphore>,
    /// A submission has ended, or the wait after a failed one.
    nudge: Notify,
}

impl Forwarder {
    pub(super) fn new(recorder: Arc<OutcomeRecorder>, runner: Arc<RemoteRunner>) -> Arc<Self> {
        Arc::new(Self {
            recorder,
            slots: Arc::new(Semaphore::new(runner.options.max_parallel)),
            runner,
            nudge: Notify::new(),
        })
    }

    pub(super) async fn run(self: Arc<Self>) {
        let shared = &self.recorder.shared;
        let mut admissions = shared.wakeups.subscribe(Wakeup::Ready);
        while !shared.closing.is_cancelled() {
            if let Err(error) = self.round().await {
                tracing::debug!(%error, runner = self.runner.name, "cannot offer jobs");
            }
            let news = async {
                tokio::select! {
                    _ = admissions.changed() => {}
                    () = self.nudge.notified() => {}
                }
            };
            let patience =
                shared.tuning.polling_interval().min(self.runner.options.delivery_timeout / 2);
            // Running out of patience is the poll.
            let _ = tokio::join!(timeout(patience, news), sleep(MIN_PAUSE));
        }
    }

    async fn round(self: &Arc<Self>) -> Result<(), StoreError> {
        let (shared, RemoteRunner { trains, options, submitter, .. }) =
            (&self.recorder.shared, &*self.runner);
        let (size, free) = (submitter.batch_size().max(1), self.slots.available_permits());
        if free == 0 {
            return Ok(());
        }
        let offers = shared
            .store
            .offer(
                shared.lease.node(),
                trains,
                free * size,
                options.max_undelivered,
                options.delivery_timeout,
            )
            .await?;
        let (fresh, spent): (Vec<_>, Vec<_>) =
            offers.into_iter().partition(|offer| offer.number <= MAX_DISPATCHES);
        for (offers, slot) in fresh
            .chunks(size)
            .zip(std::iter::from_fn(|| Arc::clone(&self.slots).try_acquire_owned().ok()))
        {
            actix::spawn(Arc::clone(self).dispatch(offers.to_vec(), slot));
        }
        join_all(
            spent.iter().map(|offer| self.give_up(offer, "it was sent, and no runner took it")),
        )
        .await;
        if !spent.is_empty() {
            self.nudge.notify_one();
        }
        Ok(())
    }

    async fn dispatch(self: Arc<Self>, offers: Vec<Offer>, slot: OwnedSemaphorePermit) {
        let refusals = self.submit(&offers).await;
        let is_failing = refusals.iter().all(Option::is_some);
        let was_failing = self.runner.is_failing.swap(is_failing, Relaxed);
        let retries =
            if was_failing && is_failing && offers.iter().all(|offer| self.has_deputy(offer)) {
                self.stand_aside(&offers).await;
                Vec::new()
            } else {
                self.follow_up(&offers, &refusals).await
            };
        drop(slot);
        self.nudge.notify_one();
        join_all(retries.into_iter().map(|wait| sleep(wait).map(|()| self.nudge.notify_one())))
            .await;
    }

    fn has_deputy(&self, offer: &Offer) -> bool {
        self.recorder.shared.runners_of(&offer.train).any(|runner| !runner.is_failing.load(Relaxed))
    }

    /// A runner that is down must not spend the dispatches of jobs that another will take.
    async fn stand_aside(&self, offers: &[Offer]) {
        let shared = &self.recorder.shared;
        if persist(|| shared.store.withdraw_offers(offers)).await.is_ok() {
            shared.wakeups.send(Wakeup::Ready);
        }
        sleep(self.runner.options.retry_delay.max(MIN_REST)).await;
    }

    /// Notes when each job is to be sent again, and returns the waits of those that were refused.
    async fn follow_up(&self, offers: &[Offer], refusals: &[Option<String>]) -> Vec<Duration> {
        let DispatchOptions { retry_delay, delivery_timeout, .. } = self.runner.options;
        let wait = |offer: &Offer, refusal: &Option<String>| match refusal {
            Some(_) if offer.number < MAX_DISPATCHES => {
                doubling(retry_delay, offer.number, fastrand::f64())
            }
            _ => delivery_timeout,
        };
        let waits: Vec<_> = offers
            .iter()
            .zip(refusals)
            .map(|(offer, refusal)| (offer, wait(offer, refusal)))
            .collect();
        // Those that a runner has taken are not among them, whatever their submission said.
        let untaken = persist(|| self.recorder.shared.store.postpone_offers(&waits))
            .await
            .unwrap_or_default();
        let mut retries = Vec::new();
        for ((offer, wait), refusal) in waits.iter().zip(refusals) {
            let Some(reason) = refusal.as_ref().filter(|_| untaken.contains(&offer.execution))
            else {
                continue;
            };
            tracing::warn!(runner = self.runner.name, execution = %offer.execution, reason, "a dispatch failed");
            if offer.number < MAX_DISPATCHES {
                retries.push(*wait)
            } else {
                self.give_up(offer, reason).await
            }
        }
        retries
    }

    /// For each offer, why it was not handed over. A submitter that hangs is given up with the offer.
    async fn submit(&self, offers: &[Offer]) -> Vec<Option<String>> {
        let request = |offer: &Offer| RemoteJobRequest {
            train: Some(offer.train.clone()),
            trace: offer.trace.as_deref().cloned(),
            ..RemoteJobRequest::new(offer.execution)
        };
        let (runner, requests) =
            (Arc::clone(&self.runner), offers.iter().map(request).collect::<Vec<_>>());
        let submitting = self.recorder.shared.user.spawn(async move {
            let results =
                timeout(runner.options.delivery_timeout, runner.submitter.submit(&requests))
                    .await
                    .ok()?;
            Some(Vec::from_iter(results.into_iter().map(|result| Some(describe(&*result.err()?)))))
        });
        let reason = match submitting.await.map_err(JoinError::try_into_panic) {
            Ok(Some(refusals)) if refusals.len() == offers.len() => return refusals,
            Ok(Some(_)) => "did not answer for every job".to_owned(),
            Ok(None) => "did not return within the delivery timeout".to_owned(),
            Err(Ok(panic)) => format!("panicked: {}", panic_message(&*panic)),
            Err(Err(_)) => "was stopped".to_owned(),
        };
        vec![Some(bounded(format_args!("the submitter {reason}"), MAX_REASON_BYTES)); offers.len()]
    }

    async fn give_up(&self, offer: &Offer, reason: &str) {
        let message = format_args!(
            "{MAX_DISPATCHES} dispatches to runner {:?} failed: {reason}",
            self.runner.name
        );
        let failure = Failure::new(FailureKind::Dispatch, message);
        let Shared { store, lease, registry, tuning, runs, .. } = &*self.recorder.shared;
        let (trains, _tracked) = (slice::from_ref(&offer.train), runs.token());
        let claim = |holder| store.claim_one(holder, offer.execution, trains, Some(offer.number));
        // After an error the offer runs out, and this is tried again.
        let (Ok((Some(job), _ticket)), Some(train)) =
            (lease.claim(claim).await, registry.get(&offer.train))
        else {
            return;
        };
        let next = tuning.after_failure(&job, train, &failure);
        self.recorder.record(&job, Outcome::failed(&job, Arc::new(failure), next), None).await;
    }
}
