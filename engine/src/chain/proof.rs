//! Proves at compile time that a type is in the train's memory.
//!
//! Memory is described by a list of types, newest first. A [`Search`] has the method `find` where the wanted type
//! heads the list, and derefs to a search of the rest, so method lookup walks the list. A trait with inferred indices
//! would be ambiguous once a type occurs twice.

use std::marker::PhantomData;
use std::ops::Deref;

use super::context::Context;
use super::service::Service;

/// A value in memory. `Life` is one of the five markers below.
pub struct Entry<Value, Life, Rest>(PhantomData<(Value, Life, Rest)>);
/// A wait. Only stored values cross it.
pub struct Barrier<Rest>(PhantomData<Rest>);
/// Where a branch begins.
pub struct Fork<Rest>(PhantomData<Rest>);
pub struct End;

/// The value is stored, and so outlives the run.
pub struct Lasting;
/// The value lasts only as long as the run.
pub struct Fleeting;
/// A branch may have replaced the value by one that is not stored.
pub struct Shadow;
/// The same, with a wait after it in that branch.
pub struct Gone;
/// An undo's own step, which may have failed and given no value.
pub struct InDoubt;

/// Whether a search has passed a wait.
pub struct Near;
pub struct Far;

/// What a search gives when it succeeds. One that finds nothing gives the wanted type instead.
pub struct Found;
/// What it gives for a value that is behind a wait, and is not stored.
pub struct Lost<Value>(PhantomData<Value>);
/// What it gives for a value that is [`InDoubt`].
pub struct Unsure<Value>(PhantomData<Value>);

#[expect(clippy::type_complexity, reason = "it only mentions its parameters")]
pub struct Search<Wanted, List, Distance = Near>(PhantomData<fn() -> (Wanted, List, Distance)>);

impl<Wanted, List> Search<Wanted, List> {
    pub(crate) const NEW: Self = Self(PhantomData);
}

macro_rules! results {
    ($(<$($parameter:ident),*> $list:ty, $distance:ty => $result:ty;)*) => {$(
        impl<W, $($parameter),*> Search<W, $list, $distance> {
            pub fn find(&self) -> PhantomData<$result> {
                PhantomData
            }
        }
    )*};
}

results! {
    <Rest, Any> Entry<W, Lasting, Rest>, Any => Found;
    <Rest> Entry<W, Fleeting, Rest>, Near => Found;
    <Rest> Entry<W, Fleeting, Rest>, Far => Lost<W>;
    <Rest> Entry<W, Shadow, Rest>, Far => Lost<W>;
    <Rest, Any> Entry<W, Gone, Rest>, Any => Lost<W>;
    <Rest, Any> Entry<W, InDoubt, Rest>, Any => Unsure<W>;
    <Any> End, Any => W;
}

macro_rules! passes {
    ($(<$($parameter:ident),*> $list:ty => $distance:ty;)*) => {$(
        impl<W, Distance, Rest, $($parameter),*> Deref for Search<W, $list, Distance> {
            type Target = Search<W, Rest, $distance>;

            fn deref(&self) -> &Self::Target {
                &Search(PhantomData)
            }
        }
    )*};
}

passes! {
    <Value, Life> Entry<Value, Life, Rest> => Distance;
    <> Fork<Rest> => Distance;
    <> Barrier<Rest> => Far;
}

/// Implemented for a junction that can run with this result of an argument's search. The bound is on the junction, not
/// on the missing type, so that the compiler's error points at the junction.
#[diagnostic::on_unimplemented(
    message = "this junction takes `{Argument}`, but nothing before it in the chain produces one",
    label = "needs `{Argument}`",
    note = "an argument is the train's input, the output of an earlier junction, a `Service<T>` or the `Context`",
    note = "an `Option`, `Vec` or `Result` of it is another type, and what only some branches produce is not there after them"
)]
pub trait CanTake<Argument> {}

#[diagnostic::do_not_recommend]
impl<J> CanTake<Found> for J {}

#[diagnostic::do_not_recommend]
impl<J> CanTake<Context> for J {}

#[diagnostic::do_not_recommend]
impl<J, T: ?Sized> CanTake<Service<T>> for J {}

// With a bound on `J`, the compiler would give the message of `CanTake`.
impl<J, Value: UnstoredArgument> CanTake<Lost<Value>> for J {}

impl<J, Value: UnsureArgument> CanTake<Unsure<Value>> for J {}

/// Holds only for `()`, which pads the arguments of every junction.
#[diagnostic::on_unimplemented(
    message = "this junction takes `{Self}`, which is not stored",
    label = "needs `{Self}`",
    note = "an undo, and whatever follows a wait, gets only the train's input and stored values",
    note = "wrap the junction that produces `{Self}` in `checkpoint(…)`"
)]
pub trait UnstoredArgument {}

#[diagnostic::do_not_recommend]
impl UnstoredArgument for () {}

#[diagnostic::on_unimplemented(
    message = "this undo takes `{Self}`, which its step may have failed to produce",
    label = "needs `{Self}`",
    note = "take `Option<{Self}>`: it is `None` if the step began and did not end, and may still have had its effect"
)]
pub trait UnsureArgument {}

#[diagnostic::do_not_recommend]
impl UnsureArgument for () {}

#[diagnostic::on_unimplemented(
    message = "this chain never produces the train's output, `{Self}`",
    label = "no junction here returns `{Self}`",
    note = "a `short_circuit` does not count, because the chain may go on past it"
)]
pub trait Produced {}

#[diagnostic::do_not_recommend]
impl Produced for Found {}

impl<Output: UnstoredOutput> Produced for Lost<Output> {}

#[diagnostic::on_unimplemented(
    message = "this chain's output, `{Self}`, comes from before a wait and is not stored",
    label = "loses `{Self}` at a wait",
    note = "wrap the junction that produces `{Self}` in `checkpoint(…)`"
)]
pub trait UnstoredOutput {}

#[diagnostic::do_not_recommend]
impl UnstoredOutput for () {}
