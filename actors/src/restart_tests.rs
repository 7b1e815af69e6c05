//! No user code can make a long-lived actor panic, so these tests reach inside to do it.

use std::time::Duration;

use actix::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use trax_engine::{Database, Error, ExecutionFilter, Route, Service, Train, TrainState, chain};
use trax_testing::eventually;

use crate::cancellation_registry::CancellationRegistry;
use crate::event_bus::EventBus;
use crate::job_dispatcher::JobDispatcher;
use crate::manifest_manager::ManifestManager;
use crate::worker_pool::WorkerPool;
use crate::{TrainBus, Trax};

struct Crash;

impl Message for Crash {
    type Result = ();
}

macro_rules! crash {
    ($($actor:ty),*) => {$(
        impl Handler<Crash> for $actor {
            type Result = ();

            fn handle(&mut self, _: Crash, _: &mut Context<Self>) {
                std::panic::resume_unwind(Box::new("on request"));
            }
        }
    )*};
}

crash!(TrainBus, WorkerPool, JobDispatcher, ManifestManager, CancellationRegistry, EventBus);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Gated;

async fn pass_gate(gate: Service<Semaphore>, context: trax_engine::Context) -> Result<(), Error> {
    context.cancellable(gate.acquire()).await.map(drop)
}

impl Train for Gated {
    const NAME: &str = "gated";
    type Output = ();

    fn route() -> Route<Self> {
        chain![pass_gate]
    }
}

#[tokio::test]
async fn every_actor_works_on_after_a_panic_and_running_jobs_are_kept() {
    let gate = std::sync::Arc::new(Semaphore::new(0));
    let builder = Trax::builder()
        .database(Database::in_memory())
        .shared_service(gate.clone())
        .train::<Gated>();
    let trax = builder
        .workers(|workers| workers.worker_count(2).visibility_timeout(Duration::from_secs(2)))
        .start()
        .await
        .unwrap();
    let until = async |state, expected| {
        let count =
            async || trax.count_executions(ExecutionFilter::new().state(state)).await.unwrap();
        eventually("executions", async || (count().await == expected).then_some(())).await;
    };
    let running = trax.queue_many([Gated, Gated]).await.unwrap();
    until(TrainState::InProgress, 2).await;

    let crew = &trax.0.crew;
    let actors: [Recipient<Crash>; 6] = [
        crew.bus.clone().recipient(),
        crew.pool.clone().unwrap().recipient(),
        crew.dispatcher.clone().unwrap().recipient(),
        crew.manager.clone().recipient(),
        crew.cancellations.clone().recipient(),
        crew.recorder.events.bus.clone().recipient(),
    ];
    for actor in actors {
        assert!(actor.send(Crash).await.is_err());
    }

    let mut events = trax.events();
    trax.cancel(running[0].id).await.unwrap();
    while events.recv().await.unwrap().unwrap().state != TrainState::Cancelled {}
    // A claim that the pool knows nothing of, which only the manager can bring back.
    trax.queue_many([Gated, Gated]).delay(Duration::from_millis(1)).await.unwrap();
    let stray = trax.call(async |recorder| {
        let claim = async || {
            let holder = recorder.shared.lease.ticket().holder;
            recorder.shared.store.claim(holder, &["gated".to_owned()], 1, false, None).await
        };
        while claim().await?.is_empty() {
            tokio::task::yield_now().await;
        }
        recorder.shared.lease.doubt();
        Ok(())
    });
    stray.await.unwrap();
    gate.add_permits(1);
    until(TrainState::Completed, 3).await;
}
