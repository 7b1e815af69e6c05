//! Junctions made from something else.

use std::any::type_name;
use std::marker::PhantomData;

use super::junction::{Callable, GoesOn, Invoke, MayEnd, NoUndo, Plain, forward_calls};
use super::proof::Fleeting;
use super::step::{Budget, Step};
use crate::model::text::short_type_name;

/// Puts a part of a value into the train's memory, so that later junctions can take just that.
///
/// ```
/// # use trax_engine::*;
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
/// # struct PlaceOrder { customer: String }
/// # async fn check_credit(_: String) {}
/// # impl Train for PlaceOrder { const NAME: &str = "a"; type Output = (); fn route() -> Route<Self> {
/// chain![extract(|order: PlaceOrder| order.customer), check_credit]
/// # } }
/// ```
pub fn extract<Whole, Part, F: Fn(Whole) -> Part>(part: F) -> Extract<F> {
    Extract(part)
}

/// Lets a junction end the chain early. `Some(output)` becomes the train's output and no later
/// junction runs; `None` goes on; an error fails the run as usual.
///
/// ```
/// # use trax_engine::*;
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
/// # struct Quote;
/// # async fn cached_quote() -> Option<u32> { None }
/// # async fn compute_quote() -> u32 { 1 }
/// # impl Train for Quote { const NAME: &str = "a"; type Output = u32; fn route() -> Route<Self> {
/// chain![short_circuit(cached_quote), compute_quote]
/// # } }
/// ```
pub fn short_circuit<J>(junction: J) -> ShortCircuit<J> {
    ShortCircuit(junction)
}

/// The junction that [`extract`] makes.
#[derive(Clone, Copy, Debug)]
pub struct Extract<F>(F);

/// The junction that [`short_circuit`] makes.
#[derive(Clone, Copy, Debug)]
pub struct ShortCircuit<J>(J);

pub struct AsAdapter<Inner>(PhantomData<Inner>);

#[diagnostic::do_not_recommend]
impl<F, Whole, Part> Callable<AsAdapter<fn(Whole) -> Part>> for Extract<F>
where
    F: Fn(Whole) -> Part + Send + Sync + 'static,
    Part: 'static,
{
    type Arguments = (Whole,);
    type Returned = Part;
    type Role = GoesOn;
    type Life = Fleeting;
    type Undo = NoUndo;

    fn name(&self) -> String {
        format!("extract {}", short_type_name(type_name::<Part>()))
    }
}

#[diagnostic::do_not_recommend]
impl<F, Whole, Part> Invoke<AsAdapter<fn(Whole) -> Part>> for Extract<F>
where
    F: Fn(Whole) -> Part + Send + Sync + 'static,
    Part: Send + 'static,
{
    fn call(&self, (whole,): (Whole,)) -> impl Future<Output = Part> + Send {
        std::future::ready((self.0)(whole))
    }
}

#[diagnostic::do_not_recommend]
impl<J: Callable<Marker, Role: Plain>, Marker> Callable<AsAdapter<Marker>> for ShortCircuit<J> {
    type Arguments = J::Arguments;
    type Returned = J::Returned;
    type Role = MayEnd;
    type Life = J::Life;
    type Undo = J::Undo;

    fn name(&self) -> String {
        self.0.name()
    }

    fn budget(&self) -> Budget {
        self.0.budget()
    }

    fn configure(&self, step: &mut Step) {
        self.0.configure(step);
    }
}

forward_calls!(ShortCircuit<J> => 0);
