//! The `chain!` macro.

/// Lists a train's junctions, in [`Train::route`](crate::Train::route).
///
/// Each argument of a junction is cloned from the train's memory by its type, or is a
/// [`Service`](crate::Service) or the [`Context`](crate::Context). Memory starts with the input.
/// What a junction returns goes into it, replacing any earlier value of that type; the parts of a
/// tuple go in one by one. The first `Err` ends the chain. At the end the train's output is taken
/// from memory.
///
/// An argument that nothing produces is a compile error, and so is a missing output.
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
    ($($junction:expr),* $(,)?) => {{
        let chain = $crate::__macro::Builder::<Self, <Self as $crate::Train>::Output, _>::start();
        $(
            let link = $crate::__macro::link($junction);
            let (a, b, c, d, e, f, g, h) = chain.searches(&link);
            link.found((a.find(), b.find(), c.find(), d.find(), e.find(), f.find(), g.find(), h.find()));
            let unwrap = link.returned().unwrapper();
            let describe = unwrap.value().describer();
            let keep = chain.value_of(&link, &unwrap).keeper();
            let chain = chain.then(link, unwrap, describe, keep);
        )*
        let output = chain.output().find();
        chain.finish(output)
    }};
}
