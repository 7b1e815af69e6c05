//! Manifests as users declare them, and the checks on that.

pub(crate) mod blueprint;
pub(crate) mod declare;
pub(crate) mod graph;
pub(crate) mod options;
pub(crate) mod retention;
