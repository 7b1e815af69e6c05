//! Unfinished jobs: how they are queued, claimed, given back and finished.

mod batches;
mod cancellation;
pub(super) mod claims;
pub(super) mod finish;
mod intake;
pub(super) mod offers;
mod unique;
