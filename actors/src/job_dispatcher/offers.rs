//! Offers admitted jobs to one runner, and notes what became of each offer.
//!
//! An offer is not a claim: the job stays in the queue for the runner to claim. So a request that is
//! lost, late or repeated costs only time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::runtime::Handle;
use tokio::task::JoinError;
use tokio::time::{sleep, timeout};
use trax_engine::__internal::decide::doubling;
use trax_engine::__internal::store::{Offer, Store, Wakeup};
use trax_engine::__internal::text::{bounded, panic_message};
use trax_engine::{BoxError, Failure, FailureKind, StoreError};

use super::undelivered::Undelivered;
use crate::node::lease::Lease;
use crate::node::wakeups::Wakeups;
use crate::outcomes::metrics;
use crate::remote::runners::{DispatchOptions, RemoteRunner, RemoteRunners};
use crate::remote::submitter::{MAX_REASON_BYTES, describe, is_busy};
use crate::remote::wire::RemoteJobRequest;
use crate::runtime::persist::persist;

/// After this many failed dispatches, the attempt has failed.
const MAX_DISPATCHES: u32 = 5;
/// The least time for which a runner that is down leaves jobs to the others.
const MIN_REST: Duration = Duration::from_millis(100);

pub(crate) struct Offers {
    pub(crate) runner: Arc<RemoteRunner>,
    /// All of this process's, since another may serve the same trains.
    pub(crate) runners: Arc<RemoteRunners>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) undelivered: Undelivered,
    /// The submitter is user code, and runs here.
    pub(crate) user: Handle,
}

pub(super) struct Picked {
    /// The jobs of each submission.
    pub(super) submissions: Vec<Vec<Offer>>,
    /// Jobs that have been sent as often as they may be.
    pub(super) spent: Vec<Offer>,
}

/// What a submitter said of one job.
#[derive(Clone)]
enum Answer {
    Taken,
    Busy,
    Refused(String),
}

impl Answer {
    fn of(result: Result<(), BoxError>) -> Self {
        match result {
            Ok(()) => Self::Taken,
            Err(error) if is_busy(&*error) => Self::Busy,
            Err(error) => Self::Refused(describe(&*error)),
        }
    }
}

impl Offers {
    /// Picks jobs for up to so many submissions.
    pub(super) async fn pick(&self, submissions: usize) -> Result<Picked, StoreError> {
        let RemoteRunner { trains, options, submitter, .. } = &*self.runner;
        let size = submitter.batch_size().max(1);
        let (node, limit) = (self.lease.node(), submissions * size);
        let offers = self
            .store
            .offer(node, trains, limit, options.max_undelivered, options.delivery_timeout)
            .await?;
        let (fresh, spent): (Vec<_>, Vec<_>) =
            offers.into_iter().partition(|offer| offer.number <= MAX_DISPATCHES);
        Ok(Picked { submissions: fresh.chunks(size).map(<[_]>::to_vec).collect(), spent })
    }

    pub(super) async fn give_up_on(&self, spent: &[Offer]) {
        join_all(
            spent.iter().map(|offer| self.give_up(offer, "it was sent, and no runner took it")),
        )
        .await;
    }

    /// Sends one submission. For each job that was refused, says how long it is until it may be sent again.
    pub(super) async fn dispatch(&self, offers: &[Offer]) -> Vec<Duration> {
        let answers = offers.iter().zip(self.submit(offers).await);
        let (busy, answered): (Vec<_>, Vec<_>) =
            answers.partition(|(_, answer)| matches!(answer, Answer::Busy));
        let busy: Vec<_> = busy.into_iter().map(|(offer, _)| offer).collect();
        let retries =
            if answered.is_empty() { Vec::new() } else { self.note_answers(&answered).await };
        if !busy.is_empty() {
            tracing::warn!(
                runner = self.runner.name,
                jobs = busy.len(),
                "a runner is busy; its jobs wait"
            );
            metrics::runner_was_busy(busy.len());
            self.stand_aside(&busy).await;
        }
        retries
    }

