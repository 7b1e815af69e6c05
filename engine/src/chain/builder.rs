//! What `chain!` expands to: a builder whose type lists what is in memory so far.
//!
//! Every bound on a junction is on [`link`], so that a mistake is reported once, at the junction.

use std::any::TypeId;
use std::marker::PhantomData;
use std::ops::ControlFlow;

use futures_util::future::BoxFuture;

use super::checkpoint::Life;
use super::context::Context;
use super::junction::{Callable, Gather, Invoke, Pad};
use super::memory::Memory;
use super::proof::{CanTake, Produced, Search};
use super::replacement::{Replacement, StandIn};
use super::route::{Chain, Route};
use super::shape::{Debuggable, Describe, Fallible, Keep, Tuple, Unwrap};
use super::step::{Action, Form, Notes, Pass, Step};
use super::undo::{Sees, Undoes, identify, needs};
use crate::error::cause::Cause;

/// What a chain can belong to: a train or a section. `Marker` only keeps the blanket impls apart.
#[diagnostic::on_unimplemented(
    message = "`chain!` belongs in the `route` of a `Train` or a `Section`, and `{Self}` is neither"
)]
pub trait Owner<Marker> {
    type Output;
    /// Memory at the start. `()` is always there, so that a chain may return nothing.
    type List;
    type Waits;
}

/// Whether a chain whose owner says `Self` about waits may end with this list of types.
pub trait Permits<List> {}

/// Puts what a junction returned into memory, and fills in the notes that were asked for.
type Absorb<Returned> =
    Box<dyn Fn(Returned, &mut Memory, &mut Notes) -> Result<ControlFlow<()>, Cause> + Send + Sync>;

pub struct Builder<T, Output, List> {
    pub(crate) steps: Vec<Step>,
    types: PhantomData<(T, Output, List)>,
}

pub fn start<T: Owner<Marker>, Marker>() -> Builder<T, T::Output, T::List> {
    Builder::of(Vec::new())
}

/// A junction with its own type erased. The parameters keep its signature, and the result of each argument's search.
pub struct Link<Arguments, Returned, Traits, Results> {
    into_step: Box<dyn FnOnce(Absorb<Returned>) -> Step>,
    types: PhantomData<(Arguments, Traits, Results)>,
}

/// The searches for the arguments of a step's undo.
pub struct UndoSearches<Arguments, Results, List>(PhantomData<(Arguments, Results, List)>);

/// Writes the functions that mention each of the eight arguments.
macro_rules! for_arguments {
    ($($argument:ident)*) => {
        /// The last eight parameters are left to inference until `Link::found`, so that the
        /// bounds on them are checked later but still blamed on `junction`.
        #[allow(clippy::type_complexity)]
        pub fn link<J, Marker: 'static, $($argument: 'static),*>(
            junction: J,
        ) -> Link<<J::Arguments as Pad>::Eight, J::Returned, (J::Role, J::Life, J::Undo), ($(PhantomData<$argument>,)*)>
        where
            J: Callable<Marker, Arguments: Pad + Gather> + Invoke<Marker>,
            $(J: CanTake<$argument>,)*
        {
            let results = [$(identify::<$argument>()),*];
            Link { into_step: Box::new(move |absorb| step(junction, &results, absorb)), types: PhantomData }
        }

        impl<T, Output, List> Builder<T, Output, List> {
            #[allow(clippy::type_complexity)]
            pub fn searches<Returned, Traits, Results, $($argument),*>(
                &self,
                _: &Link<($($argument,)*), Returned, Traits, Results>,
            ) -> ($(Search<$argument, List>,)*) {
                ($(Search::<$argument, List>::NEW,)*)
            }
        }

        impl<Results, List, $($argument),*> UndoSearches<($($argument,)*), Results, List> {
            #[allow(clippy::type_complexity)]
            pub fn all(&self) -> ($(Search<$argument, List>,)*) {
                ($(Search::<$argument, List>::NEW,)*)
            }

            pub fn found(&self, _: Results) {}
        }
    };
}

for_arguments!(A B C D E F G H);

