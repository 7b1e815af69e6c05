//! The thread that owns the actix `System`, from start-up to shutdown.

use std::{io, thread};

use actix::System;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{oneshot, watch};
use trax_engine::{Error, LogLayer};

use super::plan::Plan;
use super::running::Running;
use super::wiring::start_tree;
use crate::runtime::threads::{LogSubscriber, Runtimes, user_runtime};

type Started = oneshot::Sender<Result<Running, Error>>;

pub(crate) async fn start(plan: Plan) -> Result<Running, Error> {
    let subscriber = LogSubscriber::current();
    if plan.effects.stored_log_level().is_some() && !subscriber.has::<LogLayer>() {
        tracing::warn!(
            "`store_logs` stores nothing unless the tracing subscriber includes `trax::LogLayer`"
        );
    }
    let (started, running) = oneshot::channel();
    let thread = thread::Builder::new().name("trax".to_owned());
    thread.spawn(move || live(plan, &subscriber, started)).map_err(Error::Runtime)?;
    running.await.map_err(|_| Error::Stopped)?
}

/// A send to `started` fails if the caller has gone, which drops `Running` and so shuts down.
fn live(plan: Plan, subscriber: &LogSubscriber, started: Started) {
    let _subscriber = subscriber.install();
    let (engine, user) = match build_runtimes(&plan, subscriber) {
        Ok(runtimes) => runtimes,
        Err(error) => return drop(started.send(Err(Error::Runtime(error)))),
    };
    let runtimes = Runtimes { engine: engine.handle().clone(), user: user.handle().clone() };
    let system = System::with_tokio_rt(|| engine);
    let (parts, wind_down) = match system.block_on(start_tree(plan, runtimes.clone())) {
        Ok(tree) => tree,
        Err(error) => return drop(started.send(Err(error))),
    };
    let (stopped, left_behind) = watch::channel(None);
    let _closing = parts.shutdown.closing.clone().drop_guard();
    drop(started.send(Ok(Running { parts, left_behind, _closing })));

    let unfinished = system.block_on(wind_down.run());
    // sqlx's destructors spawn, and panic outside a runtime.
    let _context = runtimes.engine.enter();
    drop(wind_down);
    // Not waited for, since a thread that user code has blocked may never return.
    user.shutdown_background();
    drop(system);
    stopped.send_replace(Some(unfinished));
}

fn build_runtimes(plan: &Plan, subscriber: &LogSubscriber) -> io::Result<(Runtime, Runtime)> {
    let engine = Builder::new_current_thread().enable_all().build()?;
    Ok((engine, user_runtime(plan.spare_threads(), subscriber.clone())?))
}
