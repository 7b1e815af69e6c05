//! One run of a train: it drives the chain, holds its token and deadline, and reports one outcome.

mod attempt;
mod report;

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::prelude::*;
use tokio::task::{AbortHandle, JoinError};
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;
use trax_engine::__internal::chain::{Environment, Fault, Halt, RunInfo};
use trax_engine::__internal::job::{HeldJob, Timing};
use trax_engine::__internal::request::{AnyValue, Caller, any_cancelled};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Error, FailureKind};

pub(crate) use self::attempt::RunInput;
use self::attempt::{Attempt, Success};
use self::report::{Ending, Report};
use crate::cancellation_registry::{ActiveRun, ActiveRuns, Stop};
use crate::lease::Ticket;
use crate::outcomes::metrics;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;
use crate::threads::discard;

/// A run that is cut short has already had the whole shutdown timeout.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(500);

/// What it takes to start runs.
pub(crate) struct RunStarter {
    pub(crate) recorder: Arc<OutcomeRecorder>,
    pub(crate) active_runs: Arc<ActiveRuns>,
    pub(crate) environment: Arc<Environment>,
}

/// Whoever started a run. It is dropped when the run is over in every respect.
pub(crate) trait RunOwner: Send {
    /// The user's code has ended, so its place can go to another run.
    fn vacate(&mut self) {}

    /// Whether it needs [`deliver`](Self::deliver), even for a queued job that has completed.
    fn is_waiting(&self) -> bool {
        false
    }

    /// The outcome is recorded and the hooks have heard it.
    fn deliver(&mut self, _result: Result<AnyValue, Error>) {}
}

pub(crate) struct Assignment {
    pub(crate) job: HeldJob,
    pub(crate) ticket: Arc<Ticket>,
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
        mut job: HeldJob,
        train: Arc<TrainEntry>,
        ticket: Arc<Ticket>,
        owner: Box<dyn RunOwner>,
    ) -> Self {
        metrics::run_started(train.name, job.waited);
        let principal = job.principal.take().and_then(|json| serde_json::from_str(&json).ok());
        let trace = job.extras.as_ref().and_then(|extras| extras.trace.clone());
        let caller = Caller { principal, parent: job.parent, trace, ..Caller::default() };
        let input = RunInput::Json(job.input.take().unwrap_or_default());
        Self { job, ticket, train, input, caller, cancel_on: Vec::new(), owner, deadline: None }
    }
}

pub(crate) struct TrainRun {
    starter: Arc<RunStarter>,
    job: Arc<HeldJob>,
    train: Arc<TrainEntry>,
    context: trax_engine::Context,
    started: Instant,
    timeout: Duration,
    grace: Duration,
    /// The first reason given is the one that counts.
    stop: Option<Stop>,
    task: Option<AbortHandle>,
    /// `None` once the run has concluded.
    stake: Option<Box<Stake>>,
    _listing: ActiveRun,
}

/// What is held from the start of a run until its outcome is recorded.
struct Stake {
    owner: Box<dyn RunOwner>,
    _ticket: Arc<Ticket>,
    _tracked: TaskTrackerToken,
}

impl Actor for TrainRun {
    type Context = Context<Self>;
}

impl TrainRun {
    pub(crate) fn begin(starter: &Arc<RunStarter>, assignment: Assignment) {
        let Assignment { job, ticket, train, input, caller, cancel_on, owner, deadline } =
            assignment;
        let (timeout, grace) = time_limits(&starter.recorder.shared, &job, &train, deadline);
        Self::create(|ctx| {
            let (listing, stop) = starter.active_runs.enter(job.claim, ctx.address().recipient());
            let cancelled =
                job.cancel_requested || cancel_on.iter().any(CancellationToken::is_cancelled);
            let token = CancellationToken::new();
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
            let mut run = Self {
                starter: Arc::clone(starter),
                timeout,
                grace,
                job: Arc::new(job),
                train,
                context: trax_engine::Context::new(info, Arc::clone(&starter.environment)),
                started: Instant::now(),
                stop: if cancelled { Some(Stop::Cancelled) } else { stop },
                task: None,
                stake: Some(Box::new(Stake {
                    owner,
                    _ticket: ticket,
                    _tracked: starter.recorder.shared.runs.token(),
                })),
                _listing: listing,
            };
            match run.stop {
                Some(_) => {
                    discard(&starter.recorder.shared.user, input);
                    run.conclude(Ok(Err(Halt::Cancelled)), ctx);
                }
                None => run.launch(input, cancel_on, ctx),
            }
            run
        });
    }

