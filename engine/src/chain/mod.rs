//! Chains of junctions: how they are written, checked and driven.

pub(crate) mod adapters;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod builder;
pub(crate) mod checkpoint;
pub(crate) mod codec;
pub(crate) mod context;
pub(crate) mod gateway;
pub(crate) mod junction;
mod memory;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod proof;
pub(crate) mod route;
pub(crate) mod service;
#[allow(missing_docs, reason = "internal")]
pub(crate) mod shape;
pub(crate) mod step;