    async fn note_answers(&self, answers: &[(&Offer, Answer)]) -> Vec<Duration> {
        let is_failing = answers.iter().all(|(_, answer)| matches!(answer, Answer::Refused(_)));
        let was_failing = self.runner.is_failing.swap(is_failing, Relaxed);
        let offers: Vec<_> = answers.iter().map(|(offer, _)| *offer).collect();
        if was_failing && is_failing && offers.iter().all(|offer| self.has_other_runner(offer)) {
            self.stand_aside(&offers).await;
            return Vec::new();
        }
        self.follow_up(answers).await
    }

    fn has_other_runner(&self, offer: &Offer) -> bool {
        self.runners.of(&offer.train).any(|runner| !runner.is_failing.load(Relaxed))
    }

    /// Takes offers back uncounted, and rests. That is for a runner that is busy, or is down while another is not.
    async fn stand_aside(&self, offers: &[&Offer]) {
        match persist(|| self.store.withdraw_offers(offers)).await {
            Ok(()) => self.wakeups.send(Wakeup::Ready),
            Err(error) => {
                tracing::warn!(%error, "cannot withdraw offers; they will run out instead")
            }
        }
        sleep(self.runner.options.retry_delay.max(MIN_REST)).await;
    }

    /// Notes when each job is to be sent again, and returns the waits of those that were refused.
    async fn follow_up(&self, answers: &[(&Offer, Answer)]) -> Vec<Duration> {
        let DispatchOptions { retry_delay, delivery_timeout, .. } = self.runner.options;
        let wait = |offer: &Offer, answer: &Answer| match answer {
            Answer::Refused(_) if offer.number < MAX_DISPATCHES => {
                doubling(retry_delay, offer.number, fastrand::f64())
            }
            _ => delivery_timeout,
        };
        let waits: Vec<_> =
            answers.iter().map(|(offer, answer)| (*offer, wait(offer, answer))).collect();
        // A job that a runner has taken is not among these, even if its submission failed.
        let untaken = persist(|| self.store.postpone_offers(&waits))
            .await
            .inspect_err(
                |error| tracing::warn!(%error, "cannot postpone offers; they will run out instead"),
            )
            .unwrap_or_default();
        let mut retries = Vec::new();
        let still_there =
            waits.iter().zip(answers).filter(|((offer, _), _)| untaken.contains(&offer.row));
        for ((offer, wait), (_, answer)) in still_there {
            let Answer::Refused(reason) = answer else { continue };
            tracing::warn!(runner = self.runner.name, execution = %offer.execution, reason, "a dispatch failed");
            if offer.number < MAX_DISPATCHES {
                retries.push(*wait)
            } else {
                self.give_up(offer, reason).await
            }
        }
        retries
    }

    /// One answer for each offer. A submitter that hangs is given up with the offer.
    async fn submit(&self, offers: &[Offer]) -> Vec<Answer> {
        let request = |offer: &Offer| RemoteJobRequest {
            train: Some(offer.train.clone()),
            trace: offer.trace.as_deref().cloned(),
            ..RemoteJobRequest::new(offer.execution)
        };
        let (runner, requests) =
            (Arc::clone(&self.runner), offers.iter().map(request).collect::<Vec<_>>());
        let submitting = self.user.spawn(async move {
            let results =
                timeout(runner.options.delivery_timeout, runner.submitter.submit(&requests))
                    .await
                    .ok()?;
            Some(Vec::from_iter(results.into_iter().map(Answer::of)))
        });
        let reason = match submitting.await.map_err(JoinError::try_into_panic) {
            Ok(Some(answers)) if answers.len() == offers.len() => return answers,
            Ok(Some(_)) => "did not answer for every job".to_owned(),
            Ok(None) => "did not return within the delivery timeout".to_owned(),
            Err(Ok(panic)) => format!("panicked: {}", panic_message(&*panic)),
            Err(Err(_)) => "was stopped".to_owned(),
        };
        vec![
            Answer::Refused(bounded(format_args!("the submitter {reason}"), MAX_REASON_BYTES));
            offers.len()
        ]
    }

    async fn give_up(&self, offer: &Offer, reason: &str) {
        let message = format_args!(
            "{MAX_DISPATCHES} dispatches to runner {:?} failed: {reason}",
            self.runner.name
        );
        let failure = Failure::new(FailureKind::Dispatch, message);
        self.undelivered.fail(offer, failure).await;
    }
}