fn step<J, Marker: 'static>(
    junction: J,
    results: &[(TypeId, &'static str)],
    absorb: Absorb<J::Returned>,
) -> Step
where
    J: Invoke<Marker, Arguments: Gather>,
{
    let mut step = Step {
        name: junction.name(),
        source: J::source(),
        index: 0,
        last: 0,
        needs: needs::<J::Arguments>(results),
        gives: Vec::new(),
        may_end: false,
        action: Box::new(Pass),
        restore: None,
        budget: junction.budget(),
        undo: None,
        undo_value: None,
        max_concurrent: None,
        form: Form::Junction,
    };
    junction.configure(&mut step);
    Step { action: Box::new(Call { junction, absorb }), ..step }
}

impl<Arguments, Returned, Traits, Results> Link<Arguments, Returned, Traits, Results> {
    pub fn found(&self, _: Results) {}

    pub fn returned(&self) -> Fallible<Returned> {
        Fallible(PhantomData)
    }
}

impl<Returned, Value> Unwrap<Returned, Value> {
    pub fn value(&self) -> Debuggable<Value> {
        Debuggable(PhantomData)
    }
}

impl<T, Output, List> Builder<T, Output, List> {
    pub(crate) fn of(steps: Vec<Step>) -> Self {
        Self { steps, types: PhantomData }
    }

    pub fn list(&self) -> PhantomData<List> {
        PhantomData
    }
}

impl<T, Output: 'static, List> Builder<T, Output, List> {
    #[allow(clippy::type_complexity)]
    pub fn value_of<Arguments, Returned, Role, Span, Undo, Results, Value>(
        &self,
        _: &Link<Arguments, Returned, (Role, Span, Undo), Results>,
        _: &Unwrap<Returned, Value>,
    ) -> Tuple<(Role, Span, Value, Output, List)> {
        Tuple(PhantomData)
    }

    #[allow(clippy::type_complexity)]
    pub fn undo_of<Arguments, Returned, Role, Span, Undo, Results, Value>(
        &self,
        _: &Link<Arguments, Returned, (Role, Span, Undo), Results>,
        _: &Unwrap<Returned, Value>,
    ) -> UndoSearches<Undo::Arguments, Undo::Results, Undo::List>
    where
        Undo: Undoes + Sees<Value, List>,
    {
        UndoSearches(PhantomData)
    }

    pub fn then<Arguments, Returned, Role, Span, Undo, Results, Value, Next>(
        mut self,
        link: Link<Arguments, Returned, (Role, Span, Undo), Results>,
        Unwrap(unwrap): Unwrap<Returned, Value>,
        describe: Describe<Value>,
        Keep { keep, complete, .. }: Keep<Value, Next>,
    ) -> Builder<T, Output, Next>
    where
        Returned: 'static,
        Span: Life<Value>,
        Value: 'static,
    {
        let write = Span::CODEC.map(|(write, ..)| write);
        let mut step = (link.into_step)(Box::new(move |returned, memory, notes| {
            let value = unwrap(returned)?;
            if let Some(description) = &mut notes.description {
                *description = describe(&value);
            }
            if let Some((json, write)) = notes.json.as_mut().zip(write) {
                *json = write(&value);
            }
            Ok(keep(value, memory))
        }));
        if let Some((_, read, undo_value)) = Span::CODEC {
            step.restore = Some(Box::new(move |json, memory| Ok(keep(read(json)?, memory))));
            step.undo_value = Some(undo_value);
        }
        complete(&mut step);
        self.steps.push(step);
        Builder::of(self.steps)
    }

    pub fn output(&self) -> Search<Output, List> {
        Search::NEW
    }

    pub fn finish<Result: Produced, Marker>(self, _: PhantomData<Result>) -> Route<T>
    where
        T: Owner<Marker, Waits: Permits<List>>,
    {
        Route { chain: Chain::new(self.steps, TypeId::of::<Output>()), train: PhantomData }
    }
}

struct Call<J: Callable<Marker>, Marker> {
    junction: J,
    absorb: Absorb<J::Returned>,
}

impl<J: Invoke<Marker, Arguments: Gather>, Marker: 'static> Action for Call<J, Marker> {
    fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        notes: &'a mut Notes,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>> {
        Box::pin(async move {
            let call = self.junction.call(Gather::gather(memory, context).ok_or_else(missing)?);
            (self.absorb)(call.await, memory, notes)
        })
    }

    fn replaced(self: Box<Self>, replacement: &Replacement) -> Box<dyn Action> {
        match replacement.stand_in() {
            Some(stand_in) => Box::new(Replaced { stand_in, absorb: self.absorb }),
            None => self,
        }
    }
}

/// A test's stand-in for a junction.
struct Replaced<Returned> {
    stand_in: StandIn<Returned>,
    absorb: Absorb<Returned>,
}

impl<Returned: 'static> Action for Replaced<Returned> {
    fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        notes: &'a mut Notes,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>> {
        Box::pin(async move {
            let call = (self.stand_in)(memory, context).ok_or_else(missing)?;
            (self.absorb)(call.await, memory, notes)
        })
    }

    fn replaced(self: Box<Self>, replacement: &Replacement) -> Box<dyn Action> {
        Box::new(Self { stand_in: replacement.stand_in().unwrap_or(self.stand_in), ..*self })
    }
}

/// It cannot happen: the compiler has checked the values, and start-up the services.
fn missing() -> Cause {
    Cause::new("an argument is missing")
}
