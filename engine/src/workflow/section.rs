//! Pieces of chain that several trains share.

use std::any::{Any, TypeId};
use std::fmt;
use std::future::ready;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::chain::builder::{Owner, Permits};
use crate::chain::checkpoint;
use crate::chain::codec::{self, CodecError};
use crate::chain::junction::{Callable, Invoke, NoUndo};
use crate::chain::lists::WithoutWait;
use crate::chain::memory::Memory;
use crate::chain::proof::{Barrier, End, Entry, Lasting};
use crate::chain::route::Route;
use crate::chain::shape::{Keep, Single, hand_on};
use crate::chain::step::{self, Form, Step};

/// A piece of chain with a memory of its own. What it takes and what it gives are both stored.
///
/// ```
/// # use {std::time::Duration, trax_engine::{workflow::*, *}};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Customer;
/// # async fn send_reminder(_: Customer) {}
/// struct Remind;
///
/// impl Section for Remind {
///     const NAME: &str = "remind";
///     type Input = (Customer,);
///     type Output = ();
///     type Waits = MayWait;
///
///     fn route() -> Route<Self> {
///         chain![sleep(Duration::from_secs(86_400)), checkpoint(send_reminder)]
///     }
/// }
/// # impl Train for Customer { const NAME: &str = "a"; type Output = (); fn route() -> Route<Self> {
/// chain![section(Remind), section(Remind).named("remindAgain")]
/// # } }
/// ```
pub trait Section: Sized + 'static {
    /// What the names of its steps start with, as in `remind/sleep`.
    const NAME: &'static str;

    /// A tuple of up to eight values, which it takes from the chain around it.
    type Input: Parts + Serialize + DeserializeOwned + Send + 'static;

    /// The one value that it gives to the chain around it.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// [`MayWait`] or [`NeverWaits`].
    type Waits: Waiting;

    /// Its steps, listed with [`chain!`](crate::chain!).
    fn route() -> Route<Self>;
}

/// Says that a [`Section`] may wait, so that only stored values cross it.
#[derive(Clone, Copy, Debug)]
pub struct MayWait;

/// Says that a [`Section`] has no wait.
#[derive(Clone, Copy, Debug)]
pub struct NeverWaits;

/// Runs the steps of a [`Section`] here.
pub fn section<S: Section>(_section: S) -> EnterSection<S> {
    EnterSection { name: S::NAME, section: PhantomData }
}

/// The step that [`section`] makes.
pub struct EnterSection<S> {
    name: &'static str,
    section: PhantomData<fn() -> S>,
}

impl<S> EnterSection<S> {
    /// Sets what the names of its steps start with. A section that a chain uses twice needs this.
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }
}

impl<S> fmt::Debug for EnterSection<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EnterSection").field(&self.name).finish()
    }
}

#[diagnostic::on_unimplemented(
    message = "a section's `Waits` is `MayWait` or `NeverWaits`, not `{Self}`"
)]
pub trait Waiting {
    /// Memory after the section, apart from its output.
    type After<List>;
}

impl Waiting for MayWait {
    type After<List> = Barrier<List>;
}

impl Waiting for NeverWaits {
    type After<List> = List;
}

impl<List> Permits<List> for MayWait {}

impl<List: WithoutWait> Permits<List> for NeverWaits {}

#[diagnostic::on_unimplemented(
    message = "the input of a `Section` must be a tuple of up to 8 values",
    note = "write a single value as `({Self},)`"
)]
pub trait Parts {
    type List;

    fn keep(self, memory: &mut Memory);
}

macro_rules! parts {
    () => {
        impl Parts for () {
            type List = End;

            fn keep(self, _: &mut Memory) {}
        }
    };
    ($first:ident $($rest:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<$first: Any + Send, $($rest: Any + Send),*> Parts for ($first, $($rest,)*) {
            type List = Entry<$first, Lasting, <($($rest,)*) as Parts>::List>;

            #[allow(non_snake_case)]
            fn keep(self, memory: &mut Memory) {
                let ($first, $($rest,)*) = self;
                memory.insert($first);
                ($($rest,)*).keep(memory);
            }
        }

        parts!($($rest)*);
    };
}

parts!(A B C D E F G H);

pub struct AsSection;

#[diagnostic::do_not_recommend]
impl<S: Section> Owner<AsSection> for S {
    type Output = S::Output;
    type List = Entry<(), Lasting, <S::Input as Parts>::List>;
    type Waits = S::Waits;
}

/// A section's input, in a type of its own so that it replaces no value of the user's.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Taken<Input>(Input);

pub struct Enters<S>(PhantomData<S>);

#[diagnostic::do_not_recommend]
impl<S: Section> Callable<AsSection> for EnterSection<S> {
    type Arguments = S::Input;
    type Returned = Taken<S::Input>;
    type Role = Enters<S>;
    type Life = Lasting;
    type Undo = NoUndo;

    fn name(&self) -> String {
        self.name.to_owned()
    }

    fn configure(&self, step: &mut Step) {
        let mut steps = S::route().chain.steps;
        prefix(&mut steps, self.name);
        step.gives = vec![TypeId::of::<S::Output>()];
        step.form = Form::Section(Box::new(step::Section {
            steps,
            enter: enter::<S>,
            leave: leave::<S>,
            restore: |json, memory| {
                codec::decode::<S::Output>(json).map(|output| memory.insert(output))
            },
        }));
    }
}

#[diagnostic::do_not_recommend]
impl<S: Section> Invoke<AsSection> for EnterSection<S> {
    fn call(&self, input: S::Input) -> impl Future<Output = Self::Returned> + Send {
        ready(Taken(input))
    }
}

fn prefix(steps: &mut [Step], section: &str) {
    for step in steps {
        step.name = format!("{section}/{}", step.name);
        step.branches_mut().into_iter().for_each(|inner| prefix(inner, section));
    }
}

fn enter<S: Section>(outer: &mut Memory) -> Memory {
    let mut memory = Memory::without_input(8);
    if let Some(Taken(input)) = outer.take::<Taken<S::Input>>() {
        input.keep(&mut memory);
    }
    memory
}

fn leave<S: Section>(mut memory: Memory, outer: &mut Memory) -> Result<String, CodecError> {
    let missing = || CodecError::invalid(".", "the section produced no output");
    let output = memory.take::<S::Output>().ok_or_else(missing)?;
    let json = checkpoint::write(&output);
    outer.insert(output);
    json
}

type AfterSection<S, List> =
    Entry<<S as Section>::Output, Lasting, <<S as Section>::Waits as Waiting>::After<List>>;

impl<S: Section, Value: Any + Send, Output, List>
    Single<(Enters<S>, Lasting, Value, Output, List)>
{
    pub fn keeper(&self) -> Keep<Value, AfterSection<S, List>> {
        Keep::new(hand_on, |_| {})
    }
}
