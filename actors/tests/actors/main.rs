//! A started Trax, through its public API, on real databases.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bad_input;
mod cancellation;
mod database;
mod direct;
mod effects;
mod outages;
mod providers;
mod queue;
mod retries;
mod shutdown;
mod startup;
mod support;
mod workers;
