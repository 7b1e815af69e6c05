//! Waits for a signal.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;

use chrono::{DateTime, Utc};

use super::sleep::{Deadline, TimeSource, keep_deadline};
use crate::chain::adapters::AsAdapter;
use crate::chain::codec::{self, CodecError};
use crate::chain::gateway::Due;
use crate::chain::junction::{Callable, Invoke, NoUndo};
use crate::chain::memory::Memory;
use crate::chain::proof::{Barrier, Entry, Fleeting, Lasting};
use crate::chain::shape::{Keep, Single};
use crate::chain::signal::{Delivery, Signal, SignalEntry};
use crate::chain::step::{Budget, Form, SignalWait, Step};
use crate::model::principal::Principal;

/// Frees the worker until the job has a signal of type `S`, and takes the oldest. One that came early was kept.
///
/// Later junctions can take the `S`, and a [`SentBy<S>`].
pub fn signal<S: Signal>() -> AwaitSignal<S> {
    AwaitSignal { name: S::NAME, time: Never, types: PhantomData }
}

/// The step that [`signal`] makes.
pub struct AwaitSignal<S, Time = Never, Value = S> {
    name: &'static str,
    time: Time,
    types: PhantomData<fn() -> (S, Value)>,
}

impl<S> AwaitSignal<S> {
    /// Gives up after `time`: a `Duration` or a `DateTime<Utc>`, or a junction that returns one. Later junctions then
    /// take an `Option<S>`, which is `None` if the time ran out.
    pub fn within<Time>(self, time: Time) -> AwaitSignal<S, Time, Option<S>> {
        AwaitSignal { name: self.name, time, types: PhantomData }
    }
}

impl<S, Time, Value> AwaitSignal<S, Time, Value> {
    /// Sets the name by which a job remembers this place, in place of the signal's. Each wait of a chain needs its own.
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }
}

impl<S, Time, Value> fmt::Debug for AwaitSignal<S, Time, Value> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AwaitSignal").field(&self.name).finish()
    }
}

/// Who sent the signal `S` that a wait took, and when.
pub struct SentBy<S> {
    principal: Option<Principal>,
    time: Option<DateTime<Utc>>,
    signal: PhantomData<fn() -> S>,
}

impl<S> SentBy<S> {
    /// Makes one, to call a junction in a test.
    pub fn new(principal: Option<Principal>) -> Self {
        Self { principal, time: Some(Utc::now()), signal: PhantomData }
    }

    /// `None` if the sender named nobody, or the wait timed out.
    pub fn principal(&self) -> Option<&Principal> {
        self.principal.as_ref()
    }

    /// When it was sent. `None` if the wait timed out.
    pub fn time(&self) -> Option<DateTime<Utc>> {
        self.time
    }
}

impl<S> Clone for SentBy<S> {
    fn clone(&self) -> Self {
        Self { principal: self.principal.clone(), ..*self }
    }
}

impl<S> fmt::Debug for SentBy<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SentBy")
            .field("principal", &self.principal)
            .field("time", &self.time)
            .finish()
    }
}

/// The deadline of a wait that has none.
#[derive(Clone, Copy, Debug)]
pub struct Never;

#[diagnostic::do_not_recommend]
impl Deadline for Never {
    fn due(self) -> Option<Due> {
        None
    }
}

/// What a wait for `S` gives: the signal, or an `Option` of it.
pub trait Received<S>: Send + Sized + 'static {
    fn of(signal: Option<S>) -> Option<Self>;
}

impl<S: Signal> Received<S> for S {
    fn of(signal: Option<S>) -> Option<Self> {
        signal
    }
}

impl<S: Signal> Received<S> for Option<S> {
    fn of(signal: Option<S>) -> Option<Self> {
        Some(signal)
    }
}

fn keep<S: Signal, Value: Received<S>>(json: &str, memory: &mut Memory) -> Result<(), CodecError> {
    let (signal, principal, time) = match codec::decode::<Option<Delivery<S>>>(json)? {
        Some(Delivery { signal, sender, sent_at }) => (Some(signal), sender, Some(sent_at)),
        None => (None, None, None),
    };
    let timed_out = || CodecError::invalid(".", "the wait timed out, and now has no `within`");
    memory.insert(Value::of(signal).ok_or_else(timed_out)?);
    memory.insert(SentBy::<S> { principal, time, signal: PhantomData });
    Ok(())
}

pub struct Receives<S, Value>(PhantomData<(S, Value)>);

#[diagnostic::do_not_recommend]
impl<S, Time, Value, Marker> Callable<AsAdapter<Marker>> for AwaitSignal<S, Time, Value>
where
    S: Signal,
    Time: TimeSource<Marker>,
    Value: Received<S>,
{
    type Arguments = Time::Arguments;
    type Returned = Time::Returned;
    type Role = Receives<S, Value>;
    type Life = Fleeting;
    type Undo = NoUndo;

    fn name(&self) -> String {
        self.name.to_owned()
    }

    fn budget(&self) -> Budget {
        self.time.budget()
    }

    fn configure(&self, step: &mut Step) {
        step.gives = vec![TypeId::of::<Value>(), TypeId::of::<SentBy<S>>()];
        let wait = SignalWait { signal: SignalEntry::of::<S>(), keep: keep::<S, Value> };
        step.form = Form::Signal(Box::new(wait));
    }
}

#[diagnostic::do_not_recommend]
impl<S: Signal, Time: TimeSource<Marker>, Value: Received<S>, Marker> Invoke<AsAdapter<Marker>>
    for AwaitSignal<S, Time, Value>
{
    fn call(&self, arguments: Time::Arguments) -> impl Future<Output = Time::Returned> + Send {
        self.time.give(arguments)
    }
}

type AfterSignal<S, Value, List> = Entry<Value, Lasting, Entry<SentBy<S>, Lasting, Barrier<List>>>;

impl<S, Value, Time, Output, List> Single<(Receives<S, Value>, Fleeting, Time, Output, List)> {
    pub fn keeper(&self) -> Keep<Time, AfterSignal<S, Value, List>>
    where
        Time: Deadline,
    {
        Keep::new(keep_deadline, |_| {})
    }
}
