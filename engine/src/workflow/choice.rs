//! Branches of which at most one is taken.

use std::marker::PhantomData;

use crate::chain::adapters::AsAdapter;
use crate::chain::builder::Builder;
use crate::chain::checkpoint::{Checkpoint, checkpoint};
use crate::chain::junction::{Callable, GoesOn, NoUndo, forward_calls};
use crate::chain::lists::{Arms, Sieve, WithoutWait};
use crate::chain::memory::Memory;
use crate::chain::proof::{Entry, Fork, Lasting};
use crate::chain::shape::{Keep, Single, hand_on};
use crate::chain::step::{Arm, Budget, Form, Step};

/// `when(condition) => [steps]` takes the steps only if the junction returns `true`. The choice is stored.
///
/// What the steps return replaces earlier values of its types. A type that only they produce is not there afterwards.
pub fn when<J>(condition: J) -> When<J> {
    When(checkpoint(condition))
}

/// `switch(junction) => { pattern => [steps], … }` takes the first arm that matches the junction's value, which is
/// stored. The patterns must cover every value, and bind nothing: the arms can take the value like any other.
///
/// A type that every arm produces is there afterwards.
pub fn switch<J>(junction: J) -> Switch<J> {
    Switch(checkpoint(junction))
}

/// The step that [`when`] makes.
#[derive(Clone, Copy, Debug)]
pub struct When<J>(Checkpoint<J>);

/// The step that [`switch`] makes.
#[derive(Clone, Copy, Debug)]
pub struct Switch<J>(Checkpoint<J>);

impl<J> When<J> {
    /// Sets the name that the choice is stored under, which by default is the junction's.
    pub fn named(self, name: &'static str) -> Self {
        Self(self.0.named(name))
    }

    #[doc(hidden)]
    pub fn __head(self) -> Head<J, Decides> {
        Head(self.0, PhantomData)
    }
}

impl<J> Switch<J> {
    /// Sets the name that the choice is stored under, which by default is the junction's.
    pub fn named(self, name: &'static str) -> Self {
        Self(self.0.named(name))
    }

    #[doc(hidden)]
    pub fn __head(self) -> Head<J, GoesOn> {
        Head(self.0, PhantomData)
    }
}

/// The junction that makes a choice.
pub struct Head<J, Role>(Checkpoint<J>, PhantomData<fn() -> Role>);

#[diagnostic::do_not_recommend]
impl<J, Role: 'static, Marker> Callable<AsAdapter<Marker>> for Head<J, Role>
where
    J: Callable<Marker, Role = GoesOn, Undo = NoUndo>,
{
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = Role;
    type Life = Lasting;
    type Undo = NoUndo;

    fn name(&self) -> String {
        self.0.name()
    }

    fn budget(&self) -> Budget {
        self.0.budget()
    }
}

forward_calls!(Head<J, Role> => 0.junction);

pub struct Decides;

/// The value of a `when`, in a type of its own so that it replaces no `bool` of the user's.
pub struct Condition(pub bool);

#[diagnostic::on_unimplemented(
    message = "the junction of a `when` must return `bool`, not `{Self}`",
    note = "to choose by another type, use `switch`"
)]
pub trait IsBool {
    fn into_bool(self) -> bool;
}

#[diagnostic::do_not_recommend]
impl IsBool for bool {
    fn into_bool(self) -> bool {
        self
    }
}

impl<Value, Output, List> Single<(Decides, Lasting, Value, Output, List)> {
    pub fn keeper(&self) -> Keep<Value, Entry<Condition, Lasting, List>>
    where
        Value: IsBool,
    {
        Keep::new(|value, memory| hand_on(Condition(value.into_bool()), memory), |_| {})
    }
}

/// A chain whose last step is a choice by `Value`, with the arms so far.
pub struct Choice<T, Output, Value, Before, Lists> {
    steps: Vec<Step>,
    arms: Vec<Arm>,
    types: PhantomData<(T, Output, Value, Before, Lists)>,
}

impl<T, Output, Value, Rest> Builder<T, Output, Entry<Value, Lasting, Rest>> {
    pub fn choice(self) -> Choice<T, Output, Value, Entry<Value, Lasting, Rest>, ()> {
        Choice { steps: self.steps, arms: Vec::new(), types: PhantomData }
    }
}

impl<T, Output, Value: 'static, Before, Lists> Choice<T, Output, Value, Before, Lists> {
    /// The compiler checks the `match` in the function.
    pub fn is_exhaustive(&self, _: fn(&Value)) {}

    pub fn arm(&self) -> Builder<T, Output, Fork<Before>> {
        Builder::of(Vec::new())
    }

    pub fn with<List>(
        mut self,
        label: &'static str,
        matches: fn(&Value) -> bool,
        arm: Builder<T, Output, List>,
    ) -> Choice<T, Output, Value, Before, (List, Lists)> {
        let is_chosen = Box::new(move |memory: &Memory| memory.get().is_some_and(matches));
        self.arms.push(Arm { label, is_chosen, steps: arm.steps });
        Choice { steps: self.steps, arms: self.arms, types: PhantomData }
    }
}

impl<T, Output, Value, Before, Lists: Arms> Choice<T, Output, Value, Before, Lists> {
    pub fn or_nothing(self) -> Builder<T, Output, Lists::Shadows<Lists::Waits<Before>>> {
        self.into_builder()
    }

    /// What the arms have in common counts as stored. Where it is not, a shadow in front of it says so.
    #[allow(clippy::type_complexity)]
    pub fn close<Left, Other, Common: WithoutWait>(
        self,
        _: Sieve<Left, Other, Common>,
    ) -> Builder<T, Output, Lists::Shadows<Common::Onto<Lists::Waits<Before>>>> {
        self.into_builder()
    }

    fn into_builder<List>(mut self) -> Builder<T, Output, List> {
        if let Some(head) = self.steps.last_mut() {
            head.form = Form::Choice(self.arms);
        }
        Builder::of(self.steps)
    }
}
