//! The small values that every other part uses: ids, principals, traces and the like.

pub(crate) mod batch;
pub(crate) mod claim;
pub(crate) mod completed;
pub(crate) mod ids;
pub(crate) mod principal;
pub(crate) mod progress;
pub(crate) mod text;
pub(crate) mod trace;
pub(crate) mod transaction;
