//! Faults that take real processes: kills, freezes, signals and aborts.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod chaos;
mod faults;
mod fleet;
mod flow;
mod memory;
mod saga;
