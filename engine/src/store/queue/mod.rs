//! Unfinished jobs: how they are queued, claimed, given back and finished.

mod batches;
mod by_train;
pub(super) mod cancellation;
pub(super) mod claims;
pub(super) mod finish;
mod hastening;
pub(super) mod held;
mod intake;
pub(super) mod offers;
pub(super) mod pages;
pub(super) mod patrol;
mod recovery;
pub(super) mod returns;
pub(super) mod story;
pub(super) mod unchecked;
mod unique;
mod unique_upkeep;
