//! Waits for child jobs.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;

use futures_util::future::BoxFuture;

use crate::chain::adapters::AsAdapter;
use crate::chain::checkpoint;
use crate::chain::codec::{self, CodecError};
use crate::chain::context::Context;
use crate::chain::gateway::{AnyValue, TrainKey};
use crate::chain::junction::{Callable, Gather, GoesOn, NoUndo, Pad, Plain, forward_calls};
use crate::chain::memory::Memory;
use crate::chain::proof::{Barrier, CanTake, Entry, Fleeting, Lasting};
use crate::chain::shape::{Keep, Single, hand_on};
use crate::chain::step::{Budget, ChildInputs, ChildResult, ChildTrain, FanOut, Form, Step};
use crate::chain::undo::{Sees, UndoResult, Undoes, WithUndo, with_undo};
use crate::error::Error;
use crate::error::failure::Failure;
use crate::train::definition::Train;
use crate::train::standalone::{Standalone, downcast};

/// Queues a child job for each input that the junction returns, and frees the worker until all have ended.
///
/// For a `Vec<T>`, later junctions can take a `Vec<T::Output>` in the same order. For one `T` they take its output.
/// A child's failure cancels the others and fails this job for good, unless [`results`](ForEach::results) is set.
pub fn for_each<J>(inputs: J) -> ForEach<J> {
    ForEach { junction: inputs, name: None, max_concurrent: None, mode: PhantomData, undo: NoUndo }
}

/// The step that [`for_each`] makes.
pub struct ForEach<J, Mode = Outputs, Undo = NoUndo> {
    junction: J,
    name: Option<&'static str>,
    max_concurrent: Option<usize>,
    mode: PhantomData<fn() -> Mode>,
    undo: Undo,
}

impl<J, Mode, Undo> ForEach<J, Mode, Undo> {
    /// Sets the name by which a job remembers this place, which by default is the junction's.
    pub fn named(self, name: &'static str) -> Self {
        Self { name: Some(name), ..self }
    }

    /// Queues only so many of the children at a time, in order.
    pub fn max_concurrent(self, limit: usize) -> Self {
        Self { max_concurrent: Some(limit), ..self }
    }

    /// Lets every child end, and gives a `Result<T::Output, ChildFailure>` for each in place of its output.
    pub fn results(self) -> ForEach<J, Results, Undo> {
        let Self { junction, name, max_concurrent, undo, .. } = self;
        ForEach { junction, name, max_concurrent, mode: PhantomData, undo }
    }
}

impl<J, Mode> ForEach<J, Mode> {
    with_undo! {
        /// Has `undo` called if the job fails for good or is cancelled, after every child has ended.
        ///
        /// A child that did not complete has undone its own steps. For the others, `undo` can take a
        /// `Vec<Option<T::Output>>` in the order of the inputs, or an `Option<T::Output>` for one child.
        ForEach<J, Mode> { junction, name, max_concurrent, mode } OfChildren
    }
}

impl<J, Mode, Undo> fmt::Debug for ForEach<J, Mode, Undo> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ForEach").field("name", &self.name).finish_non_exhaustive()
    }
}

/// Why a child job gave no output.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChildFailure {
    /// Its last attempt failed.
    #[error("{0}")]
    Failed(Box<Failure>),
    /// Someone cancelled it.
    #[error("it was cancelled")]
    Cancelled,
}

#[diagnostic::on_unimplemented(
    message = "the junction of a `for_each` must return the inputs of a train, not `{Self}`",
    note = "return a `Vec<T>` or one `T`, where `T` implements `Train`"
)]
pub trait Children: 'static {
    type Train: Train;
    /// An `Item` for each child.
    type Each<Item: Send + 'static>: Send + 'static;

    fn into_inputs(self) -> Vec<Self::Train>;
    fn collect<Item: Send + 'static>(items: Vec<Item>) -> Option<Self::Each<Item>>;
}

#[diagnostic::do_not_recommend]
impl<T: Train> Children for Vec<T> {
    type Train = T;
    type Each<Item: Send + 'static> = Vec<Item>;

    fn into_inputs(self) -> Self {
        self
    }

    fn collect<Item: Send + 'static>(items: Vec<Item>) -> Option<Vec<Item>> {
        Some(items)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Train> Children for T {
    type Train = T;
    type Each<Item: Send + 'static> = Item;

    fn into_inputs(self) -> Vec<T> {
        vec![self]
    }

    fn collect<Item: Send + 'static>(mut items: Vec<Item>) -> Option<Item> {
        items.pop().filter(|_| items.is_empty())
    }
}

/// What a fan-out gives for each child.
pub trait Mode: 'static {
    const STOPS_AT_FAILURE: bool;
    type Item<Output: Send + 'static>: Send + 'static;

    fn item<Output: Send + 'static>(
        result: Result<Output, ChildFailure>,
    ) -> Option<Self::Item<Output>>;
}

