//! One step of a chain, with its types erased.

use std::any::TypeId;
use std::collections::HashSet;
use std::mem;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::codec::CodecError;
use super::context::Context;
use super::gateway::{AnyValue, TrainKey};
use super::memory::Memory;
use super::replacement::Replacement;
use super::signal::SignalEntry;
use crate::error::Error;
use crate::error::cause::Cause;
use crate::error::failure::Failure;
use crate::options::retry::RetryOptions;

type Restore = dyn Fn(&str, &mut Memory) -> Result<ControlFlow<()>, CodecError> + Send + Sync;

/// A junction, and what the chain does with its value.
pub struct Step {
    pub(crate) name: String,
    /// The type of its junction, without any adapters.
    pub(crate) source: TypeId,
    /// Its place among all the steps of its train, nested ones included.
    pub(crate) index: usize,
    /// The place of the last step inside it, or else its own.
    pub(crate) last: usize,
    pub(crate) needs: Needs,
    /// The types that it puts into memory.
    pub(crate) gives: Vec<TypeId>,
    /// Whether it is a short circuit.
    pub(crate) may_end: bool,
    pub(crate) action: Box<dyn Action>,
    /// Puts a stored value into memory. Only a step whose junction's value is stored has this.
    pub(crate) restore: Option<Box<Restore>>,
    pub(crate) budget: Budget,
    pub(crate) undo: Option<Arc<Undo>>,
    /// Makes what its undo takes, from its stored value if there is one.
    pub(crate) undo_value: Option<UndoValue>,
    /// For a fan-out, how many of its children are in the queue at a time.
    pub(crate) max_concurrent: Option<usize>,
    pub(crate) form: Form,
}

pub(crate) type UndoValue = fn(Option<&str>) -> Result<AnyValue, CodecError>;

/// The arguments of a junction.
#[derive(Clone, Default)]
pub(crate) struct Needs {
    pub(crate) arguments: Vec<TypeId>,
    /// The id and the name of each `Service<T>` among them.
    pub(crate) services: Vec<(TypeId, &'static str)>,
}

impl Needs {
    /// Whether two arguments have one type, and so get one value.
    pub(crate) fn repeats_a_type(&self) -> bool {
        self.arguments.iter().collect::<HashSet<_>>().len() < self.arguments.len()
    }

    /// A test need not supply a service that only the replaced junction took.
    fn narrow_to(&mut self, replacement: &Replacement) -> Result<(), Error> {
        replacement.check_arguments(&self.arguments)?;
        self.services.retain(|(service, _)| replacement.arguments.contains(service));
        Ok(())
    }
}

pub(crate) trait Action: Send + Sync {
    /// Calls the junction and keeps its value.
    fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        notes: &'a mut Notes,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>>;

    /// The same with a test's stand-in for the junction.
    fn replaced(self: Box<Self>, replacement: &Replacement) -> Box<dyn Action>;
}

/// Holds the place of a step's action while that is being made.
pub(crate) struct Pass;

impl Action for Pass {
    fn perform<'a>(
        &'a self,
        _: &'a mut Memory,
        _: &'a Context,
        _: &'a mut Notes,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>> {
        Box::pin(async { Ok(ControlFlow::Continue(())) })
    }

    fn replaced(self: Box<Self>, _: &Replacement) -> Box<dyn Action> {
        self
    }
}

/// The text forms of a junction's value, for the log and the checkpoint. Set a field to `Some` to have it filled in.
#[derive(Default)]
pub(crate) struct Notes {
    pub(crate) description: Option<String>,
    pub(crate) json: Option<Result<String, CodecError>>,
}

/// The retries and the time that one junction has for itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    pub(crate) retries: Option<RetryOptions>,
    pub(crate) timeout: Option<Duration>,
}

impl Budget {
    pub(crate) fn is_set(&self) -> bool {
        self.retries.is_some() || self.timeout.is_some()
    }

    pub(crate) fn or(self, inner: Self) -> Self {
        Self { retries: self.retries.or(inner.retries), timeout: self.timeout.or(inner.timeout) }
    }
}

/// The junction that takes a step's effect back.
#[derive(Clone)]
pub(crate) struct Undo {
    pub(crate) name: String,
    /// The type of its junction, without any adapters.
    pub(crate) source: TypeId,
    pub(crate) needs: Needs,
    pub(crate) budget: Budget,
    /// Clones its arguments now, and calls it when the future is awaited.
    pub(crate) prepare: Arc<Prepare>,
    /// Gives the same for a test's stand-in.
    pub(crate) replace: fn(&Replacement) -> Option<Arc<Prepare>>,
}

pub(crate) type UndoCall = BoxFuture<'static, Result<(), Cause>>;
pub(crate) type Prepare = dyn Fn(&Memory, &Context) -> Option<UndoCall> + Send + Sync;

/// What follows the call of a step's junction.
pub(crate) enum Form {
    /// The next step.
    Junction,
    /// A wait until the time that the junction gave.
    Sleep,
    /// A wait for a signal, until the time that the junction gave, if any.
    Signal(Box<SignalWait>),
    /// A wait for the child jobs that the junction gave.
    FanOut(Box<FanOut>),
    /// The first arm that the junction's value matches, if any.
    Choice(Vec<Arm>),
    Parallel(Vec<Vec<Step>>),
    /// Steps with a memory of their own, which starts with the junction's arguments.
    Section(Box<Section>),
}

