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
use trax_engine::__internal::job::HeldJob;
use trax_engine::__internal::request::Caller;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::Context;

use super::TrainRun;
use super::attempt::Attempt;
use super::chain_task::{ChainSpawner, ChainTask, RunInput};
use super::control::Control;
use super::owner::RunOwner;
use crate::cancellation_registry::active_runs::{ActiveRuns, Stop};
use crate::node::current_settings::CurrentSettings;
use crate::outcomes::guard::JobGuard;
use crate::outcomes::metrics;
use crate::outcomes::recorder::OutcomeRecorder;

/// A claimed job, and all else that its run needs to know.
pub(crate) struct Assignment {
    pub(crate) job: JobGuard,
    pub(crate) train: Arc<TrainEntry>,
    pub(crate) input: RunInput,
    pub(crate) caller: Caller,
    pub(crate) cancel_on: Vec<CancellationToken>,
    pub(crate) owner: Box<dyn RunOwner>,
    /// When the run must be over, its grace included.
    pub(crate) deadline: Option<Instant>,
}

impl Assignment {
    pub(crate) fn queued(
        mut guard: JobGuard,
        train: Arc<TrainEntry>,
        owner: Box<dyn RunOwner>,
    ) -> Self {
        let job = &mut guard.job;
        metrics::run_started(train.name, job.waited);
        let principal = job.principal.take().and_then(|json| serde_json::from_str(&json).ok());
        let trace = job.extras.as_ref().and_then(|extras| extras.trace.clone());
        let caller = Caller { principal, parent: job.parent, trace, ..Caller::default() };
        let input = RunInput::Json(job.input.take().unwrap_or_default());
        Self { job: guard, train, input, caller, cancel_on: Vec::new(), owner, deadline: None }
    }
}

pub(crate) struct RunStarter {
    pub(crate) chains: Arc<ChainSpawner>,
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) settings: Arc<CurrentSettings>,
    pub(crate) active_runs: Arc<ActiveRuns>,
    pub(crate) environment: Arc<Environment>,
}

impl RunStarter {
    /// It must be called on the actors' thread.
    pub(crate) fn start(&self, assignment: Assignment) {
        let Assignment { mut job, train, input, caller, cancel_on, owner, deadline } = assignment;
        let (timeout, grace) = self.time_limits(&job, &train, deadline);
        let control = Rc::new(Control::default());
        let context = self.context(&job, &train, caller, control.token.clone());
        job.context = Some(context.clone());
        let checkpoints = job.job.checkpoints.take();
        let job = Arc::new(job);
        let chain = ChainTask {
            spawner: Arc::clone(&self.chains),
            job: Arc::clone(&job),
            train: Arc::clone(&train),
            context: context.clone(),
            checkpoints,
        };
        let attempt = Attempt {
            job,
            train,
            context,
            control: Rc::clone(&control),
            timeout,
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
            TrainRun { control, timeout, grace, cancel_on, _entry: entry }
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
            manifest: job.manifest,
            caller,
            token,
            holder: Some(job.claim.holder),
            batch: job.extras.as_ref().and_then(|extras| extras.batch.clone()).map(Box::new),
        };
        Context::new(info, Arc::clone(&self.environment))
    }

    /// The run's timeout and its grace. Before a deadline, the grace is at most a tenth of what is left.
    fn time_limits(
        &self,
        job: &HeldJob,
        train: &TrainEntry,
        deadline: Option<Instant>,
    ) -> (Duration, Duration) {
        let (timeout, grace) =
            (self.settings.timeout(job, train), self.settings.cancellation_grace());
        let Some(deadline) = deadline else { return (timeout, grace) };
        let left = deadline.saturating_duration_since(Instant::now());
        let grace = grace.min(left / 10);
        (timeout.min(left - grace), grace)
    }
}
