//! The `chain!` macro.

/// Lists a train's junctions, in [`Train::route`](crate::Train::route).
///
/// Each argument of a junction is cloned from the train's memory by its type, or is a
/// [`Service`](crate::Service) or the [`Context`](crate::Context). Memory starts with the input.
/// What a junction returns goes into it, replacing any earlier value of that type; the parts of a
/// tuple go in one by one. The first `Err` ends the chain. At the end the train's output is taken
/// from memory.
///
/// An argument that nothing produces is a compile error, and so is a missing output. A chain can also wait, undo,
/// branch and fan out: see [`workflow`](crate::workflow).
///
/// ```
/// # use trax_engine::{Route, Train, chain};
/// # #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)] struct Order;
/// # #[derive(Clone)] struct Payment;
/// async fn charge(order: Order) -> Payment { Payment }
/// async fn ship(order: Order, paid: Payment) -> String { "shipped".into() }
///
/// impl Train for Order {
/// #   const NAME: &str = "order";
///     type Output = String;
///
///     fn route() -> Route<Self> {
///         chain![charge, ship]
///     }
/// }
/// ```
#[macro_export]
macro_rules! chain {
    ($($step:expr $(=> $branches:tt)?),* $(,)?) => {{
        let chain = $crate::__macro::start::<Self, _>();
        $(let chain = $crate::__step!(chain, $step $(=> $branches)?);)*
        let output = chain.output().find();
        chain.finish(output)
    }};
}

/// Adds one step of a [`chain!`] to its builder.
#[doc(hidden)]
#[macro_export]
macro_rules! __step {
    ($chain:ident, $junction:expr) => {{
        let link = $crate::__macro::link($junction);
        let (a, b, c, d, e, f, g, h) = $chain.searches(&link);
        link.found((a.find(), b.find(), c.find(), d.find(), e.find(), f.find(), g.find(), h.find()));
        let unwrap = link.returned().unwrapper();
        let describe = unwrap.value().describer();
        let keep = $chain.value_of(&link, &unwrap).keeper();
        let undo = $chain.undo_of(&link, &unwrap);
        let (a, b, c, d, e, f, g, h) = undo.all();
        undo.found((a.find(), b.find(), c.find(), d.find(), e.find(), f.find(), g.find(), h.find()));
        $chain.then(link, unwrap, describe, keep)
    }};
    ($chain:ident, $parallel:expr => [$([$($branch:tt)*]),+ $(,)?]) => {{
        let branches = $crate::__step!($chain, $crate::workflow::Parallel::__head($parallel)).parallel();
        $(
            let branch = $crate::__step!(@all branches.branch(); $($branch)*);
            let branches = branches.with(branch);
        )+
        branches.join()
    }};
    ($chain:ident, $when:expr => [$($arm:tt)*]) => {{
        let choice = $crate::__step!($chain, $crate::workflow::When::__head($when)).choice();
        let arm = $crate::__step!(@all choice.arm(); $($arm)*);
        choice.with("yes", |condition| condition.0, arm).or_nothing()
    }};
    ($chain:ident, $switch:expr => { $($pattern:pat => [$($arm:tt)*]),+ $(,)? }) => {{
        let choice = $crate::__step!($chain, $crate::workflow::Switch::__head($switch)).choice();
        choice.is_exhaustive(|value| match *value { $($pattern => ()),+ });
        let common = $crate::__macro::Everything;
        $(
            let arm = $crate::__step!(@all choice.arm(); $($arm)*);
            let common = $crate::__step!(@sieve common.against(arm.list()); 1 2 4 8 16);
            #[allow(unreachable_patterns, clippy::redundant_pattern_matching)]
            let choice = choice.with(stringify!($pattern), |value| matches!(*value, $pattern), arm);
        )+
        choice.close(common)
    }};
    (@all $start:expr; $($step:expr $(=> $branches:tt)?),* $(,)?) => {{
        let chain = $start;
        $(let chain = $crate::__step!(chain, $step $(=> $branches)?);)*
        chain
    }};
    // Each token doubles the number of steps.
    (@sieve $sieve:expr;) => {{
        let sieve = $sieve;
        sieve.step(sieve.search().find())
    }};
    (@sieve $sieve:expr; $first:tt $($rest:tt)*) => {{
        let sieve = $crate::__step!(@sieve $sieve; $($rest)*);
        $crate::__step!(@sieve sieve; $($rest)*)
    }};
}
