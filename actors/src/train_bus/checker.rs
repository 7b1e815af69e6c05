//! Gives a job that was queued without its train's code the checks, options and keys that a call from Rust would have.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::{join, join_all};
use tokio::runtime::Handle;
use tokio::sync::{Notify, Semaphore};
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
/// With slow middleware, a batch ends early so that its first jobs can start.
const BATCH_TIME: Duration = Duration::from_secs(1);
/// Each holds a batch in memory.
const TRAINS_AT_ONCE: usize = 4;

pub(crate) struct Checker {
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) user: Handle,
    pub(crate) poller: Poller,
    pub(crate) shutdown: Shutdown,
    pub(crate) alarm: Alarm,
}

/// A job, and what its train has made of it.
struct Verdict {
    row: i64,
    id: JobId,
    job: Result<NewJob, Arc<Failure>>,
}

/// One process at a time stores a train's verdicts.
enum Turn {
    Taken,
    Missed,
}

/// Where a train's next batch starts. It stays at the front, so that the jobs of a transaction that commits late are
/// read in their order. It moves only to get past jobs that are locked.
#[derive(Default)]
struct Cursor {
    after: i64,
    first: Option<i64>,
}

impl Cursor {
    fn advance(&mut self, batch: &[Verdict]) {
        let first = batch.first().map(|verdict| verdict.row);
        let is_stuck = self.after > 0 || first == self.first;
        let after = batch.last().filter(|_| is_stuck).map_or(0, |verdict| verdict.row);
        *self = Self { after, first };
    }
}

impl Checker {
    /// Each train has a loop of its own, so that neither its backlog nor its middleware holds up another.
    pub(crate) async fn run(&self) {
        let (registry, turns) = (&self.recorder.registry, Semaphore::new(TRAINS_AT_ONCE));
        let calls =
            HashMap::from_iter(registry.names().into_iter().map(|name| (name, Notify::new())));
        let trains = calls
            .iter()
            .filter_map(|(name, call)| Some(self.serve(registry.get(name)?, call, &turns)));
        join(self.find_work(&calls), join_all(trains)).await;
        std::future::pending().await
    }

    async fn find_work(&self, calls: &HashMap<String, Notify>) {
        let (mut listener, names) =
            (self.poller.listen(Wakeup::Unchecked), self.recorder.registry.names());
        let find = async || Ok(self.recorder.store.trains_with_unchecked(&names).await?);
        while !self.shutdown.closing.is_cancelled() {
            match self.attempt(find()).await {
                Some(trains) => {
                    trains.iter().filter_map(|train| calls.get(train)).for_each(Notify::notify_one);
                    listener.next().await;
                }
                None => tokio::time::sleep(RETRY_PAUSE).await,
            }
        }
    }

    async fn serve(&self, train: &Arc<TrainEntry>, call: &Notify, turns: &Semaphore) {
        let mut cursor = Cursor::default();
        call.notified().await;
        while !self.shutdown.closing.is_cancelled() {
            let turn = turns.acquire().await;
            let pause = self.attempt(self.check_batch(train, &mut cursor)).await;
            drop(turn);
            match pause.unwrap_or(Some(RETRY_PAUSE)) {
                Some(pause) => tokio::time::sleep(pause).await,
                None => call.notified().await,
            }
        }
    }

    async fn attempt<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Option<T> {
        let result = self.shutdown.calls.track_future(work).await;
        self.alarm.note(&result);
        result
            .inspect_err(|error| tracing::warn!(%error, "cannot check jobs that SQL has queued"))
            .ok()
    }

    /// Says when to go on, if any job may be left.
    async fn check_batch(
        &self,
        train: &Arc<TrainEntry>,
        cursor: &mut Cursor,
    ) -> Result<Option<Duration>, Error> {
        let OutcomeRecorder { store, registry, .. } = &*self.recorder;
        let jobs = store.unchecked(train.name, cursor.after, train.max_input_bytes).await?;
        if jobs.is_empty() {
            return Ok((mem::take(cursor).after > 0).then_some(LOCKED_PAUSE));
        }
        let verdicts = self.user.spawn(judge_all(Arc::clone(registry), Arc::clone(train), jobs));
        let Some(verdicts) = self.shutdown.closing.run_until_cancelled(verdicts).await else {
            return Ok(None);
        };
        let verdicts = verdicts.map_err(StoreError::unavailable)?;
        match self.store_past_locks(train, &verdicts).await {
            Ok(Turn::Taken) => {
                cursor.advance(&verdicts);
                Ok(Some(Duration::ZERO))
            }
            missed => {
                *cursor = Cursor::default();
                missed.map(|_| Some(LOCKED_PAUSE))
            }
        }
    }

