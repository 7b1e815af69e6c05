//! Chains of junctions: how they are written and checked.

pub(crate) mod adapters;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod builder;
pub(crate) mod checkpoint;
pub(crate) mod clock;
pub(crate) mod codec;
pub(crate) mod context;
mod diagram;
mod fake;
pub(crate) mod gateway;
pub(crate) mod inheritance;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod junction;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod lists;
pub(crate) mod memory;
pub(crate) mod middleware;
pub(crate) mod outline;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod proof;
pub(crate) mod replacement;
pub(crate) mod route;
pub(crate) mod run_info;
pub(crate) mod scope;
pub(crate) mod service;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod shape;
pub(crate) mod signal;
pub(crate) mod step;
pub(crate) mod undo;
