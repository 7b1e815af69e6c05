//! What can stand in a chain: async functions, and structs that implement [`Junction`].

use std::any::{TypeId, type_name};
use std::marker::PhantomData;

use super::context::Context;
use super::memory::Memory;
use super::proof::Fleeting;
use super::step::{Budget, Step};
use crate::error::cause::BoxError;
use crate::model::text::short_type_name;

/// The name of every junction that is a closure.
pub(crate) const CLOSURE: &str = "closure";

/// A junction written as a struct, for one that carries settings of its own.
///
/// Most junctions are plain async functions and need no trait.
///
/// ```
/// # use trax_engine::Junction;
/// # #[derive(Clone)] struct Total(u64);
/// struct AddTax {
///     percent: u64,
/// }
///
/// impl Junction for AddTax {
///     type Input = (Total,);
///     type Output = Total;
///     type Error = &'static str;
///
///     async fn run(&self, (total,): Self::Input) -> Result<Total, Self::Error> {
///         let tax = total.0.checked_mul(self.percent).ok_or("the total is too large")? / 100;
///         Ok(Total(total.0 + tax))
///     }
/// }
/// ```
pub trait Junction: Send + Sync + 'static {
    /// A tuple of up to eight arguments, found as a function's are.
    type Input;
    /// What goes into the train's memory.
    type Output: Send + 'static;
    /// What ends the chain.
    type Error: Into<BoxError> + Send + 'static;

    /// Does the junction's work.
    fn run(
        &self,
        input: Self::Input,
    ) -> impl Future<Output = Result<Self::Output, Self::Error>> + Send;

    /// Its name in records and logs. By default the name of the type.
    fn name(&self) -> String {
        short_type_name(type_name::<Self>())
    }
}

/// Everything that `chain!` takes. `Marker` only keeps the blanket impls apart.
#[diagnostic::on_unimplemented(
    message = "this is not a junction",
    label = "not a junction",
    note = "a junction is an async function of up to 8 owned arguments, or a struct that implements `Junction`",
    note = "`when(…)`, `switch(…)` and `parallel()` need their branches after `=>`, and a wait takes a `Duration`, a `DateTime<Utc>` or a junction"
)]
pub trait Callable<Marker>: Send + Sync + 'static {
    type Arguments;
    type Returned: 'static;
    /// What becomes of its value: [`GoesOn`], [`MayEnd`], or the role of a workflow's form.
    type Role;
    /// [`Fleeting`], unless its value is stored.
    type Life;
    /// [`NoUndo`], or the signature of its undo.
    type Undo;

    fn name(&self) -> String;

    fn budget(&self) -> Budget {
        Budget::default()
    }

    /// Adds what else an adapter says to the junction's step.
    fn configure(&self, _step: &mut Step) {}
}

/// Calls a junction. This is apart from `Callable` so that a future which is not `Send` is reported as just that.
#[diagnostic::on_unimplemented(
    message = "this is not a junction",
    label = "not a junction",
    note = "a junction is an async function of up to 8 owned arguments, or a struct that implements `Junction`",
    note = "`when(…)`, `switch(…)` and `parallel()` need their branches after `=>`, and a wait takes a `Duration`, a `DateTime<Utc>` or a junction"
)]
pub trait Invoke<Marker>: Callable<Marker> {
    fn call(&self, arguments: Self::Arguments) -> impl Future<Output = Self::Returned> + Send;

    /// The type of the function or struct inside any adapters, by which a test names it.
    fn source() -> TypeId {
        TypeId::of::<Self>()
    }
}

/// Implements [`Invoke`] for an adapter that has its junction `J` in this field.
macro_rules! forward_calls {
    ($adapter:ident<J $(, $parameter:ident)*> => $($field:tt).+) => {
        impl<J, $($parameter,)* Marker> $crate::chain::junction::Invoke<AsAdapter<Marker>> for $adapter<J $(, $parameter)*>
        where
            J: $crate::chain::junction::Invoke<Marker>,
            Self: Callable<AsAdapter<Marker>, Arguments = J::Arguments, Returned = J::Returned>,
        {
            fn call(&self, arguments: J::Arguments) -> impl Future<Output = J::Returned> + Send {
                self.$($field).+.call(arguments)
            }

            fn source() -> std::any::TypeId {
                J::source()
            }
        }
    };
}
pub(crate) use forward_calls;

