//! How a supervisor asks what is going wrong.

use std::time::Duration;

use actix::prelude::*;
use futures_util::future::join_all;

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

/// Adds what the actors report to an actor's own troubles. One that is waiting to restart does not answer in time.
pub(crate) fn gather(
    mut troubles: Vec<Trouble>,
    actors: &[Recipient<ReportHealth>],
    patience: Duration,
) -> ResponseFuture<Vec<Trouble>> {
    let answers = join_all(actors.iter().map(|actor| actor.send(ReportHealth).timeout(patience)));
    Box::pin(async move {
        troubles.extend(answers.await.into_iter().flatten().flatten());
        troubles
    })
}
