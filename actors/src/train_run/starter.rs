//! Starts a [`TrainRun`] for a claimed job.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::Actor;
use actix::ActorContext;
use actix::ActorFutureExt;
use actix::AsyncContext;
use actix::fut::wrap_future;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::chain::{Environment, RunInfo};
use trax_engine::__internal::check::MAX_DURATION;
use trax_engine::__internal::job::{Claim, HeldJob, Payload};
use trax_engine::__internal::request::Caller;
use trax_engine::__internal::steps::Phase;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::Context;

use super::TrainRun;
use super::attempt::Attempt;
use super::chain_task::{ChainSpawner, ChainTask, RunInput};
use super::control::Control;
use super::launcher::Launcher;
use super::lending::Worker;
use super::owner::RunOwner;
use crate::cancellation_registry::active_runs::{ActiveRuns, Stop};
use crate::node::current_settings::CurrentSettings;
use crate::outcomes::guard::JobGuard;
use crate::outcomes::metrics;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::persist::persist;

/// A claimed job, and all else that its run needs to know.
pub(crate) struct Assignment {
    pub(crate) job: JobGuard,
    pub(crate) train: Arc<TrainEntry>,
    pub(crate) input: RunInput,
    /// What earlier attempts have stored.
    pub(crate) checkpoints: Option<String>,
    pub(crate) caller: Caller,
    /// The worker that it lends while it waits for another job.
    pub(crate) worker: Option<Arc<dyn Worker>>,
    pub(crate) cancel_on: Vec<CancellationToken>,
    pub(crate) owner: Box<dyn RunOwner>,
    /// When the run must be over, its grace included.
    pub(crate) deadline: Option<Instant>,
}

impl Assignment {
    fn queued(
        job: JobGuard,
        train: Arc<TrainEntry>,
        payload: Payload,
        owner: Box<dyn RunOwner>,
        deadline: Option<Instant>,
    ) -> Self {
        metrics::run_started(train.name, job.waited);
        let worker = owner.worker(train.name, payload.size());
        let Payload { input, principal, checkpoints } = payload;
        let principal = principal.and_then(|json| serde_json::from_str(&json).ok());
        let trace = job.extras.as_ref().and_then(|extras| extras.trace.clone());
        let tags = job.extras.as_ref().map(|extras| extras.tags.clone()).unwrap_or_default();
        let caller = Caller { principal, parent: job.parent, trace, tags, ..Caller::default() };
        let input = RunInput::Json(input.unwrap_or_default());
        Self {
            job,
            train,
            input,
            checkpoints,
            caller,
            worker,
            cancel_on: Vec::new(),
            owner,
            deadline,
        }
    }
}

pub(crate) struct RunStarter {
    pub(crate) chains: Arc<ChainSpawner>,
    pub(crate) launcher: Arc<Launcher>,
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) settings: Arc<CurrentSettings>,
    pub(crate) active_runs: Arc<ActiveRuns>,
    pub(crate) environment: Arc<Environment>,
}

impl RunStarter {
    /// Starts a job from the queue. If the claim has left its payload behind, it fetches that first.
    pub(crate) fn start_queued(
        self: &Arc<Self>,
        mut job: JobGuard,
        train: Arc<TrainEntry>,
        owner: Box<dyn RunOwner>,
        deadline: Option<Instant>,
    ) {
        if let Some(payload) = job.job.payload.take() {
            return self.start(Assignment::queued(job, train, payload, owner, deadline));
        }
        let starter = Arc::clone(self);
        actix::spawn(async move {
            match starter.fetch_payload(job.claim).await {
                Some(payload) => {
                    starter.start(Assignment::queued(job, train, payload, owner, deadline))
                }
                None => starter.recorder.give_back(vec![job]).await,
            }
        });
    }

    /// `None` if the job is no longer this node's.
    async fn fetch_payload(&self, claim: Claim) -> Option<Payload> {
        let OutcomeRecorder { store, lease, .. } = &*self.recorder;
        let fetched = persist(|| store.payload(claim)).await;
        let payload = fetched
            .inspect_err(|error| tracing::error!(%error, "cannot read a job's input"))
            .ok()?;
        payload.filter(|_| claim.holder.node == lease.node())
    }

    /// It must be called on the actors' thread.
    pub(crate) fn start(&self, assignment: Assignment) {
        let Assignment {
            mut job,
            train,
            input,
            checkpoints,
            caller,
            worker,
            cancel_on,
            owner,
            deadline,
        } = assignment;
        // Each undo has the time of a whole attempt, so a run that undoes has no limit of its own.
        let undo_timeout = self.settings.timeout(&job, &train);
        let is_unwinding = job.phase.get().is_some_and(Phase::is_unwinding);
        let (timeout, grace) =
            self.time_limits(if is_unwinding { MAX_DURATION } else { undo_timeout }, deadline);
        let control = Rc::new(Control::default());
        let context = self.context(&job, &train, caller, control.token.clone());
        job.context = Some(context.clone());
        let job = Arc::new(job);
        let chain = ChainTask {
            spawner: Arc::clone(&self.chains),
            job: Arc::clone(&job),
            train: Arc::clone(&train),
            context: context.clone(),
            checkpoints,
            undo_timeout,
        };
        let attempt = Attempt {
            job: Arc::clone(&job),
            train,
            context,
            worker,
            control: Rc::clone(&control),
            timeout,
            launcher: Arc::clone(&self.launcher),
            recorder: Arc::clone(&self.recorder),
            settings: Arc::clone(&self.settings),
            timing: None,
            junction_times: None,
        };
        TrainRun::create(|ctx| {
            let (entry, stop) =
                self.active_runs.enter(attempt.job.claim, ctx.address().recipient());
            let is_cancelled = attempt.job.cancel_requested
                || cancel_on.iter().any(CancellationToken::is_cancelled);
            control.stop.set(is_cancelled.then_some(Stop::Cancelled).or(stop));
            let life = wrap_future(attempt.run(chain, input, owner));
            ctx.spawn(life.map(|(), _, ctx: &mut actix::Context<TrainRun>| ctx.stop()));
            TrainRun {
                control,
                job,
                began: Instant::now(),
                timeout,
                may_pause: deadline.is_none(),
                grace,
                cancel_on,
                _entry: entry,
            }
        });
    }

    fn context(
        &self,
        job: &HeldJob,
        train: &TrainEntry,
        caller: Caller,
        token: CancellationToken,
    ) -> Context {
        let info = RunInfo {
            train: train.name,
            job: job.job(),
            attempt: job.attempt,
            is_last_attempt: job.is_last_attempt(),
            snoozes: job.snoozes,
            manifest: job.manifest,
            caller,
            token,
            claim: Some(job.claim),
            batch: job.extras.as_ref().and_then(|extras| extras.batch.clone()).map(Box::new),
        };
        Context::new(info, Arc::clone(&self.environment))
    }

    /// The run's timeout and its grace. Before a deadline, the grace is at most a tenth of what is left.
    fn time_limits(&self, timeout: Duration, deadline: Option<Instant>) -> (Duration, Duration) {
        let grace = self.settings.cancellation_grace();
        let Some(deadline) = deadline else { return (timeout, grace) };
        let left = deadline.saturating_duration_since(Instant::now());
        let grace = grace.min(left / 10);
        (timeout.min(left - grace), grace)
    }
}
