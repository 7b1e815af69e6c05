//! What every part of driving a chain shares, and how driving can end.

use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;

use super::change::StepChange;
use super::records::{Kind, Record};
use super::saved::{SavedSteps, unwritable};
use crate::chain::codec::CodecError;
use crate::chain::context::Context;
use crate::chain::gateway::AnyValue;
use crate::chain::inheritance::Keeper;
use crate::chain::route::Chain;
use crate::chain::step::{ChildTrain, Step};
use crate::error::cause::Cause;
use crate::error::failure::{Failure, FailureKind};
use crate::error::{Error, Fault, TrainError};
use crate::model::ids::JobId;
use crate::model::progress::JunctionTime;
use crate::options::retry::RetryOptions;

/// Why a run has no output.
#[derive(Debug)]
#[doc(hidden)]
pub enum Halt {
    /// A junction returned an error, snoozed or panicked, or something else failed the run.
    Failed(Fault),
    /// The run's token fired before the chain had finished.
    Cancelled,
    /// The job must wait.
    Suspended(Box<Suspension>),
    /// Every undo has ended.
    Unwound(Unwound),
}

impl Halt {
    /// The error that the caller of a direct run gets.
    pub fn into_error(self, context: &Context) -> Error {
        match self {
            Self::Failed(fault) => TrainError::new(context.train(), context.job(), fault).into(),
            Self::Cancelled | Self::Unwound(_) => Error::Cancelled(context.job()),
            Self::Suspended(_) => Error::must_be_queued(context.train()),
        }
    }

    /// Notes the junction in which the run failed.
    pub(super) fn at(self, step: &Step) -> Self {
        match self {
            Self::Failed(fault) if fault.failure.junction.is_none() => {
                Self::Failed(fault.at(Some(&step.name)))
            }
            other => other,
        }
    }
}

impl From<Fault> for Halt {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault)
    }
}

impl From<StepChange> for Halt {
    fn from(change: StepChange) -> Self {
        Self::Suspended(Box::new(Suspension { change, children: None }))
    }
}

/// What must be stored for a job to wait.
#[derive(Debug)]
pub struct Suspension {
    /// It is not stored yet, because it gives up the claim.
    pub change: StepChange,
    /// The children to wait for, which have yet to be checked and added to the change.
    pub children: Option<Children>,
}

/// The children that a fan-out asks for.
#[derive(Debug)]
pub struct Children {
    /// The name of the step.
    pub name: String,
    /// Their train.
    pub train: ChildTrain,
    /// In order.
    pub inputs: Vec<AnyValue>,
    /// How many may be in the queue at a time.
    pub max_concurrent: Option<usize>,
    /// Whether one that does not complete has the rest cancelled.
    pub stops_at_failure: bool,
}

/// How a job ends once it has been undone.
#[derive(Debug)]
pub struct Unwound {
    /// `None` if it was cancelled.
    pub cause: Option<Arc<Failure>>,
    /// Whether there was anything to undo, so that a requeue must start afresh.
    pub has_undone: bool,
}

/// How much is logged about each junction, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub enum JunctionLog {
    /// No events.
    #[default]
    Off,
    /// An event as each junction starts and ends.
    Names,
    /// The same events, with what each junction returned.
    Data,
}

/// What a job does at a step, as subscribers are told.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
pub enum JobActivity {
    /// It calls the step's junction.
    Running,
    /// It has left its worker.
    Waiting,
    /// It calls the step's undo.
    Undoing,
}

/// The topic that carries a job's activities. No user's can be the same, since none may end with a space.
pub fn progress_topic(job: JobId) -> String {
    format!("progress of {job} ")
}

/// Called as each junction begins, with its name and the junction times so far as JSON.
type Follower<'a> = dyn Fn(&str, Option<String>) + Sync + 'a;
type Announcer<'a> = dyn Fn(&str, JobActivity) + Sync + 'a;

