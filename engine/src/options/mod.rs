//! The parts of a train's options: its retries, its limits, and how it shows in the API.

pub(crate) mod exposure;
pub(crate) mod limits;
pub(crate) mod retry;
