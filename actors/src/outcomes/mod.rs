//! Records what became of each claimed job, and tells whoever needs to know.

pub(crate) mod fenced_writes;
pub(crate) mod guard;
pub(crate) mod locked_rows;
pub(crate) mod metrics;
pub(crate) mod recorder;
mod sql_effects;
pub(crate) mod step_writer;
pub(crate) mod tallies;
pub(crate) mod watchers;
pub(crate) mod write_clock;
pub(crate) mod writer;
