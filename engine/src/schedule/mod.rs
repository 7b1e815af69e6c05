//! When a manifest fires.

mod cron;
pub(crate) mod exclusion;
pub(crate) mod parts;
pub(crate) mod spec;
pub(crate) mod timetable;
mod words;
