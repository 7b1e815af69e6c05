//! Gives a job that was queued without its train's code the checks, options and keys that a call from Rust would have.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::job::{HeldJob, NewJob, Next, Outcome, Recorded};
use trax_engine::__internal::request::{Due, Input, QueueOrder, TrainKey};
use trax_engine::__internal::store::{Checked, Unchecked, Wakeup};
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::{Error, Failure, FailureKind, JobId, StoreError, TrainState};

use super::acceptance::accept;
use super::vetting::vet;
use crate::node::polling::Poller;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::health::Alarm;
use crate::runtime::shutdown::Shutdown;

/// How soon to come back for a job whose unique key an open transaction holds, and after an error.
const LOCKED_PAUSE: Duration = Duration::from_millis(100);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// One job's middleware must not hold up the others for longer.
const VETTING_LIMIT: Duration = Duration::from_secs(30);

pub(crate) struct Checker {
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) user: Handle,
    pub(crate) poller: Poller,
    pub(crate) shutdown: Shutdown,
    pub(crate) alarm: Alarm,
}

/// A job, and what its train has made of it.
type Verdict = (JobId, Result<NewJob, Arc<Failure>>);

impl Checker {
    pub(crate) async fn run(&self) {
        let (mut listener, closing) =
            (self.poller.listen(Wakeup::Unchecked), &self.shutdown.closing);
        let mut cursors = HashMap::new();
        while !closing.is_cancelled() {
            let round = self.shutdown.calls.track_future(self.round(&mut cursors)).await;
            self.alarm.note(&round);
            match round.inspect_err(
                |error| tracing::warn!(%error, "cannot check jobs that SQL has queued"),
            ) {
                Ok(None) => listener.next().await,
                Ok(Some(pause)) => tokio::time::sleep(pause).await,
                Err(_) => tokio::time::sleep(RETRY_PAUSE).await,
            }
        }
        std::future::pending().await
    }

    /// Takes one batch of each train, so that no backlog holds up another. It says when to go on, if any job is left.
    /// A train's cursor moves past jobs that are locked, and starts over at the end.
    async fn round(&self, cursors: &mut HashMap<String, i64>) -> Result<Option<Duration>, Error> {
        let OutcomeRecorder { store, registry, .. } = &*self.recorder;
        let (trains, mut pause) = (store.trains_with_unchecked(&registry.names()).await?, None);
        cursors.retain(|train, _| trains.contains(train));
        for train in trains.iter().filter_map(|name| registry.get(name)) {
            let cursor = cursors.entry(train.name.to_owned()).or_default();
            let jobs = store.unchecked(train.name, *cursor, train.max_input_bytes).await?;
            *cursor = jobs.last().map_or(0, |job| job.row);
            pause = pause
                .into_iter()
                .chain([if jobs.is_empty() { LOCKED_PAUSE } else { Duration::ZERO }])
                .min();
            let verdicts =
                self.user.spawn(judge_all(Arc::clone(registry), Arc::clone(train), jobs));
            let Some(verdicts) = self.shutdown.closing.run_until_cancelled(verdicts).await else {
                break;
            };
            self.store_past_locks(train, &verdicts.map_err(StoreError::unavailable)?).await?;
        }
        Ok(pause)
    }

    /// It halves a batch that meets a lock, until the jobs that must wait are alone.
    async fn store_past_locks(
        &self,
        train: &TrainEntry,
        verdicts: &[Verdict],
    ) -> Result<(), Error> {
        let mut parts = Vec::from_iter(Some(verdicts).filter(|all| !all.is_empty()));
        while let Some(part) = parts.pop() {
            match self.store(train, part).await {
                Err(Error::Store(error)) if error.is_locked() && part.len() > 1 => {
                    let (first, second) = part.split_at(part.len() / 2);
                    parts.extend([second, first]);
                }
                Err(Error::Store(error)) if error.is_locked() => {}
                stored => stored?,
            }
        }
        Ok(())
    }

    async fn store(&self, train: &TrainEntry, verdicts: &[Verdict]) -> Result<(), Error> {
        let recorder = &*self.recorder;
        let checked = Checked {
            ids: &Vec::from_iter(verdicts.iter().map(|(id, _)| *id)),
            accepted: verdicts.iter().filter_map(|(_, verdict)| verdict.clone().ok()).collect(),
            debounces: train.uniqueness.debounce.is_some(),
            max_attempts: train.retry.max_attempts,
        };
        let ending = |job: &HeldJob| {
            let outcome = match verdicts.iter().find(|(id, _)| *id == job.id) {
                Some((_, Err(refusal))) => {
                    Outcome::failed(job, Arc::clone(refusal), Next::DeadLetter)
                }
                _ => Outcome::new(job, TrainState::Cancelled),
            };
            recorder.complete(job, outcome)
        };
        let (ended, _ticket) = recorder
            .lease
            .claim(|holder| recorder.store.replace_unchecked(holder, checked, ending))
            .await?;
        [Wakeup::Waiting, Wakeup::Ready]
            .into_iter()
            .for_each(|wakeup| recorder.wakeups.send(wakeup));
        for (job, outcome) in ended {
            recorder.announce(&job, &outcome, Recorded::As(outcome.state), None).await;
        }
        Ok(())
    }
}

async fn judge_all(
    registry: Arc<Registry>,
    train: Arc<TrainEntry>,
    jobs: Vec<Unchecked>,
) -> Vec<Verdict> {
    let mut verdicts = Vec::with_capacity(jobs.len());
    for job in jobs {
        verdicts.push((
            job.id,
            judge(&registry, &train, job).await.map_err(|error| refusal(&train, error)),
        ));
    }
    verdicts
}

async fn judge(registry: &Registry, train: &TrainEntry, job: Unchecked) -> Result<NewJob, Error> {
    let Unchecked { id, input, extras, parent, principal, .. } = job;
    let input =
        train.read(&input.ok_or(Error::input_too_large(train.name, train.max_input_bytes))?)?;
    let request = extras.request.unwrap_or_default();
    let mut order =
        QueueOrder::new(TrainKey::Name(train.name.to_owned()), vec![Input::Typed(input)]);
    (order.priority, order.due, order.unique_key) =
        (request.priority, request.run_at.map(Due::At), request.unique_key);
    (order.caller.tags, order.caller.trace) = (extras.tags, extras.trace);
    (order.caller.parent, order.caller.principal) = (parent, principal.clone().map(Arc::new));
    let mut submission = accept(registry, order)?;
    let vetting =
        tokio::time::timeout(VETTING_LIMIT, vet(registry, &submission, principal.as_ref()));
    vetting.await.map_err(|_| {
        Error::refused(train.name, format!("its middleware took over {VETTING_LIMIT:?}"))
    })??;
    submission.jobs.pop().map(|job| NewJob { id, ..job }).ok_or(Error::Stopped)
}

/// The reason for an input that does not fit quotes the value.
fn refusal(train: &TrainEntry, error: Error) -> Arc<Failure> {
    let message = match error {
        Error::InvalidInput { path, .. } if train.sensitive => {
            format!("invalid input for train {} at `{path}`", train.name)
        }
        error => error.to_string(),
    };
    Fault::new(FailureKind::Input, message).permanent().failure
}
