//! Works out what is in memory after the branches of a `when`, a `switch` or a `parallel`.
//!
//! Each trait reads a branch's list of types back to its [`Fork`].

use std::marker::PhantomData;

use super::proof::{
    Barrier, End, Entry, Far, Fleeting, Fork, Found, Gone, Lasting, Near, Search, Shadow,
};

/// A branch that may not be taken.
pub trait Arm {
    /// What it produces whenever it is taken, as a list that ends in [`Nothing`].
    type Values;
    /// A mark for each of its values that is not stored, in front of `Tail`.
    type Shadows<D: Distance, Tail>;
    /// `Tail`, behind a barrier if the arm has a wait.
    type Waits<Tail>;
}

impl<Before> Arm for Fork<Before> {
    type Values = Nothing;
    type Shadows<D: Distance, Tail> = Tail;
    type Waits<Tail> = Tail;
}

impl<Rest: Arm> Arm for Barrier<Rest> {
    type Values = Rest::Values;
    type Shadows<D: Distance, Tail> = Rest::Shadows<Far, Tail>;
    type Waits<Tail> = Barrier<Tail>;
}

macro_rules! entries {
    ($($life:ty => $values:ty, $shadows:ty;)*) => {$(
        impl<V, Rest: Arm> Arm for Entry<V, $life, Rest> {
            type Values = $values;
            type Shadows<D: Distance, Tail> = $shadows;
            type Waits<Tail> = Rest::Waits<Tail>;
        }
    )*};
}

entries! {
    Lasting => Entry<V, Lasting, Rest::Values>, Rest::Shadows<D, Tail>;
    Fleeting => Entry<V, Lasting, Rest::Values>, Entry<V, D::Mark, Rest::Shadows<D, Tail>>;
    Shadow => Rest::Values, Entry<V, D::Mark, Rest::Shadows<D, Tail>>;
    Gone => Rest::Values, Entry<V, Gone, Rest::Shadows<D, Tail>>;
}

/// Whether a wait follows a value within its arm.
pub trait Distance {
    type Mark;
}

impl Distance for Near {
    type Mark = Shadow;
}

impl Distance for Far {
    type Mark = Gone;
}

/// Several arms, as `(Last, (Earlier, … ()))`.
pub trait Arms {
    type Shadows<Tail>;
    type Waits<Tail>;
}

impl Arms for () {
    type Shadows<Tail> = Tail;
    type Waits<Tail> = Tail;
}

impl<Last: Arm, Earlier: Arms> Arms for (Last, Earlier) {
    type Shadows<Tail> = Last::Shadows<Near, Earlier::Shadows<Tail>>;
    type Waits<Tail> = Last::Waits<Earlier::Waits<Tail>>;
}

/// A list that has no wait.
#[diagnostic::on_unimplemented(
    message = "a wait cannot stand here",
    label = "has a `sleep`, a `signal` or a `for_each` where none may be",
    note = "a branch of `parallel` cannot wait: move the wait after it, or make the branches child jobs with `for_each`",
    note = "a section that waits must say `type Waits = MayWait`"
)]
pub trait WithoutWait {
    /// Its entries, in front of `Tail`.
    type Onto<Tail>;
}

impl<V, Life, Rest: WithoutWait> WithoutWait for Entry<V, Life, Rest> {
    type Onto<Tail> = Entry<V, Life, Rest::Onto<Tail>>;
}

impl<Before> WithoutWait for Fork<Before> {
    type Onto<Tail> = Tail;
}

impl WithoutWait for End {
    type Onto<Tail> = Tail;
}

impl WithoutWait for Nothing {
    type Onto<Tail> = Tail;
}

/// The end of a list of [`Arm::Values`], and what a search gives there.
pub struct Nothing;

impl<Wanted, Whole> Search<Wanted, Nothing, Near, Whole> {
    pub fn find(&self) -> PhantomData<Nothing> {
        PhantomData
    }
}

/// Moves those of `Left` that `Other` also has to `Kept`, one in each step. Only method lookup can compare two types,
/// so the macro takes a fixed number of steps.
pub struct Sieve<Left, Other, Kept>(PhantomData<(Left, Other, Kept)>);

/// What the arms have in common before the first is seen.
pub struct Everything;

impl Everything {
    pub fn against<A: Arm>(self, _: PhantomData<A>) -> Sieve<Nothing, Nothing, A::Values> {
        Sieve(PhantomData)
    }
}

impl<Left, Other, Kept> Sieve<Left, Other, Kept> {
    pub fn against<A: Arm>(self, _: PhantomData<A>) -> Sieve<Kept, A::Values, Nothing> {
        Sieve(PhantomData)
    }
}

impl<Other, Kept> Sieve<Nothing, Other, Kept> {
    pub fn search(&self) -> Search<(), Nothing> {
        Search::NEW
    }

    pub fn step(&self, _: PhantomData<Nothing>) -> Self {
        Sieve(PhantomData)
    }
}

impl<V, Left, Other, Kept> Sieve<Entry<V, Lasting, Left>, Other, Kept> {
    pub fn search(&self) -> Search<V, Other> {
        Search::NEW
    }

    pub fn step<R: Verdict>(&self, _: PhantomData<R>) -> Sieve<Left, Other, R::Kept<V, Kept>> {
        Sieve(PhantomData)
    }
}

pub trait Verdict {
    type Kept<V, Kept>;
}

impl Verdict for Found {
    type Kept<V, Kept> = Entry<V, Lasting, Kept>;
}

impl Verdict for Nothing {
    type Kept<V, Kept> = Kept;
}
