//! Trains: the trait, the registry of those that a process knows, and a way to run one alone.

pub(crate) mod definition;
pub(crate) mod entry;
pub(crate) mod options;
pub(crate) mod registry;
mod rehearsal;
pub(crate) mod standalone;
