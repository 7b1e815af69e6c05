//! The train that the benchmarks run.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;

/// 50 bytes as JSON.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Noop {
    payload: String,
}

pub(crate) fn noop(number: u32) -> Noop {
    Noop { payload: format!("{number:036}") }
}

async fn do_nothing(_: Noop) {}

impl Train for Noop {
    const NAME: &str = "noop";
    type Output = ();

    fn route() -> Route<Self> {
        chain![do_nothing]
    }
}
