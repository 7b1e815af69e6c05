//! What processes share besides jobs: their leases, the settings, and broadcast messages.

pub(super) mod broadcasts;
mod diagnosis;
pub(super) mod nodes;
mod pools;
mod queues;
mod settings;
