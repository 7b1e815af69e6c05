//! A file for each section of the dashboard.

pub(super) mod batches;
mod causes;
mod chain;
pub(super) mod dead_letters;
pub(super) mod execution;
pub(super) mod executions;
pub(super) mod groups;
mod job_rows;
pub(super) mod jobs;
pub(super) mod logs;
pub(super) mod manifests;
pub(super) mod nodes;
pub(super) mod overview;
mod path;
mod runs;
pub(super) mod search;
pub(super) mod settings;
mod signals;
mod timeline;
pub(super) mod trains;
