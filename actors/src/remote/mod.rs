//! What a hub and its runners share: routes, transports and messages.

pub(crate) mod error;
pub(crate) mod runners;
pub(crate) mod submitter;
pub(crate) mod wire;
