//! What processes share besides jobs: their leases, the settings, and broadcast messages.

mod broadcasts;
pub(super) mod nodes;
mod queues;
mod settings;
