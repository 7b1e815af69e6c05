//! Decides when a job may run: first its time must come, and then the limits must have room.

mod lanes;
pub(super) mod parking;
pub(super) mod placement;
pub(super) mod promotion;
pub(super) mod regating;
mod reviews;
pub(super) mod rounds;
mod shared_limits;
pub(super) mod timers;
mod tokens;
mod train_gates;
mod train_limits;
mod turns;
mod usage;
