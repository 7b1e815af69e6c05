//! When a manifest fires.

pub(crate) mod exclusion;
pub(crate) mod spec;
pub(crate) mod timetable;
mod words;
