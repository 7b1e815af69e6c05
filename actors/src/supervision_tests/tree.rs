//! Finds the parts of a running Trax, and kills them.

use std::cell::RefCell;
use std::panic::resume_unwind;

use actix::WeakAddr;
use actix::prelude::*;
use tokio::task::AbortHandle;
use trax_engine::HealthReason;
use trax_testing::eventually;

use crate::cancellation_registry::CancellationRegistry;
use crate::event_bus::EventBus;
use crate::job_dispatcher::JobDispatcher;
use crate::manifest_manager::ManifestManager;
use crate::runtime::children::Parent;
use crate::runtime::health::ReportHealth;
use crate::supervisor::Supervisor;
use crate::train_run::TrainRun;
use crate::worker_pool::WorkerPool;
use crate::{TrainBus, Trax};

/// Makes an actor panic in a handler.
pub(super) struct Crash;

impl Message for Crash {
    type Result = ();
}

macro_rules! crash {
    ($($actor:ty),*) => {$(
        impl Handler<Crash> for $actor {
            type Result = ();

            fn handle(&mut self, _: Crash, _: &mut Context<Self>) {
                resume_unwind(Box::new("on request"));
            }
        }
    )*};
}

crash!(Supervisor, TrainBus, JobDispatcher, WorkerPool, TrainRun);
crash!(ManifestManager, CancellationRegistry, EventBus);

/// Runs a function on an actor's state, on the actors' thread.
struct Visit<A, T>(fn(&mut A) -> T);

impl<A, T: 'static> Message for Visit<A, T> {
    type Result = T;
}

macro_rules! visit {
    ($($actor:ty),*) => {$(
        impl<T: 'static> Handler<Visit<Self, T>> for $actor {
            type Result = MessageResult<Visit<Self, T>>;

            fn handle(&mut self, visit: Visit<Self, T>, _: &mut Context<Self>) -> Self::Result {
                MessageResult(visit.0(self))
            }
        }
    )*};
}

visit!(Supervisor, JobDispatcher);

thread_local! {
    /// Each Trax has a thread of its own for its actors.
    static RUNS: RefCell<Vec<WeakAddr<TrainRun>>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn note_run(ctx: &Context<TrainRun>) {
    RUNS.with_borrow_mut(|runs| runs.push(ctx.address().downgrade()));
}

pub(super) struct Tree(Addr<Supervisor>);

impl Tree {
    pub(super) fn of(trax: &Trax) -> Self {
        Self(trax.parts().supervisor.clone())
    }

    /// Every long-lived actor.
    pub(super) async fn actors(&self) -> [Recipient<Crash>; 7] {
        let dispatcher = self.child::<JobDispatcher>().await;
        let find_pool =
            Visit(|parent: &mut JobDispatcher| parent.children().address::<WorkerPool>());
        [
            self.child::<TrainBus>().await.recipient(),
            dispatcher.send(find_pool).await.unwrap().unwrap().recipient(),
            dispatcher.recipient(),
            self.child::<ManifestManager>().await.recipient(),
            self.child::<CancellationRegistry>().await.recipient(),
            self.child::<EventBus>().await.recipient(),
            self.0.clone().recipient(),
        ]
    }

    /// The actor of the run that began last.
    pub(super) async fn last_run(&self) -> Addr<TrainRun> {
        let last = Visit(|_| RUNS.with_borrow(|runs| runs.last()?.upgrade()));
        self.0.send(last).await.unwrap().unwrap()
    }

    /// The children of the supervisor and of the dispatcher that are running.
    pub(super) async fn running(&self) -> Vec<(String, AbortHandle)> {
        let own = self.0.send(Visit(|parent: &mut Supervisor| parent.children().running()));
        let dispatcher = self.child::<JobDispatcher>().await;
        let below =
            dispatcher.send(Visit(|parent: &mut JobDispatcher| parent.children().running()));
        [own.await.unwrap(), below.await.unwrap()].concat()
    }

    /// Drops a child's task wherever it is waiting, and waits until another has taken its place.
    pub(super) async fn kill(&self, name: &str) {
        let task = async || self.running().await.into_iter().find(|(child, _)| child == name);
        let (_, old) = eventually(name, task).await;
        old.abort();
        eventually(name, async || task().await.filter(|(_, new)| new.id() != old.id())).await;
    }

    pub(super) async fn troubles(&self) -> Vec<HealthReason> {
        self.0.send(ReportHealth).await.unwrap()
    }

    async fn child<A: Actor>(&self) -> Addr<A> {
        let find = Visit(|parent: &mut Supervisor| parent.children().address());
        self.0.send(find).await.unwrap().unwrap()
    }
}
