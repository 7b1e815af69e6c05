//! What the actors are built from. Nothing here knows about jobs.

pub(crate) mod batcher;
pub(crate) mod byte_budget;
pub(crate) mod child;
pub(crate) mod children;
mod deaths;
pub(crate) mod health;
pub(crate) mod persist;
pub(crate) mod rounds;
pub(crate) mod shutdown;
pub(crate) mod threads;
