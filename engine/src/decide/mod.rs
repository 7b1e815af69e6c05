//! The decisions that the actors carry out, as pure functions.

pub mod admission;
pub mod claims;
pub mod fan_out;
pub mod fate;
pub mod firing;
pub mod lookout;
pub mod silence;
pub mod turns;
