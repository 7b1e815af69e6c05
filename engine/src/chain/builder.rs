//! What `chain!` expands to: a builder whose type lists what is in memory so far.
//!
//! Every bound on a junction is on [`link`], so that a mistake is reported once, at the junction.

use std::any::{TypeId, type_name};
use std::marker::PhantomData;
use std::ops::ControlFlow;

use futures_util::future::BoxFuture;

use super::checkpoint::Life;
use super::context::Context;
use super::junction::{Callable, Gather, MayEnd, Pad};
use super::memory::Memory;
use super::proof::{CanTake, End, Found, Produced, Search};
use super::route::{Chain, Route};
use super::shape::{Debuggable, Describe, Fallible, Keep, Tuple, Unwrap};
use super::step::{Action, Notes, Step};
use crate::error::cause::Cause;

/// Memory at the start of a chain. `()` is always there, so that a train may return nothing.
type Start<T> = ((), (T, End));

/// Puts what a junction returned into memory, and fills in the notes that were asked for.
type Absorb<Returned> =
    Box<dyn Fn(Returned, &mut Memory, &mut Notes) -> Result<ControlFlow<()>, Cause> + Send + Sync>;

pub struct Builder<T, Output, List> {
    steps: Vec<Step>,
    types: PhantomData<(T, Output, List)>,
}

/// A junction with its own type erased. The parameters keep its signature, and the result of each argument's search.
pub struct Link<Arguments, Returned, Role, Needs> {
    into_step: Box<dyn FnOnce(Absorb<Returned>) -> Step>,
    types: PhantomData<(Arguments, Role, Needs)>,
}

/// Writes the two functions that mention each of the eight arguments.
macro_rules! for_arguments {
    ($($argument:ident)*) => {
        /// The last eight parameters are left to inference until `Link::found`, so that the
        /// bounds on them are checked later but still blamed on `junction`.
        #[allow(clippy::type_complexity)]
        pub fn link<J, Marker: 'static, $($argument: 'static),*>(
            junction: J,
        ) -> Link<<J::Arguments as Pad>::Eight, J::Returned, (J::Role, J::Life), ($(PhantomData<$argument>,)*)>
        where
            J: Callable<Marker, Arguments: Pad + Gather>,
            $(J: CanTake<$argument>,)*
        {
            let needs = [$((TypeId::of::<$argument>(), type_name::<$argument>())),*];
            Link { into_step: Box::new(move |absorb| step(junction, &needs, absorb)), types: PhantomData }
        }

        impl<T, Output, List> Builder<T, Output, List> {
            #[allow(clippy::type_complexity)]
            pub fn searches<Returned, Role, Needs, $($argument),*>(
                &self,
                _: &Link<($($argument,)*), Returned, Role, Needs>,
            ) -> ($(Search<$argument, List>,)*) {
                ($(Search::<$argument, List>::NEW,)*)
            }
        }
    };
}

for_arguments!(A B C D E F G H);

fn step<J, Marker: 'static>(
    junction: J,
    needs: &[(TypeId, &'static str)],
    absorb: Absorb<J::Returned>,
) -> Step
where
    J: Callable<Marker, Arguments: Gather>,
{
    let given = [TypeId::of::<Found>(), TypeId::of::<Context>()];
    let services = needs.iter().copied().filter(|(id, _)| !given.contains(id)).collect();
    Step {
        name: junction.name(),
        services,
        action: Box::new(Call { junction, absorb }),
        restore: None,
        may_end: type_name::<J::Role>() == type_name::<MayEnd>(),
    }
}

impl<Arguments, Returned, Role, Needs> Link<Arguments, Returned, Role, Needs> {
    pub fn found(&self, _: Needs) {}

    pub fn returned(&self) -> Fallible<Returned> {
        Fallible(PhantomData)
    }
}

impl<Returned, Value> Unwrap<Returned, Value> {
    pub fn value(&self) -> Debuggable<Value> {
        Debuggable(PhantomData)
    }
}

impl<T, Output> Builder<T, Output, Start<T>> {
    pub fn start() -> Self {
        Self { steps: Vec::new(), types: PhantomData }
    }
}

impl<T, Output: 'static, List> Builder<T, Output, List> {
    pub fn value_of<Arguments, Returned, Role, Span, Needs, Value>(
        &self,
        _: &Link<Arguments, Returned, (Role, Span), Needs>,
        _: &Unwrap<Returned, Value>,
    ) -> Tuple<(Role, Value, Output, List)> {
        Tuple(PhantomData)
    }

    pub fn then<
        Arguments,
        Returned: 'static,
        Role,
        Span: Life<Value>,
        Needs,
        Value: 'static,
        Next,
    >(
        mut self,
        link: Link<Arguments, Returned, (Role, Span), Needs>,
        Unwrap(unwrap): Unwrap<Returned, Value>,
        describe: Describe<Value>,
        Keep(keep, _): Keep<Value, Next>,
    ) -> Builder<T, Output, Next> {
        let (write, read) = Span::CODEC.unzip();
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
        if let Some(read) = read {
            step.restore = Some(Box::new(move |json, memory| Ok(keep(read(json)?, memory))));
        }
        self.steps.push(step);
        Builder { steps: self.steps, types: PhantomData }
    }

    pub fn output(&self) -> Search<Output, List> {
        Search::NEW
    }

    pub fn finish<Result: Produced>(self, _: PhantomData<Result>) -> Route<T> {
        Route { chain: Chain::new(self.steps, TypeId::of::<Output>()), train: PhantomData }
    }
}

struct Call<J: Callable<Marker>, Marker> {
    junction: J,
    absorb: Absorb<J::Returned>,
}

impl<J: Callable<Marker, Arguments: Gather>, Marker> Action for Call<J, Marker> {
    fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        notes: &'a mut Notes,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>> {
        Box::pin(async move {
            // The compiler has checked the values, and start-up the services.
            let missing = || Cause::new("an argument is missing");
            let call = self.junction.call(Gather::gather(memory, context).ok_or_else(missing)?);
            (self.absorb)(call.await, memory, notes)
        })
    }
}
