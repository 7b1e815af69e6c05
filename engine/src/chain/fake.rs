//! Erases the types of a test's stand-in for a junction.

use std::sync::Arc;

use super::junction::{Gather, Invoke};
use super::replacement::{Replacement, StandIn};

impl Replacement {
    /// Has `fake` called wherever a chain has `real`.
    pub fn new<Real, Fake, RealMarker, FakeMarker>(real: &Real, fake: Fake) -> Self
    where
        Real: Invoke<RealMarker>,
        Fake: Invoke<FakeMarker, Arguments: Gather + Send + 'static, Returned = Real::Returned>,
    {
        let fake = Arc::new(fake);
        let stand_in: StandIn<Real::Returned> = Arc::new(move |memory, context| {
            let (fake, arguments) = (Arc::clone(&fake), Gather::gather(memory, context)?);
            Some(Box::pin(async move { fake.call(arguments).await }))
        });
        Self {
            source: Real::source(),
            name: real.name(),
            arguments: Fake::Arguments::types(),
            stand_in: Arc::new(stand_in),
        }
    }
}