    /// It halves a batch that meets a lock, until the jobs that must wait are alone.
    async fn store_past_locks(
        &self,
        train: &TrainEntry,
        verdicts: &[Verdict],
    ) -> Result<Turn, Error> {
        let mut parts = vec![verdicts];
        while let Some(part) = parts.pop() {
            match self.store(train, part).await {
                Err(Error::Store(error)) if error.is_locked() && part.len() > 1 => {
                    let (first, second) = part.split_at(part.len() / 2);
                    parts.extend([second, first]);
                }
                Err(Error::Store(error)) if error.is_locked() => {}
                Ok(Turn::Taken) => {}
                missed => return missed,
            }
        }
        Ok(Turn::Taken)
    }

    async fn store(&self, train: &TrainEntry, verdicts: &[Verdict]) -> Result<Turn, Error> {
        let recorder = &*self.recorder;
        let checked = Checked {
            train: train.name,
            ids: &Vec::from_iter(verdicts.iter().map(|verdict| verdict.id)),
            accepted: verdicts.iter().filter_map(|verdict| verdict.job.clone().ok()).collect(),
            debounces: train.uniqueness.debounce.is_some(),
            max_attempts: train.retry.max_attempts,
        };
        let ending = |job: &HeldJob| {
            let outcome = match verdicts.iter().find(|verdict| verdict.id == job.id) {
                Some(Verdict { job: Err(refusal), .. }) => {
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
        let Some(ended) = ended else { return Ok(Turn::Missed) };
        [Wakeup::Waiting, Wakeup::Ready]
            .into_iter()
            .for_each(|wakeup| recorder.wakeups.send(wakeup));
        for (job, outcome) in ended {
            recorder.announce(&job, &outcome, Recorded::As(outcome.state), None).await;
        }
        Ok(Turn::Taken)
    }
}

async fn judge_all(
    registry: Arc<Registry>,
    train: Arc<TrainEntry>,
    jobs: Vec<Unchecked>,
) -> Vec<Verdict> {
    let (mut verdicts, start) = (Vec::with_capacity(jobs.len()), Instant::now());
    for job in jobs {
        let (row, id) = (job.row, job.id);
        let job = judge(&registry, &train, job).await.map_err(|error| refusal(&train, error));
        verdicts.push(Verdict { row, id, job });
        if start.elapsed() > BATCH_TIME {
            break;
        }
    }
    verdicts
}

async fn judge(registry: &Registry, train: &TrainEntry, job: Unchecked) -> Result<NewJob, Error> {
    let Unchecked { id, input, extras, parent, principal, .. } = job;
    let input =
        train.read(&input.ok_or(Error::input_too_large(train.name, train.max_input_bytes))?)?;
    let is_from_sql = extras.request.is_some();
    let request = extras.request.unwrap_or_default();
    let mut order =
        QueueOrder::new(TrainKey::Name(train.name.to_owned()), vec![Input::Typed(input)]);
    (order.priority, order.due, order.unique_key) =
        (request.priority, request.run_at.map(Due::At), request.unique_key);
    (order.caller.inherited_tags, order.caller.trace) = (extras.tags, extras.trace);
    (order.caller.parent, order.caller.principal) = (parent, principal.clone().map(Arc::new));
    let mut submission = accept(registry, order)?;
    // What follows a dead letter must run, whatever middleware thinks of new jobs.
    if is_from_sql {
        let vetting =
            tokio::time::timeout(VETTING_LIMIT, vet(registry, &submission, principal.as_ref()));
        vetting.await.map_err(|_| {
            Error::refused(train.name, format!("its middleware took over {VETTING_LIMIT:?}"))
        })??;
    }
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
