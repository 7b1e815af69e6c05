//! Manifests and their groups: how they are declared, fired, steered and retired.

pub(super) mod declaration;
mod dependencies;
pub(super) mod editing;
mod firing;
mod groups;
mod jobs;
mod listing;
mod pruning;
pub(super) mod retirement;
mod revision;
pub(super) mod steering;