/// What to log, report and store while a chain is driven.
#[derive(Clone, Copy, Default)]
#[doc(hidden)]
pub struct DriveOptions<'a> {
    /// How much to log about each junction.
    pub log: JunctionLog,
    /// Called as each junction begins. With `None`, no junction times are recorded either.
    pub progress: Option<&'a Follower<'a>>,
    /// Called with a step's name as the job begins something there.
    pub announce: Option<&'a Announcer<'a>>,
    /// The job's records. `None` for a run that can have no second attempt.
    pub saved: Option<&'a Arc<SavedSteps>>,
    /// The train's, which fill in those of a junction or an undo.
    pub retries: Option<&'a RetryOptions>,
    /// For an undo that has none of its own.
    pub undo_timeout: Option<Duration>,
    /// Whether a junction is retried at once, whatever its delay.
    pub skips_delays: bool,
}

/// Whether to go on with the next step, or to end the chain early with the output that is in memory.
pub(super) type Flow = Result<ControlFlow<()>, Halt>;
pub(super) const GO_ON: Flow = Ok(ControlFlow::Continue(()));

/// One run of a chain, or one branch of that.
#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    pub(super) chain: &'a Chain,
    pub(super) context: &'a Context,
    /// Held while a scoped service is opened.
    pub(super) opening: &'a tokio::sync::Mutex<()>,
    pub(super) options: &'a DriveOptions<'a>,
    /// The index of the wait at which the job resumes. No junction before it is called.
    pub(super) place: usize,
    /// Inside a `parallel`: whether any of its branches has stopped.
    pub(super) has_halted: Option<&'a AtomicBool>,
}

impl<'a> Run<'a> {
    /// The job's records, which a chain that waits or undoes cannot run without.
    pub(super) fn saved(&self) -> Result<&'a SavedSteps, Halt> {
        self.options.saved.map(|saved| &**saved).ok_or_else(|| StepChange::of([]).into())
    }

    /// Whether no further junction may be called.
    pub(super) fn must_stop(&self) -> bool {
        self.context.is_cancelled()
            || self.has_halted.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Tells whoever follows the run that it has come to a step.
    #[inline]
    pub(super) fn enter(&self, step: &Step, is_restored: bool) {
        self.context.set_junction(Some(step.index));
        if let Some(progress) = self.options.progress {
            let time = JunctionTime {
                junction: step.name.clone(),
                step: Some(step.index),
                is_restored,
                ..JunctionTime::default()
            };
            progress(&step.name, self.context.enter(time));
        }
        if !is_restored && !step.is_wait() {
            self.announce(&step.name, JobActivity::Running);
        }
    }

    pub(super) fn announce(&self, step: &str, activity: JobActivity) {
        if let Some(announce) = self.options.announce {
            announce(step, activity);
        }
    }

    /// Whether the values of checkpoints are kept: by the job, or by the one above a child run.
    pub(super) fn keeps_values(&self) -> bool {
        self.options.saved.is_some() || self.keeper("").is_some()
    }

    pub(super) fn stored(&self, name: &str) -> Option<Arc<str>> {
        match self.options.saved {
            Some(saved) => saved.value(name),
            None => self.keeper(name).and_then(|(keeper, name)| keeper.kept(&name)),
        }
    }

    pub(super) async fn store(
        &self,
        name: &str,
        json: Result<String, CodecError>,
    ) -> Result<(), Fault> {
        if let Some(saved) = self.options.saved {
            return saved.add(Record::new(Kind::Value, name).with(json.map_err(unwritable)?)).await;
        }
        match (self.keeper(name), json) {
            (Some((keeper, name)), Ok(json)) => keeper.keep(name, json).await,
            (Some(_), Err(error)) => {
                tracing::warn!(error = %unwritable(error).failure, "a child run's checkpoint is not kept")
            }
            (None, _) => {}
        }
        Ok(())
    }

    /// For a child run: its job, and the name that it has there.
    fn keeper(&self, name: &str) -> Option<(Arc<dyn Keeper>, String)> {
        let inheritance = self.context.inheritance()?;
        Some((inheritance.keeper.as_ref()?.upgrade()?, format!("{}/{name}", inheritance.seed)))
    }
}

/// Turns an error or a panic of the user's code into a fault.
#[inline]
pub(super) fn contained<T>(
    call: impl Future<Output = Result<T, Cause>>,
) -> impl Future<Output = Result<T, Fault>> {
    // Memory changes only after a junction has returned, so a panic leaves it whole.
    AssertUnwindSafe(call).catch_unwind().map(|result| match result {
        Ok(result) => result.map_err(|cause| Fault::caused(FailureKind::Error, cause)),
        Err(panic) => Err(Fault::panic(&*panic)),
    })
}
