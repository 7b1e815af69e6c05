//! The threads of a Trax: one for the actors and the database, and a pool for user code.

use std::cell::RefCell;
use std::io;
use std::num::NonZero;
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio_util::task::TaskTracker;
use tracing::Dispatch;
use tracing::dispatcher::DefaultGuard;
use tracing::subscriber::NoSubscriber;

use super::child::Child;

/// Beyond this many workers the jobs are surely not of the kind that blocks.
const MAX_SPARE_THREADS: usize = 256;
const NUDGE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(crate) struct Runtimes {
    /// Runs the actors and owns the database's connections. It never runs user code, because a
    /// connection stalls when the runtime that opened it is blocked.
    pub(crate) engine: Handle,
    /// Runs junctions, hooks and providers.
    pub(crate) user: Handle,
}

/// The `tracing` subscriber of the code that starts Trax, for Trax's threads to use too.
#[derive(Clone)]
pub(crate) struct LogSubscriber(Dispatch);

impl LogSubscriber {
    pub(crate) fn current() -> Self {
        Self(tracing::dispatcher::get_default(Dispatch::clone))
    }

    /// With no subscriber yet, the thread stays open to a global one that is set later.
    pub(crate) fn install(&self) -> Option<DefaultGuard> {
        (!self.0.is::<NoSubscriber>()).then(|| tracing::dispatcher::set_default(&self.0))
    }

    pub(crate) fn has<Layer: 'static>(&self) -> bool {
        self.0.is::<Layer>()
    }
}

/// Has a thread for each worker beyond the cores, so that a job which blocks holds up no other.
pub(crate) fn user_runtime(workers: usize, subscriber: LogSubscriber) -> io::Result<Runtime> {
    thread_local! {
        static GUARD: RefCell<Option<DefaultGuard>> = const { RefCell::new(None) };
    }
    Builder::new_multi_thread()
        .worker_threads(cores() + workers.min(MAX_SPARE_THREADS))
        .thread_name("trax-run")
        .on_thread_start(move || GUARD.set(subscriber.install()))
        .on_thread_stop(|| GUARD.set(None))
        .enable_all()
        .build()
}

/// When the thread that tokio had watching its timers and sockets blocks, the others sleep on.
/// A task from outside wakes one of them to take over.
pub(crate) fn keep_awake(runtime: Handle, runs: TaskTracker) -> Child {
    Child::task("thread waker", async move || {
        loop {
            tokio::time::sleep(NUDGE_INTERVAL).await;
            if !runs.is_empty() {
                runtime.spawn(async {});
            }
        }
    })
}

/// Drops a value of the user's on the user's runtime, since its destructor may block or panic.
pub(crate) fn discard(user: &Handle, value: impl Send + 'static) {
    user.spawn(async move { drop(value) });
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}
