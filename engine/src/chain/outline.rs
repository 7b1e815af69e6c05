//! A chain as the dashboard draws it.

use super::junction::CLOSURE;
use super::step::{Form, Step};

/// One step, with those inside it.
#[derive(Debug)]
pub struct Outline<'a> {
    /// Its place among all the steps of its train.
    pub index: usize,
    /// The name in records and logs. Two junctions of a chain may share it.
    pub name: &'a str,
    /// What it does.
    pub kind: StepKind<'a>,
    /// Whether it is a short circuit.
    pub may_end: bool,
    /// The name of the junction that takes it back.
    pub undo: Option<&'a str>,
    /// The arms of a choice, the parts of a parallel step, or the one body of a section.
    pub branches: Vec<Branch<'a>>,
}

/// The kinds of step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepKind<'a> {
    /// It calls a junction.
    Junction,
    /// It also stores the value.
    Checkpoint,
    /// It waits for a time.
    Sleep,
    /// It waits for the signal with this name.
    Signal(&'a str),
    /// It waits for children of the train with this name.
    FanOut(&'a str),
    /// It takes at most one of its branches.
    Choice,
    /// It takes all its branches at once.
    Parallel,
    /// It takes its one branch, with a memory of its own.
    Section,
}

/// Steps inside another.
#[derive(Debug)]
pub struct Branch<'a> {
    /// The pattern of a choice's arm. It is empty for any other.
    pub label: &'a str,
    /// In order.
    pub steps: Vec<Outline<'a>>,
}

impl<'a> Outline<'a> {
    pub(super) fn of(step: &'a Step) -> Self {
        let label =
            |index: usize| if let Form::Choice(arms) = &step.form { arms[index].label } else { "" };
        let branch = |(index, steps): (_, &'a [Step])| Branch {
            label: label(index),
            steps: steps.iter().map(Self::of).collect(),
        };
        Self {
            index: step.index,
            name: &step.name,
            kind: match &step.form {
                Form::Junction if step.restore.is_some() => StepKind::Checkpoint,
                Form::Junction => StepKind::Junction,
                Form::Sleep => StepKind::Sleep,
                Form::Signal(wait) => StepKind::Signal(wait.signal.name),
                Form::FanOut(fan_out) => StepKind::FanOut(fan_out.train.key.name()),
                Form::Choice(_) => StepKind::Choice,
                Form::Parallel(_) => StepKind::Parallel,
                Form::Section(_) => StepKind::Section,
            },
            may_end: step.may_end,
            undo: step.undo.as_ref().map(|undo| undo.name.as_str()),
            branches: step.branches().into_iter().enumerate().map(branch).collect(),
        }
    }

    /// This step and all inside it, in the order in which they are written.
    pub fn with_inner(&self) -> Vec<&Self> {
        let inner =
            self.branches.iter().flat_map(|branch| &branch.steps).flat_map(Self::with_inner);
        [self].into_iter().chain(inner).collect()
    }
}

/// Whether this is the name of a closure that was given no other.
pub fn is_unnamed(junction: &str) -> bool {
    junction.rsplit('/').next() == Some(CLOSURE)
}
