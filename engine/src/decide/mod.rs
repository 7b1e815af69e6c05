//! The decisions that the actors carry out, as pure functions.

pub mod claims;
pub mod fate;
