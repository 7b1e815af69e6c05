//! A checked chain, and the loop that drives it.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use tracing::Instrument;

use super::checkpoint::{CheckpointStore, Checkpoints};
use super::context::{Context, JunctionLabel};
use super::gateway::AnyValue;
use super::junction::CLOSURE;
use super::memory::Memory;
use super::service::Services;
use super::step::{JunctionLog, Notes, Step};
use crate::error::check;
use crate::error::failure::FailureKind;
use crate::error::{Error, Fault, TrainError};
use crate::model::text::short_type_name;

/// The junctions of train `T`, in order. Make one with [`chain!`](crate::chain!).
pub struct Route<T> {
    pub(crate) chain: Chain,
    pub(super) train: PhantomData<fn() -> T>,
}

impl<T> Route<T> {
    /// The names of the junctions.
    pub fn junctions(&self) -> impl Iterator<Item = &str> {
        self.chain.junctions()
    }

    /// Erases the train's type, for code that drives the chain itself.
    #[doc(hidden)]
    pub fn __into_chain(self) -> Chain {
        self.chain
    }
}

impl<T> fmt::Debug for Route<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.junctions()).finish()
    }
}

/// A route with its types erased.
pub struct Chain {
    steps: Vec<Step>,
    labels: Arc<[JunctionLabel]>,
    output: TypeId,
}

/// Why a run has no output.
#[derive(Debug)]
#[doc(hidden)]
pub enum Halt {
    /// A junction returned an error, snoozed or panicked, or something else failed the run.
    Failed(Fault),
    /// The run's token fired before the chain had finished.
    Cancelled,
}

impl Halt {
    /// The error that the caller of a direct run gets.
    pub fn into_error(self, context: &Context) -> Error {
        match self {
            Self::Failed(fault) => TrainError::new(context.train(), context.job(), fault).into(),
            Self::Cancelled => Error::Cancelled(context.job()),
        }
    }
}

/// Called as each junction begins, with its name and the junction times so far as JSON.
type Follower<'a> = dyn Fn(&str, Option<String>) + Sync + 'a;

/// What the dashboard needs in order to draw one junction of a chain.
#[doc(hidden)]
pub struct Outline<'a> {
    /// The name in records and logs. Two junctions of a chain may share it.
    pub name: &'a str,
    /// Whether the junction's value is stored for later attempts.
    pub is_checkpoint: bool,
    /// Whether the junction is a short circuit.
    pub may_end: bool,
}

/// What to log, report and store while a chain is driven.
#[derive(Clone, Copy, Default)]
#[doc(hidden)]
pub struct DriveOptions<'a> {
    /// How much to log about each junction.
    pub log: JunctionLog,
    /// Called as each junction begins. With `None`, no junction times are recorded either.
    pub progress: Option<&'a Follower<'a>>,
    /// Where checkpoints are kept. `None` for a run that can have no second attempt.
    pub checkpoint_store: Option<&'a dyn CheckpointStore>,
}

impl Chain {
    pub(super) fn new(steps: Vec<Step>, output: TypeId) -> Self {
        let label = |(index, step): (usize, &Step)| {
            let is_checkpoint = step.restore.is_some();
            let is_alike =
                |other: &&Step| other.name == step.name && other.restore.is_some() == is_checkpoint;
            let text = match steps.iter().take(index).filter(is_alike).count() {
                0 if is_checkpoint
                    || !steps
                        .iter()
                        .any(|other| other.name == step.name && other.restore.is_some()) =>
                {
                    step.name.clone()
                }
                earlier => format!("{}#{}", step.name, earlier + 1),
            };
            JunctionLabel { text, is_checkpoint }
        };
        Self { labels: steps.iter().enumerate().map(label).collect(), steps, output }
    }

    /// Refuses a checkpoint without a name of its own. If the name depended on the position, a deploy could give one
    /// checkpoint the stored value of another.
    pub(crate) fn checked(self) -> Result<Self, Error> {
        for (step, label) in
            self.steps.iter().zip(&*self.labels).filter(|(_, label)| label.is_checkpoint)
        {
            let is_distinct = step.name == label.text && step.name != CLOSURE;
            check::require(
                is_distinct,
                &format!("checkpoint {}", step.name),
                "it needs a name of its own; add `.named(…)`",
            )?;
        }
        Ok(self)
    }

    /// The junctions in order, with what is needed to draw them.
    pub fn outline(&self) -> impl Iterator<Item = Outline<'_>> {
        self.steps.iter().map(|step| Outline {
            name: &step.name,
            is_checkpoint: step.restore.is_some(),
            may_end: step.may_end,
        })
    }

    /// The names of the junctions, in order.
    pub fn junctions(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().map(|step| step.name.as_str())
    }

    /// The junction that a run is in, or was in when it stopped.
    pub fn junction_of(&self, context: &Context) -> Option<&str> {
        self.junctions().nth(context.junction()?)
    }

    pub(crate) fn check_services(
        &self,
        train: &'static str,
        services: &Services,
    ) -> Result<(), Error> {
        for step in &self.steps {
            if let Some((_, name)) = step.services.iter().find(|(id, _)| !services.contains(*id)) {
                let (junction, service) = (step.name.clone(), short_type_name(name));
                return Err(Error::MissingService { train, junction, service });
            }
        }
        Ok(())
    }

    /// Calls the junctions in order, and returns the train's output. Cancellation is checked before each junction.
    pub async fn drive(
        &self,
        input: AnyValue,
        context: &Context,
        options: DriveOptions<'_>,
    ) -> Result<AnyValue, Halt> {
        let mut memory = Memory::new(input, self.steps.len());
        let mut checkpoints =
            options.checkpoint_store.map(Checkpoints::open).transpose().map_err(Halt::Failed)?;
        context.set_labels(&self.labels);
        for (index, step) in self.steps.iter().enumerate() {
            if context.is_cancelled() {
                return Err(Halt::Cancelled);
            }
            context.set_junction(Some(index));
            if let Some(progress) = options.progress {
                let is_stored = |stored: &Checkpoints| stored.get(&step.name).is_some();
                progress(
                    &step.name,
                    context.enter(
                        &step.name,
                        step.restore.is_some() && checkpoints.as_ref().is_some_and(is_stored),
                    ),
                );
            }
            let span = tracing::info_span!("junction", junction = step.name);
            // Most junctions are neither logged nor checkpointed, so they skip the larger, boxed future of `run`.
            let flow = if span.is_disabled()
                && options.log == JunctionLog::Off
                && step.restore.is_none()
            {
                step.perform(&mut memory, context, &mut Notes::default()).await
            } else {
                Box::pin(
                    step.run(&mut memory, context, options.log, checkpoints.as_mut())
                        .instrument(span),
                )
                .await
            };
            if flow.map_err(|fault| Halt::Failed(fault.at(Some(&step.name))))?.is_break() {
                break;
            }
        }
        context.set_junction(None);
        let missing =
            || Halt::Failed(Fault::new(FailureKind::Error, "the chain produced no output"));
        memory.into_value(self.output).ok_or_else(missing)
    }
}
