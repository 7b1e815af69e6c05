//! Waits for a time.

use std::future::ready;
use std::ops::ControlFlow;
use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::chain::adapters::AsAdapter;
use crate::chain::gateway::Due;
use crate::chain::junction::{Callable, GoesOn, Invoke, NoUndo};
use crate::chain::memory::Memory;
use crate::chain::proof::{Barrier, Fleeting};
use crate::chain::shape::{Keep, Single, hand_on};
use crate::chain::step::{Budget, Form, Step};
use crate::error::check::MAX_DURATION;

/// Frees the worker for this long. `span` is a `Duration`, or a junction that returns one.
///
/// Like every wait, it costs no attempt, nothing before it runs again, and only stored values cross it.
pub fn sleep<J>(span: J) -> Sleep<J> {
    Sleep { time: span, name: "sleep" }
}

/// Frees the worker until this time, by the database's clock. `time` is a `DateTime<Utc>`, or a junction that returns one.
pub fn sleep_until<J>(time: J) -> Sleep<J> {
    sleep(time)
}

/// The step that [`sleep`] and [`sleep_until`] make.
#[derive(Clone, Copy, Debug)]
pub struct Sleep<J> {
    time: J,
    name: &'static str,
}

impl<J> Sleep<J> {
    /// Sets the name by which a job remembers this place, in place of `sleep`. Each wait of a chain needs its own.
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }
}

/// A junction or a constant that gives a time.
pub trait TimeSource<Marker>: Send + Sync + 'static {
    type Arguments;
    type Returned: 'static;

    fn give(&self, arguments: Self::Arguments) -> impl Future<Output = Self::Returned> + Send;

    fn budget(&self) -> Budget {
        Budget::default()
    }
}

impl<J: Invoke<Marker, Role = GoesOn, Life = Fleeting>, Marker> TimeSource<AsAdapter<Marker>>
    for J
{
    type Arguments = J::Arguments;
    type Returned = J::Returned;

    fn give(&self, arguments: J::Arguments) -> impl Future<Output = J::Returned> + Send {
        self.call(arguments)
    }

    fn budget(&self) -> Budget {
        Callable::budget(self)
    }
}

pub struct AsConstant;

impl<Time: Deadline + Copy + Send + Sync + 'static> TimeSource<AsConstant> for Time {
    type Arguments = ();
    type Returned = Time;

    fn give(&self, (): ()) -> impl Future<Output = Time> + Send {
        ready(*self)
    }
}

#[diagnostic::on_unimplemented(
    message = "a wait cannot end at `{Self}`",
    note = "the junction that says how long to wait returns a `Duration` or a `DateTime<Utc>`"
)]
pub trait Deadline {
    fn due(self) -> Option<Due>;
}

#[diagnostic::do_not_recommend]
impl Deadline for Duration {
    fn due(self) -> Option<Due> {
        Some(Due::After(self.min(MAX_DURATION)))
    }
}

#[diagnostic::do_not_recommend]
impl Deadline for DateTime<Utc> {
    fn due(self) -> Option<Due> {
        Some(Due::At(self))
    }
}

/// The driver takes the deadline out of memory again.
pub(super) fn keep_deadline(time: impl Deadline, memory: &mut Memory) -> ControlFlow<()> {
    time.due().map_or(ControlFlow::Continue(()), |due| hand_on(due, memory))
}

pub struct Sleeps;

#[diagnostic::do_not_recommend]
impl<J: TimeSource<Marker>, Marker> Callable<AsAdapter<Marker>> for Sleep<J> {
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = Sleeps;
    type Life = Fleeting;
    type Undo = NoUndo;

    fn name(&self) -> String {
        self.name.to_owned()
    }

    fn budget(&self) -> Budget {
        self.time.budget()
    }

    fn configure(&self, step: &mut Step) {
        step.form = Form::Sleep;
    }
}

#[diagnostic::do_not_recommend]
impl<J: TimeSource<Marker>, Marker> Invoke<AsAdapter<Marker>> for Sleep<J> {
    fn call(&self, arguments: J::Arguments) -> impl Future<Output = J::Returned> + Send {
        self.time.give(arguments)
    }
}

impl<Value, Output, List> Single<(Sleeps, Fleeting, Value, Output, List)> {
    pub fn keeper(&self) -> Keep<Value, Barrier<List>>
    where
        Value: Deadline,
    {
        Keep::new(keep_deadline, |_| {})
    }
}
