//! Stops a Trax without losing or charging any job.

use std::io;
use std::time::Duration;

use tokio::time::timeout;
use tokio_util::task::TaskTracker;
use trax_engine::__internal::store::Wakeup;

use super::shared::Shared;
use super::wiring::Crew;
use crate::cancellation_registry::StopAll;

/// How long each step after the shutdown timeout may take, in case the database is away.
const STEP_LIMIT: Duration = Duration::from_secs(5);

/// Returns how many runs it gave up on. The worker pool has already stopped claiming.
pub(crate) async fn wind_down(crew: &Crew) -> usize {
    let shared = &*crew.recorder.shared;
    if !drain(&shared.runs, shared.settings.workers.shutdown_timeout).await {
        crew.cancellations.do_send(StopAll);
        drain(&shared.runs, STEP_LIMIT).await;
    }
    shared.closed.cancel();
    drain(&shared.calls, STEP_LIMIT).await;
    if timeout(STEP_LIMIT, crew.recorder.events.close()).await.is_err() {
        tracing::warn!("some events were not broadcast before the shutdown");
    }
    let unfinished = shared.runs.len();
    if timeout(STEP_LIMIT, sign_off(shared, unfinished)).await.is_err() {
        tracing::warn!(
            "the database did not answer in time; this node's lease will run out instead"
        );
    }
    unfinished
}

async fn drain(tasks: &TaskTracker, limit: Duration) -> bool {
    tasks.close();
    timeout(limit, tasks.wait()).await.is_ok()
}

/// A run that could not be stopped keeps its lease to the end, so that it does not run elsewhere too.
async fn sign_off(shared: &Shared, unfinished: usize) {
    tokio::join!(shared.logs.flush(), shared.tallies.flush());
    if shared.settings.has_dispatcher() {
        // It may have been the only one to hear of a job, and will now not admit it.
        shared.wakeups.send(Wakeup::Waiting);
    }
    shared.wakeups.flush(&*shared.store).await;
    if unfinished == 0
        && let Err(error) = shared.store.end_node(shared.lease.node()).await
    {
        tracing::warn!(%error, "cannot sign off; this node's lease will run out instead");
    }
    shared.store.close().await;
}

/// Starts listening for SIGTERM and Ctrl-C at once, not when first polled.
#[cfg(unix)]
pub(crate) fn signal() -> io::Result<impl Future<Output = ()> + Send + use<>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(crate) fn signal() -> io::Result<impl Future<Output = ()> + Send + use<>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
