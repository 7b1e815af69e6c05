//! A train's options: its retries, its limits, and how it shows in the API.

#[allow(missing_docs, reason = "internal")]
pub(crate) mod exposure;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod limits;
pub(crate) mod retry;
pub(crate) mod train;