pub(crate) struct SignalWait {
    pub(crate) signal: SignalEntry,
    /// Puts a stored `Option<Delivery>` into memory.
    pub(crate) keep: fn(&str, &mut Memory) -> Result<(), CodecError>,
}

/// What became of a child job: its output as JSON, or else its failure, which is `None` if it was cancelled.
pub type ChildResult = Result<String, Option<Box<Failure>>>;

pub(crate) struct FanOut {
    pub(crate) train: ChildTrain,
    pub(crate) stops_at_failure: bool,
    /// Puts the children's outputs into memory.
    pub(crate) keep: fn(Vec<ChildResult>, &mut Memory) -> Result<(), CodecError>,
    /// Tries one child's output.
    pub(crate) check: fn(&str) -> Result<(), CodecError>,
    /// Makes what its undo takes.
    pub(crate) undo_value: fn(Vec<ChildResult>) -> Result<AnyValue, CodecError>,
    pub(crate) undo_type: TypeId,
}

/// The train of a fan-out's children.
#[derive(Clone)]
pub struct ChildTrain {
    /// Its type and its name.
    pub key: TrainKey,
    /// Runs one child of a standalone run, and gives its output as JSON.
    pub(crate) run_inline: fn(&Context, AnyValue) -> BoxFuture<'static, Result<String, Error>>,
}

impl std::fmt::Debug for ChildTrain {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.key.name())
    }
}

/// The inputs of a fan-out's children, on their way from its junction through memory.
pub(crate) struct ChildInputs(pub(crate) Vec<AnyValue>);

pub(crate) struct Arm {
    /// The text of its pattern.
    pub(crate) label: &'static str,
    pub(crate) is_chosen: Box<dyn Fn(&Memory) -> bool + Send + Sync>,
    pub(crate) steps: Vec<Step>,
}

pub(crate) struct Section {
    pub(crate) steps: Vec<Step>,
    /// Moves its input from the outer memory to a new one.
    pub(crate) enter: fn(&mut Memory) -> Memory,
    /// Moves its output from its own memory to the outer one, and gives it as JSON.
    pub(crate) leave: fn(Memory, &mut Memory) -> Result<String, CodecError>,
    /// Puts its stored output into memory.
    pub(crate) restore: fn(&str, &mut Memory) -> Result<(), CodecError>,
}

impl Step {
    /// Whether a job's records name it, so that its name must be its own.
    pub(crate) fn is_stored(&self) -> bool {
        self.restore.is_some() || self.is_wait()
    }

    pub(crate) fn is_wait(&self) -> bool {
        matches!(self.form, Form::Sleep | Form::Signal(_) | Form::FanOut(_))
    }

    /// Whether the step with this index is inside it.
    pub(crate) fn encloses(&self, index: usize) -> bool {
        self.index < index && index <= self.last
    }

    /// Whether calling its junction is all that it takes.
    pub(crate) fn is_bare(&self) -> bool {
        matches!(self.form, Form::Junction) && self.restore.is_none() && !self.budget.is_set()
    }

    /// Puts a stand-in in the place of its junction, here and in the steps inside. Says whether that is anywhere.
    pub(crate) fn replace(&mut self, replacement: &Replacement) -> Result<bool, Error> {
        let mut is_found = self.source == replacement.source;
        if is_found {
            self.needs.narrow_to(replacement)?;
            self.action = mem::replace(&mut self.action, Box::new(Pass)).replaced(replacement);
        }
        if let Some(undo) = self.undo.as_mut().filter(|undo| undo.source == replacement.source)
            && let Some(prepare) = (undo.replace)(replacement)
        {
            let undo = Arc::make_mut(undo);
            undo.needs.narrow_to(replacement)?;
            (undo.prepare, is_found) = (prepare, true);
        }
        for inner in self.branches_mut().into_iter().flatten() {
            is_found |= inner.replace(replacement)?;
        }
        Ok(is_found)
    }

    /// The lists of steps inside it.
    pub(crate) fn branches(&self) -> Vec<&[Step]> {
        match &self.form {
            Form::Choice(arms) => arms.iter().map(|arm| &arm.steps[..]).collect(),
            Form::Parallel(branches) => branches.iter().map(Vec::as_slice).collect(),
            Form::Section(section) => vec![&section.steps],
            _ => Vec::new(),
        }
    }

    pub(crate) fn branches_mut(&mut self) -> Vec<&mut [Step]> {
        match &mut self.form {
            Form::Choice(arms) => arms.iter_mut().map(|arm| &mut arm.steps[..]).collect(),
            Form::Parallel(branches) => branches.iter_mut().map(Vec::as_mut_slice).collect(),
            Form::Section(section) => vec![&mut section.steps],
            _ => Vec::new(),
        }
    }
}

/// These steps and all inside them, in the order in which they are written.
pub(crate) fn flatten(steps: &[Step]) -> Vec<&Step> {
    let with_inner = |step| {
        let inner = Step::branches(step).into_iter().flat_map(flatten);
        [step].into_iter().chain(inner)
    };
    steps.iter().flat_map(with_inner).collect()
}