    /// The user's code runs in a task on other threads, so that its panic is a value and its
    /// blocking stops nothing here.
    fn launch(
        &mut self,
        input: RunInput,
        cancel_on: Vec<CancellationToken>,
        ctx: &mut Context<Self>,
    ) {
        let attempt = Attempt {
            recorder: Arc::clone(&self.starter.recorder),
            job: Arc::clone(&self.job),
            train: Arc::clone(&self.train),
            context: self.context.clone(),
        };
        let task = self.starter.recorder.shared.user.spawn(attempt.run(input));
        self.task = Some(task.abort_handle());
        ctx.spawn(task.into_actor(self).map(|result, run, ctx| run.conclude(result, ctx)));
        ctx.notify_later(Stop::TimedOut, self.timeout);
        if !cancel_on.is_empty() {
            let cancelled = async move { any_cancelled(&cancel_on).await };
            ctx.spawn(cancelled.into_actor(self).map(|(), _, ctx| ctx.notify(Stop::Cancelled)));
        }
    }

    fn conclude(
        &mut self,
        result: Result<Result<Success, Halt>, JoinError>,
        ctx: &mut Context<Self>,
    ) {
        let Some(mut stake) = self.stake.take() else { return };
        let ending = self.ending(result);
        // Few connections commit effects, so a run keeps its place until it has had one.
        if !matches!(&ending, Ending::Completed(success) if !success.staged.is_empty()) {
            stake.owner.vacate();
        }
        let report = Report {
            recorder: Arc::clone(&self.starter.recorder),
            job: Arc::clone(&self.job),
            train: Arc::clone(&self.train),
            context: self.context.clone(),
            junction_times: self.context.leave().map(Arc::from),
            timing: self
                .task
                .is_some()
                .then(|| Timing { started: self.started, ended: Instant::now() }),
        };
        match report.unattended(&ending).filter(|_| !stake.owner.is_waiting()) {
            Some(outcome) => {
                report.recorder.record_unattended(&self.job, outcome, stake);
            }
            None => drop(actix::spawn(async move {
                let result = report.file(ending).await;
                stake.owner.deliver(result);
                drop(stake);
            })),
        }
        ctx.stop();
    }

    /// A chain that got to its end has completed, even if it was told to stop: its work is done,
    /// and doing it again could charge a card twice. Any other ending is put down to the stop.
    fn ending(&self, result: Result<Result<Success, Halt>, JoinError>) -> Ending {
        let junction = self.train.chain.junction_of(&self.context);
        match (result, self.stop) {
            (Ok(Ok(success)), _) => Ending::Completed(success),
            (_, Some(Stop::NodeLost)) => Ending::Lost,
            (_, Some(Stop::Shutdown)) if !self.job.is_direct => Ending::Interrupted,
            (_, Some(Stop::Shutdown | Stop::Cancelled)) | (Ok(Err(Halt::Cancelled)), None) => {
                Ending::Cancelled
            }
            (_, Some(Stop::TimedOut)) => {
                let message = format_args!("timed out after {:?}", self.timeout);
                Ending::Failed(Fault::new(FailureKind::Timeout, message).at(junction))
            }
            (Ok(Err(Halt::Failed(Fault { snooze: Some(delay), .. }))), None)
                if !self.job.is_direct =>
            {
                Ending::Snoozed(delay)
            }
            (Ok(Err(Halt::Failed(fault))), None) => Ending::Failed(fault),
            (Err(error), None) => match error.try_into_panic() {
                Ok(panic) => Ending::Failed(Fault::panic(&*panic).at(junction)),
                Err(_) => Ending::Lost,
            },
        }
    }
}

/// The run's timeout and its grace. Before a deadline, the grace is at most a tenth of what is left.
fn time_limits(
    shared: &Shared,
    job: &HeldJob,
    train: &TrainEntry,
    deadline: Option<Instant>,
) -> (Duration, Duration) {
    let (timeout, grace) =
        (shared.tuning.timeout(job, train), shared.settings.workers.cancellation_grace);
    let Some(left) = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    else {
        return (timeout, grace);
    };
    let grace = grace.min(left / 10);
    (timeout.min(left - grace), grace)
}

impl Handler<Stop> for TrainRun {
    type Result = ();

    /// The run ends only when its task does. One that blocks its thread cannot be dropped, and
    /// recording it sooner would let its retry run beside it.
    fn handle(&mut self, why: Stop, ctx: &mut Context<Self>) {
        if self.stop.is_some() && why != Stop::Shutdown {
            return;
        }
        self.stop.get_or_insert(why);
        self.context.cancellation_token().cancel();
        let grace = if why == Stop::Shutdown { self.grace.min(SHUTDOWN_GRACE) } else { self.grace };
        ctx.run_later(grace, |run, _| run.task.iter().for_each(AbortHandle::abort));
    }
}
