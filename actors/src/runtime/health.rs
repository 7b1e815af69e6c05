//! How a supervisor asks what is going wrong.

use actix::prelude::*;

/// Something that keeps Trax from part of its work.
#[derive(Clone, Debug)]
pub(crate) struct Trouble {
    /// The actor, writer or duty.
    pub(crate) part: String,
    pub(crate) reason: String,
}

/// Asks an actor for the troubles of all that it supervises.
pub(crate) struct ReportHealth;

impl Message for ReportHealth {
    type Result = Vec<Trouble>;
}
