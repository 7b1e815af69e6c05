//! What runs leave behind: records, logs, dead letters and counts, and their deletion.

pub(super) mod batch_outputs;
pub(super) mod dashboard;
mod dead_letters;
pub(super) mod executions;
mod health;
pub(super) mod journal;
pub(super) mod results;
pub(super) mod retention;
mod tags;
pub(super) mod tallies;
