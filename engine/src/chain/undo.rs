//! Attaches an undo to a step, and keeps its signature for the chain to check.

use std::any::{TypeId, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::FutureExt;

use super::context::Context;
use super::junction::{Gather, Invoke, NoUndo};
use super::memory::Memory;
use super::proof::{Barrier, End, Entry, Found, InDoubt, Lasting, Lost, Unsure};
use super::replacement::Replacement;
use super::shape::JunctionError;
use super::step::{Needs, Prepare, Undo, UndoCall};
use crate::error::cause::Cause;

/// Eight of one type, for the arguments of a junction that has none.
type Eight<T> = (T, T, T, T, T, T, T, T);

/// What stands in a step's place for an undo: one, or [`NoUndo`].
pub trait Undoes: Send + Sync + 'static {
    /// The undo's arguments, padded to eight.
    type Arguments;
    /// The result of the search for each.
    type Results;

    #[expect(private_interfaces, reason = "only this crate can name the trait")]
    fn erased(&self) -> Option<Arc<Undo>>;
}

impl Undoes for NoUndo {
    type Arguments = Eight<()>;
    type Results = Eight<PhantomData<Found>>;

    #[expect(private_interfaces, reason = "only this crate can name the trait")]
    fn erased(&self) -> Option<Arc<Undo>> {
        None
    }
}

/// What an undo can take, if its step gives `Value` and memory before that is `List`.
pub trait Sees<Value, List> {
    type List;
}

impl<Value, List> Sees<Value, List> for NoUndo {
    type List = Entry<(), Lasting, End>;
}

/// An undo of a checkpoint.
pub struct OfValue;

impl<Arguments, Results, Value, List> Sees<Value, List> for WithUndo<Arguments, Results, OfValue> {
    type List = Entry<Option<Value>, Lasting, Entry<Value, InDoubt, Barrier<List>>>;
}

/// An undo with its own type erased. The parameters keep its signature, and what sort of step it undoes.
pub struct WithUndo<Arguments, Results, Of> {
    undo: Arc<Undo>,
    #[expect(clippy::type_complexity, reason = "it only mentions its parameters")]
    types: PhantomData<fn() -> (Arguments, Results, Of)>,
}

impl<Arguments: 'static, Results: 'static, Of: 'static> Undoes
    for WithUndo<Arguments, Results, Of>
{
    type Arguments = Arguments;
    type Results = Results;

    #[expect(private_interfaces, reason = "only this crate can name the trait")]
    fn erased(&self) -> Option<Arc<Undo>> {
        Some(Arc::clone(&self.undo))
    }
}

impl<Arguments, Results, Of> WithUndo<Arguments, Results, Of> {
    pub(crate) fn new<U, Marker>(undo: U, results: &[(TypeId, &'static str)]) -> Self
    where
        U: Invoke<Marker, Arguments: Gather + Send + 'static, Returned: UndoResult>,
    {
        let (name, budget, undo) = (undo.name(), undo.budget(), Arc::new(undo));
        let prepare = move |memory: &Memory, context: &Context| {
            let (undo, arguments) = (Arc::clone(&undo), Gather::gather(memory, context)?);
            Some(Box::pin(async move { undo.call(arguments).await.into_result() }) as UndoCall)
        };
        let needs = needs::<U::Arguments>(results);
        let undo = Undo {
            name,
            source: U::source(),
            needs,
            budget,
            prepare: Arc::new(prepare),
            replace: replace::<U::Returned>,
        };
        Self { undo: Arc::new(undo), types: PhantomData }
    }
}

fn replace<Returned: UndoResult + 'static>(replacement: &Replacement) -> Option<Arc<Prepare>> {
    let stand_in = replacement.stand_in::<Returned>()?;
    Some(Arc::new(move |memory, context| {
        Some(stand_in(memory, context)?.map(Returned::into_result).boxed())
    }))
}

impl<Arguments, Results, Of> fmt::Debug for WithUndo<Arguments, Results, Of> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.undo.name)
    }
}

#[diagnostic::on_unimplemented(
    message = "an undo returns `()` or a `Result`, not `{Self}`",
    note = "no junction comes after an undo, so nothing could take its value"
)]
pub trait UndoResult {
    fn into_result(self) -> Result<(), Cause>;
}

#[diagnostic::do_not_recommend]
impl UndoResult for () {
    fn into_result(self) -> Result<(), Cause> {
        Ok(())
    }
}

#[diagnostic::do_not_recommend]
impl<Value, E: JunctionError> UndoResult for Result<Value, E> {
    fn into_result(self) -> Result<(), Cause> {
        self.map(drop).map_err(E::into_cause)
    }
}

pub(crate) fn identify<T: 'static>() -> (TypeId, &'static str) {
    (TypeId::of::<T>(), type_name::<T>())
}

/// A search gives the wanted type itself only for a service or the context.
pub(super) fn needs<Arguments: Gather>(results: &[(TypeId, &'static str)]) -> Needs {
    let given = [
        TypeId::of::<Found>(),
        TypeId::of::<Context>(),
        TypeId::of::<Lost<()>>(),
        TypeId::of::<Unsure<()>>(),
    ];
    let services = results.iter().copied().filter(|(id, _)| !given.contains(id)).collect();
    Needs { arguments: Arguments::types(), services }
}

/// Writes the method `undo` of a step. Like `link`, it leaves the results of eight searches to inference.
macro_rules! with_undo {
    ($(#[$doc:meta])* $step:ident<$($parameter:ident),*> { $($field:ident),* } $of:ty) => {
        with_undo!($(#[$doc])* $step<$($parameter),*> { $($field),* } $of; A B C D E F G H);
    };
    ($(#[$doc:meta])* $step:ident<$($parameter:ident),*> { $($field:ident),* } $of:ty; $($result:ident)*) => {
        $(#[$doc])*
        #[allow(clippy::type_complexity)]
        pub fn undo<U, Marker, $($result: 'static),*>(
            self,
            undo: U,
        ) -> $step<
            $($parameter,)*
            $crate::chain::undo::WithUndo<<U::Arguments as Pad>::Eight, ($(std::marker::PhantomData<$result>,)*), $of>,
        >
        where
            U: Callable<Marker, Arguments: Pad + Gather + Send + 'static, Returned: UndoResult, Role: Plain, Life = Fleeting>
                + $crate::chain::junction::Invoke<Marker>,
            $(U: CanTake<$result>,)*
        {
            let results = [$($crate::chain::undo::identify::<$result>()),*];
            $step { $($field: self.$field,)* undo: $crate::chain::undo::WithUndo::new(undo, &results) }
        }
    };
}
pub(crate) use with_undo;