/// The roles that an adapter such as `checkpoint` can wrap.
pub trait Plain {}

impl Plain for GoesOn {}

impl Plain for MayEnd {}

/// Marks a step that has no undo.
#[derive(Clone, Copy, Debug)]
pub struct NoUndo;

/// The role of a junction whose value goes into memory.
pub struct GoesOn;

/// The role of a junction whose `Some` is the train's output.
pub struct MayEnd;

pub struct AsStruct;

#[diagnostic::do_not_recommend]
impl<J: Junction> Callable<AsStruct> for J {
    type Arguments = J::Input;
    type Returned = Result<J::Output, J::Error>;
    type Role = GoesOn;
    type Life = Fleeting;
    type Undo = NoUndo;

    fn name(&self) -> String {
        Junction::name(self)
    }
}

#[diagnostic::do_not_recommend]
impl<J: Junction> Invoke<AsStruct> for J {
    fn call(&self, arguments: J::Input) -> impl Future<Output = Self::Returned> + Send {
        self.run(arguments)
    }
}

pub struct AsFunction<Arguments, Fut>(PhantomData<fn(Arguments) -> Fut>);

/// The arguments of a junction, as a tuple.
#[diagnostic::on_unimplemented(
    message = "the input of a `Junction` must be a tuple of up to 8 arguments",
    note = "write a single argument as `({Self},)`"
)]
pub trait Pad {
    /// The same types padded to eight with `()`, because a macro cannot see a function's arity.
    type Eight;
}

#[diagnostic::on_unimplemented(
    message = "every argument of a junction must be `Clone`, and this one takes `{Self}`",
    label = "takes a value that is not `Clone`",
    note = "arguments are cloned from the train's memory; derive `Clone`, or pass the value in an `Arc`"
)]
pub trait Gather: Sized {
    fn gather(memory: &Memory, context: &Context) -> Option<Self>;
    fn types() -> Vec<TypeId>;
}

macro_rules! arity {
    ($($argument:ident)* | $($filler:ty)*) => {
        impl<$($argument),*> Pad for ($($argument,)*) {
            type Eight = ($($argument,)* $($filler,)*);
        }

        #[diagnostic::do_not_recommend]
        impl<$($argument: Clone + 'static),*> Gather for ($($argument,)*) {
            #[allow(unused_variables)]
            fn gather(memory: &Memory, context: &Context) -> Option<Self> {
                Some(($(memory.argument::<$argument>(context)?,)*))
            }

            fn types() -> Vec<TypeId> {
                vec![$(TypeId::of::<$argument>()),*]
            }
        }

        impl<Function, Fut, $($argument),*> Callable<AsFunction<($($argument,)*), Fut>> for Function
        where
            Function: Fn($($argument),*) -> Fut + Send + Sync + 'static,
            Fut: Future<Output: 'static>,
        {
            type Arguments = ($($argument,)*);
            type Returned = Fut::Output;
            type Role = GoesOn;
            type Life = Fleeting;
            type Undo = NoUndo;

            fn name(&self) -> String {
                let name = type_name::<Function>();
                if name.ends_with("{{closure}}") { CLOSURE.to_owned() } else { short_type_name(name) }
            }
        }

        impl<Function, Fut, $($argument),*> Invoke<AsFunction<($($argument,)*), Fut>> for Function
        where
            Function: Fn($($argument),*) -> Fut + Send + Sync + 'static,
            Fut: Future<Output: 'static> + Send,
        {
            #[allow(non_snake_case)]
            fn call(&self, ($($argument,)*): Self::Arguments) -> impl Future<Output = Fut::Output> + Send {
                self($($argument),*)
            }
        }
    };
}

arity!(| () () () () () () () ());
arity!(A | ()()()()()()());
arity!(A B | () () () () () ());
arity!(A B C | () () () () ());
arity!(A B C D | () () () ());
arity!(A B C D E | () () ());
arity!(A B C D E F | () ());
arity!(A B C D E F G | ());
arity!(A B C D E F G H |);
