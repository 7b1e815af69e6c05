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

/// What a search gives when it succeeds. One that finds nothing gives the wanted type, or one of the four below.
pub struct Found;
/// What it gives for a value that is behind a wait, and is not stored.
pub struct Lost<Value>(PhantomData<Value>);
/// What it gives for a value that is [`InDoubt`].
pub struct Unsure<Value>(PhantomData<Value>);
/// What it gives for a reference to `Value`.
pub struct Borrowed<Value: ?Sized>(PhantomData<Value>);
/// What it gives if memory has only an `Option` of the value.
pub struct Optional<Value>(PhantomData<Value>);

#[expect(clippy::type_complexity, reason = "it only mentions its parameters")]
pub struct Search<Wanted, List, Distance = Near, Whole = List>(
    PhantomData<fn() -> (Wanted, List, Distance, Whole)>,
);

/// Walks the list again after a search has failed, to say why.
pub struct Autopsy<Wanted, List>(PhantomData<fn() -> (Wanted, List)>);

impl<Wanted, List> Search<Wanted, List> {
    pub(crate) const NEW: Self = Self(PhantomData);
}

macro_rules! results {
    ($(<$($parameter:ident),*> $list:ty, $distance:ty => $result:ty;)*) => {$(
        impl<W, Whole, $($parameter),*> Search<W, $list, $distance, Whole> {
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
}

/// These are in no memory, so the search ends with its first walk.
macro_rules! outside_memory {
    ($(<$($parameter:ident)?> $wanted:ty => $result:ty;)*) => {$(
        impl<Distance, Whole, $($parameter: ?Sized)?> Search<$wanted, End, Distance, Whole> {
            pub fn find(&self) -> PhantomData<$result> {
                PhantomData
            }
        }
    )*};
}

outside_memory! {
    <> Context => Context;
    <T> Service<T> => Service<T>;
    <T> &T => Borrowed<T>;
}

impl<W, Distance, Whole> Deref for Search<W, End, Distance, Whole> {
    type Target = Autopsy<W, Whole>;

    fn deref(&self) -> &Self::Target {
        &Autopsy(PhantomData)
    }
}

impl<W, Life, Rest> Autopsy<W, Entry<Option<W>, Life, Rest>> {
    pub fn find(&self) -> PhantomData<Optional<W>> {
        PhantomData
    }
}

impl<W> Autopsy<W, End> {
    pub fn find(&self) -> PhantomData<W> {
        PhantomData
    }
}

macro_rules! passes {
    ($(<$($parameter:ident),*> $list:ty => $distance:ty;)*) => {$(
        impl<W, Distance, Whole, Rest, $($parameter),*> Deref for Search<W, $list, Distance, Whole> {
            type Target = Search<W, Rest, $distance, Whole>;

            fn deref(&self) -> &Self::Target {
                &Search(PhantomData)
            }
        }

        impl<W, Rest, $($parameter),*> Deref for Autopsy<W, $list> {
            type Target = Autopsy<W, Rest>;

            fn deref(&self) -> &Self::Target {
                &Autopsy(PhantomData)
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
    note = "a `Vec` or a `Result` of it is another type, and what only some branches produce is not there after them"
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

impl<J, Value: BorrowedArgument + ?Sized> CanTake<Borrowed<Value>> for J {}

impl<J, Value: OptionalArgument> CanTake<Optional<Value>> for J {}

#[diagnostic::on_unimplemented(
    message = "this junction takes `&{Self}`, and a junction's arguments must be owned",
    label = "takes a reference",
    note = "take the value itself, which is cloned from the train's memory; put a large one in an `Arc`"
)]
pub trait BorrowedArgument {}

#[diagnostic::do_not_recommend]
impl BorrowedArgument for Found {}

#[diagnostic::on_unimplemented(
    message = "this junction takes `{Self}`, but the chain has only an `Option<{Self}>`",
    label = "needs `{Self}`",
    note = "take `Option<{Self}>`, or put a junction before this one that fails on `None` and returns `{Self}`"
)]
pub trait OptionalArgument {}

#[diagnostic::do_not_recommend]
impl OptionalArgument for Found {}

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

impl<Output: OptionalOutput> Produced for Optional<Output> {}

#[diagnostic::on_unimplemented(
    message = "the train's output is `{Self}`, but this chain has only an `Option<{Self}>`",
    label = "no junction here returns `{Self}`",
    note = "add a junction that fails on `None` and returns `{Self}`, or make the output an `Option`"
)]
pub trait OptionalOutput {}

#[diagnostic::do_not_recommend]
impl OptionalOutput for Found {}

#[diagnostic::on_unimplemented(
    message = "this chain's output, `{Self}`, comes from before a wait and is not stored",
    label = "loses `{Self}` at a wait",
    note = "wrap the junction that produces `{Self}` in `checkpoint(…)`"
)]
pub trait UnstoredOutput {}

#[diagnostic::do_not_recommend]
impl UnstoredOutput for () {}
