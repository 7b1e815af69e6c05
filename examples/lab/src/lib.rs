//! Trains that misbehave on request, for fault tests.

mod journal;
mod probe;
mod saga;

pub use journal::Journal;
pub use probe::{
    AdminProbe, KeyedProbe, LimitedProbe, OrderedProbe, PooledProbe, Probe, ProbeOutput,
    StagedProbe,
};
pub use saga::{Approval, SagaProbe, SagaProbeOutput};
use trax::TraxBuilder;

/// Registers the lab's trains and the journal that they write to.
pub fn trains(builder: TraxBuilder, journal: Journal) -> TraxBuilder {
    builder
        .service(journal)
        .train::<Probe>()
        .train::<AdminProbe>()
        .train::<LimitedProbe>()
        .train::<StagedProbe>()
        .train::<KeyedProbe>()
        .train::<OrderedProbe>()
        .train::<SagaProbe>()
        .train::<PooledProbe>()
        .workers(|workers| workers.pool("pooled", 1))
        .effects(|effects| effects.save_parameters())
}
