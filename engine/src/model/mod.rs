//! The small values that every other part uses: ids, principals, traces and the like.

pub(crate) mod address;
pub(crate) mod batch;
pub(crate) mod claim;
pub(crate) mod completed;
pub(crate) mod gave_up;
pub(crate) mod ids;
pub(crate) mod phase;
pub(crate) mod principal;
pub(crate) mod progress;
pub(crate) mod run_details;
pub(crate) mod text;
pub(crate) mod trace;
pub(crate) mod train_key;
pub(crate) mod transaction;
