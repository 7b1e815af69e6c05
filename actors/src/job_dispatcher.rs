//! Admits waiting jobs once their gates open.

use std::sync::Arc;
use std::time::Duration;

use actix::prelude::*;
use trax_engine::__internal::Signal;
use trax_engine::StoreError;

use crate::shared::Shared;

/// Bounds the rounds when wake-ups stream in, or when a due job is locked by another dispatcher.
const MIN_PAUSE: Duration = Duration::from_millis(5);

pub(crate) struct JobDispatcher {
    pub(crate) shared: Arc<Shared>,
}

impl Actor for JobDispatcher {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.next_round(ctx);
    }
}

impl Supervised for JobDispatcher {}

impl JobDispatcher {
    fn next_round(&mut self, ctx: &mut Context<Self>) {
        if !self.shared.closing.is_cancelled() {
            ctx.spawn(
                round(Arc::clone(&self.shared))
                    .into_actor(self)
                    .map(|(), actor, ctx| actor.next_round(ctx)),
            );
        }
    }
}

/// Admits what is due, then sleeps until the next job is, or a new one may be.
async fn round(shared: Arc<Shared>) {
    let poll = shared.settings.workers.polling_interval;
    let next_due = admit(&shared).await.unwrap_or_else(|error| {
        tracing::debug!(%error, "cannot admit waiting jobs");
        None
    });
    let pause = next_due.map_or(poll, |due| due.min(poll));
    tokio::join!(shared.signals.wait(Signal::Waiting, pause), tokio::time::sleep(MIN_PAUSE));
}

async fn admit(shared: &Shared) -> Result<Option<Duration>, StoreError> {
    loop {
        let next_due = shared.store.next_due().await?;
        if next_due != Some(Duration::ZERO) || shared.store.admit_due().await? == 0 {
            return Ok(next_due);
        }
        shared.signals.send(Signal::Ready);
    }
}
