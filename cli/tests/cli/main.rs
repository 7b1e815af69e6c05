//! The `trax` command as its users run it.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod commands;
mod generating;
mod projects;
mod round_trips;
mod support;
