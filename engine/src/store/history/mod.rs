//! What runs leave behind: records, logs, dead letters and counts, and their deletion.

pub(super) mod batch_outputs;
pub(super) mod dashboard;
mod dead_letters;
pub(super) mod durations;
pub(super) mod executions;
mod health;
pub(super) mod jobs;
pub(super) mod journal;
pub(super) mod logs;
pub(super) mod results;
pub(super) mod retention;
pub(super) mod statistics;
mod tags;
pub(super) mod tallies;
