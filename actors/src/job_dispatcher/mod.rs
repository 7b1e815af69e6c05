//! Admits waiting jobs when their time has come and the limits have room, sends the remote ones
//! to their runners, and counts the jobs of batches.

mod forwarder;

use std::sync::Arc;
use std::time::Duration;

use actix::prelude::*;
use trax_engine::__internal::store::Wakeup;
use trax_engine::StoreError;

use self::forwarder::Forwarder;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;

/// Bounds the rounds when wake-ups stream in.
const MIN_PAUSE: Duration = Duration::from_millis(2);
/// For a due job that another dispatcher or a caller's transaction has locked.
const LOCKED_PAUSE: Duration = Duration::from_millis(25);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct JobDispatcher {
    shared: Arc<Shared>,
    forwarders: Vec<Arc<Forwarder>>,
}

impl Actor for JobDispatcher {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.next_round(ctx);
        for forwarder in &self.forwarders {
            ctx.spawn(Arc::clone(forwarder).run().into_actor(self));
        }
    }
}

impl Supervised for JobDispatcher {}

impl JobDispatcher {
    pub(crate) fn new(recorder: &Arc<OutcomeRecorder>) -> Self {
        let forwarders = recorder
            .shared
            .runners
            .iter()
            .map(|runner| Forwarder::new(Arc::clone(recorder), Arc::clone(runner)));
        Self { shared: Arc::clone(&recorder.shared), forwarders: forwarders.collect() }
    }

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

/// Admits what it can, then sleeps until the next job is due or something has changed.
async fn round(shared: Arc<Shared>) {
    let pause = dispatch(&shared).await.unwrap_or_else(|error| {
        tracing::debug!(%error, "cannot admit waiting jobs");
        Some(RETRY_PAUSE)
    });
    tokio::join!(shared.tuning.wait(Wakeup::Waiting, pause), tokio::time::sleep(MIN_PAUSE));
}

/// Due jobs pass first, so that they compete for the limits by priority.
async fn dispatch(shared: &Shared) -> Result<Option<Duration>, StoreError> {
    let Shared { store, wakeups, calls, .. } = shared;
    let _tracked = calls.token();
    let mut gates = store.gates().await?;
    if gates.has_batch_news {
        store.settle_batches().await?;
        gates = store.gates().await?;
    }
    if gates.next_due == Some(Duration::ZERO) {
        if store.pass_due().await? > 0 {
            wakeups.send(Wakeup::Ready);
            gates = store.gates().await?;
        } else {
            gates.next_due = Some(LOCKED_PAUSE);
        }
    }
    let mut pauses =
        vec![gates.next_due, gates.next_wake, gates.has_batch_news.then_some(Duration::ZERO)];
    if gates.needs_admission {
        let admission = store.admit_gated().await?;
        if admission.admitted > 0 {
            wakeups.send(Wakeup::Ready);
        }
        pauses.push(admission.again_in);
    }
    Ok(pauses.into_iter().flatten().min())
}
