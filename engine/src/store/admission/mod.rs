//! Decides when a job may run: first its time must come, and then the limits must have room.

pub(super) mod parking;
pub(super) mod placement;
pub(super) mod rounds;
mod train_gates;
mod usage;
