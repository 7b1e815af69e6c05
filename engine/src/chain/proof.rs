//! Proves at compile time that a type is in the train's memory.
//!
//! Memory is described by a list of types, `(Newest, (Older, … End))`. A [`Search`] has the method
//! `find` where the wanted type heads the list, and derefs to a search of the rest, so method
//! lookup walks the list. A trait with inferred indices would be ambiguous once a type occurs twice.

use std::marker::PhantomData;
use std::ops::Deref;

use super::context::Context;
use super::service::Service;

pub struct End;

/// What a search gives when it succeeds. One that fails gives the wanted type instead.
pub struct Found;

pub struct Search<Wanted, List>(PhantomData<fn() -> (Wanted, List)>);

impl<Wanted, List> Search<Wanted, List> {
    pub(super) const NEW: Self = Self(PhantomData);
}

impl<Wanted, Rest> Search<Wanted, (Wanted, Rest)> {
    pub fn find(&self) -> PhantomData<Found> {
        PhantomData
    }
}

impl<Wanted> Search<Wanted, End> {
    pub fn find(&self) -> PhantomData<Wanted> {
        PhantomData
    }
}

impl<Wanted, Head, Rest> Deref for Search<Wanted, (Head, Rest)> {
    type Target = Search<Wanted, Rest>;

    fn deref(&self) -> &Self::Target {
        &Search(PhantomData)
    }
}

/// Implemented for a junction that can run with this result of an argument's search. The bound is on the junction, not
/// on the missing type, so that the compiler's error points at the junction.
#[diagnostic::on_unimplemented(
    message = "this junction takes `{Argument}`, but nothing before it in the chain produces one",
    label = "needs `{Argument}`",
    note = "an argument is the train's input, the output of an earlier junction, a `Service<T>` or the `Context`"
)]
pub trait CanTake<Argument> {}

#[diagnostic::do_not_recommend]
impl<J> CanTake<Found> for J {}

#[diagnostic::do_not_recommend]
impl<J> CanTake<Context> for J {}

#[diagnostic::do_not_recommend]
impl<J, T: ?Sized> CanTake<Service<T>> for J {}

#[diagnostic::on_unimplemented(
    message = "this chain never produces the train's output, `{Self}`",
    label = "no junction here returns `{Self}`",
    note = "a `short_circuit` does not count, because the chain may go on past it"
)]
pub trait Produced {}

#[diagnostic::do_not_recommend]
impl Produced for Found {}
