//! Picks what to do with a junction's return value by its type.
//!
//! Each choice is a method on a probe for the special case, and `Deref` to a probe for the general
//! one. That stands in for specialization, and works because `chain!` expands where types are known.

use std::any::{Any, TypeId};
use std::fmt::Debug;
use std::marker::PhantomData;
use std::ops::{ControlFlow, Deref};

use serde::Serialize;

use super::junction::{GoesOn, MayEnd};
use super::memory::Memory;
use super::proof::Entry;
use super::step::Step;
use crate::error::cause::{BoxError, Cause};
use crate::model::text::bounded;

const DATA_LIMIT: usize = 4096;

macro_rules! probes {
    ($first:ident $(=> $rest:ident)*) => {
        pub struct $first<T>(pub(super) PhantomData<fn() -> T>);
        probes!(@deref $first $($rest)*);
    };
    (@deref $last:ident) => {};
    (@deref $special:ident $general:ident $($rest:ident)*) => {
        impl<T> Deref for $special<T> {
            type Target = $general<T>;

            fn deref(&self) -> &$general<T> {
                &$general(PhantomData)
            }
        }

        probes!($general $(=> $rest)*);
    };
}

probes!(Fallible => Infallible);

/// Separates a junction's value from its error.
pub struct Unwrap<Returned, Value>(pub(super) fn(Returned) -> Result<Value, Cause>);

impl<Value, E> Fallible<Result<Value, E>> {
    pub fn unwrapper(&self) -> Unwrap<Result<Value, E>, Value>
    where
        E: JunctionError,
    {
        Unwrap(|result| result.map_err(E::into_cause))
    }
}

impl<Value> Infallible<Value> {
    pub fn unwrapper(&self) -> Unwrap<Value, Value> {
        Unwrap(Ok)
    }
}

#[diagnostic::on_unimplemented(
    message = "a junction cannot fail with `{Self}`, which is no `Error + Send + Sync`",
    note = "use a type that is, an `anyhow::Error`, a string, or `trax::BoxError` in place of `Box<dyn Error>`"
)]
pub trait JunctionError {
    fn into_cause(self) -> Cause;
}

#[diagnostic::do_not_recommend]
impl<E: Into<BoxError> + 'static> JunctionError for E {
    fn into_cause(self) -> Cause {
        Cause::new(self)
    }
}

// Over `(Role, Life, Value, the train's output, the list of types in memory)`.
probes!(Tuple => Single);

/// Puts a value into memory, after which memory is described by `List`.
pub struct Keep<Value, List> {
    pub(super) keep: fn(Value, &mut Memory) -> ControlFlow<()>,
    /// Adds to the step what depends on the value's type.
    pub(super) complete: fn(&mut Step),
    list: PhantomData<fn() -> List>,
}

impl<Value, List> Keep<Value, List> {
    pub(crate) fn new(
        keep: fn(Value, &mut Memory) -> ControlFlow<()>,
        complete: fn(&mut Step),
    ) -> Self {
        Self { keep, complete, list: PhantomData }
    }
}

/// Puts a value into memory, and goes on.
pub(crate) fn hand_on(value: impl Any + Send, memory: &mut Memory) -> ControlFlow<()> {
    memory.insert(value);
    ControlFlow::Continue(())
}

impl<Life, Value, Output, List> Single<(GoesOn, Life, Value, Output, List)> {
    pub fn keeper(&self) -> Keep<Value, Entry<Value, Life, List>>
    where
        Value: Any + Send,
    {
        Keep::new(hand_on, |step| step.gives = vec![TypeId::of::<Value>()])
    }
}

impl<Life, Value, Output: Any + Send, List> Single<(MayEnd, Life, Value, Output, List)> {
    pub fn keeper(&self) -> Keep<Value, List>
    where
        Value: EarlyOutput<Output>,
    {
        let keep = |value: Value, memory: &mut Memory| match value.into_option() {
            Some(output) => {
                memory.insert(output);
                ControlFlow::Break(())
            }
            None => ControlFlow::Continue(()),
        };
        Keep::new(keep, |step| step.may_end = true)
    }
}

#[diagnostic::on_unimplemented(
    message = "a `short_circuit` junction of this train must return `Option<{Output}>`, not `{Self}`",
    note = "`Some` ends the chain with the train's output, and `None` goes on"
)]
pub trait EarlyOutput<Output> {
    fn into_option(self) -> Option<Output>;
}

#[diagnostic::do_not_recommend]
impl<Output> EarlyOutput<Output> for Option<Output> {
    fn into_option(self) -> Self {
        self
    }
}

macro_rules! list {
    () => { List };
    ($head:ident $($rest:ident)*) => { Entry<$head, Life, list!($($rest)*)> };
}

macro_rules! split {
    ($($part:ident)*) => {
        impl<$($part,)* Life, Output, List> Tuple<(GoesOn, Life, ($($part,)*), Output, List)> {
            /// Keeps the whole tuple too, since it may be the train's output.
            #[allow(non_snake_case, clippy::type_complexity)]
            pub fn keeper(&self) -> Keep<($($part,)*), Entry<($($part,)*), Life, list!($($part)*)>>
            where
                $($part: Any + Clone + Send,)*
            {
                let keep = |whole: ($($part,)*), memory: &mut Memory| {
                    let ($($part,)*) = whole.clone();
                    $(memory.insert($part);)*
                    hand_on(whole, memory)
                };
                Keep::new(keep, |step| step.gives = vec![$(TypeId::of::<$part>(),)* TypeId::of::<($($part,)*)>()])
            }
        }
    };
}

split!(A);
split!(A B);
split!(A B C);
split!(A B C D);
split!(A B C D E);
split!(A B C D E F);
split!(A B C D E F G);
split!(A B C D E F G H);

// `Debug` is tried first, because that is where types redact their secrets.
probes!(Debuggable => Serializable => Opaque);

/// Renders a value for the junction log.
pub(super) type Describe<Value> = fn(&Value) -> String;

impl<Value: Debug> Debuggable<Value> {
    pub fn describer(&self) -> Describe<Value> {
        |value| bounded(format_args!("{value:?}"), DATA_LIMIT)
    }
}

impl<Value: Serialize> Serializable<Value> {
    pub fn describer(&self) -> Describe<Value> {
        |value| {
            bounded(
                serde_json::to_string(value).unwrap_or_else(|error| format!("<{error}>")),
                DATA_LIMIT,
            )
        }
    }
}

impl<Value> Opaque<Value> {
    pub fn describer(&self) -> Describe<Value> {
        |_| "<neither Debug nor Serialize>".to_owned()
    }
}
