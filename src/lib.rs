#![doc = include_str!("../docs/crate.md")]

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use trax_actors::*;
pub use trax_engine::*;

/// What most programs use: `use trax::prelude::*;`.
pub mod prelude {
    #[cfg(any(feature = "postgres", feature = "sqlite"))]
    pub use trax_actors::{Trax, TraxBuilder};
    pub use trax_engine::{
        Context, Route, Service, Train, TrainOptions, chain, extract, permanent, short_circuit,
    };
}
