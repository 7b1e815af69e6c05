//! Chains without a database, and the conformance suite that every store passes.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod chains;
mod model;
mod schedules;
mod store;
mod workflows;