pub struct Outputs;
pub struct Results;
/// What the undo of a fan-out takes.
pub struct OfChildren;

macro_rules! modes {
    ($($mode:ty: $stops:literal, $item:ty, $make:expr;)*) => {$(
        impl Mode for $mode {
            const STOPS_AT_FAILURE: bool = $stops;
            type Item<Output: Send + 'static> = $item;

            fn item<Output: Send + 'static>(result: Result<Output, ChildFailure>) -> Option<$item> {
                $make(result)
            }
        }
    )*};
}

modes! {
    Outputs: true, Output, Result::ok;
    Results: false, Result<Output, ChildFailure>, Some;
    OfChildren: false, Option<Output>, |result| Some(Result::ok(result));
}

type Gives<C, M> =
    <C as Children>::Each<<M as Mode>::Item<<<C as Children>::Train as Train>::Output>>;
type After<C, M, List> = Entry<Gives<C, M>, Lasting, Barrier<List>>;

#[diagnostic::on_unimplemented(
    message = "the junction of a `for_each` must return the inputs of a train, not `{Self}`",
    note = "return a `Vec<T>` or one `T`, where `T` implements `Train`"
)]
pub trait Yields<M, Given> {}

#[diagnostic::do_not_recommend]
impl<C: Children, M: Mode> Yields<M, Gives<C, M>> for C {}

impl<Arguments, Searches, C: Children, List> Sees<C, List>
    for WithUndo<Arguments, Searches, OfChildren>
{
    type List = After<C, OfChildren, List>;
}

fn read<C: Children, M: Mode>(results: Vec<ChildResult>) -> Result<Gives<C, M>, CodecError> {
    let unfit =
        || CodecError::invalid(".", "the children were queued by another form of `for_each`");
    let item = |result: ChildResult| {
        let result = match result {
            Ok(json) => Ok(codec::decode(&json)?),
            Err(Some(failure)) => Err(ChildFailure::Failed(failure)),
            Err(None) => Err(ChildFailure::Cancelled),
        };
        M::item(result).ok_or_else(unfit)
    };
    C::collect(results.into_iter().map(item).collect::<Result<_, _>>()?).ok_or_else(unfit)
}

fn run_inline<T: Train>(
    parent: &Context,
    input: AnyValue,
) -> BoxFuture<'static, Result<String, Error>> {
    let runner = Standalone::below(parent);
    Box::pin(async move {
        let output = runner.run(downcast::<T>(input)?).await?;
        let invalid = |error: CodecError| Error::invalid_output(T::NAME, error.to_string());
        checkpoint::write(&output).map_err(invalid)
    })
}

pub struct FansOut<M>(PhantomData<M>);

#[diagnostic::do_not_recommend]
impl<J, M: Mode, Undo: Undoes, Marker> Callable<AsAdapter<Marker>> for ForEach<J, M, Undo>
where
    J: Callable<Marker, Role = GoesOn, Life = Fleeting>,
{
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = FansOut<M>;
    type Life = Fleeting;
    type Undo = Undo;

    fn name(&self) -> String {
        self.name.map_or_else(|| self.junction.name(), str::to_owned)
    }

    fn budget(&self) -> Budget {
        self.junction.budget()
    }

    fn configure(&self, step: &mut Step) {
        (step.undo, step.max_concurrent) = (self.undo.erased(), self.max_concurrent);
    }
}

forward_calls!(ForEach<J, M, Undo> => junction);

impl<M: Mode, C, Output, List> Single<(FansOut<M>, Fleeting, C, Output, List)> {
    /// A projection in the returned type would make a wrong `C` look like a missing method.
    pub fn keeper<Given>(&self) -> Keep<C, Entry<Given, Lasting, Barrier<List>>>
    where
        C: Children + Yields<M, Given>,
    {
        let keep = |children: C, memory: &mut Memory| {
            let inputs =
                children.into_inputs().into_iter().map(|input| Box::new(input) as AnyValue);
            hand_on(ChildInputs(inputs.collect()), memory)
        };
        Keep::new(keep, complete::<C, M>)
    }
}

fn complete<C: Children, M: Mode>(step: &mut Step) {
    step.gives = vec![TypeId::of::<Gives<C, M>>()];
    step.form = Form::FanOut(Box::new(FanOut {
        train: ChildTrain { key: TrainKey::of::<C::Train>(), run_inline: run_inline::<C::Train> },
        stops_at_failure: M::STOPS_AT_FAILURE,
        keep: |results, memory| read::<C, M>(results).map(|outputs| memory.insert(outputs)),
        check: |json| codec::decode::<<C::Train as Train>::Output>(json).map(drop),
        undo_type: TypeId::of::<Gives<C, OfChildren>>(),
        undo_value: |results| Ok(Box::new(read::<C, OfChildren>(results)?)),
    }));
}
