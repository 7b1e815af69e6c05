//! The front door: every run and every job comes in here.

mod acceptance;
pub(crate) mod checker;
pub(crate) mod direct;
pub(crate) mod enqueue;
pub(crate) mod gateway;
pub(crate) mod job_writer;
pub(crate) mod key_turns;
pub(crate) mod limits;
pub(crate) mod messages;
pub(crate) mod remote_run;
mod reply;
mod vetting;
pub(crate) mod waiters;

use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use actix::prelude::*;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use trax_engine::__internal::job::{NewJob, Submission};
use trax_engine::__internal::request::{AnyValue, Receipt, Requests};
use trax_engine::workflow::Sent;
use trax_engine::{Completed, Error, Job};

use self::direct::{DirectRun, DirectRuns};
use self::enqueue::{Activate, Enqueuer, SendSignal};
use self::limits::{DirectRunLimits, PlaceRequest, Places};
use self::reply::Reply;
use crate::runtime::byte_budget::ByteBudget;
use crate::runtime::shutdown::Shutdown;

/// A mailbox has no limit, so this bounds what senders who do not wait can pile up.
const MAX_REQUESTS: usize = 100_000;
const MAX_INPUT_BYTES: u32 = 1 << 30;

/// The actor that takes [`Run`](crate::Run) and [`Queue`](crate::Queue) messages. Get its address
/// from [`Trax::bus`](crate::Trax::bus).
pub struct TrainBus {
    enqueuer: Arc<Enqueuer>,
    direct_runs: Rc<DirectRuns>,
    requests: Requests,
    user: Handle,
    shutdown: Shutdown,
    /// The places of direct runs. Each is held by its run, so the counts are right after a restart too.
    limits: Rc<DirectRunLimits>,
    /// One permit for each request in flight.
    room: Arc<Semaphore>,
    inputs: ByteBudget,
}

impl Actor for TrainBus {
    type Context = Context<Self>;
}

impl Supervised for TrainBus {}

impl TrainBus {
    pub(crate) fn new(
        enqueuer: Arc<Enqueuer>,
        direct_runs: DirectRuns,
        limits: DirectRunLimits,
        requests: Requests,
        user: Handle,
        shutdown: Shutdown,
    ) -> Self {
        let (direct_runs, limits) = (Rc::new(direct_runs), Rc::new(limits));
        let room = Arc::new(Semaphore::new(MAX_REQUESTS));
        Self {
            enqueuer,
            direct_runs,
            requests,
            user,
            shutdown,
            limits,
            room,
            inputs: ByteBudget::new(MAX_INPUT_BYTES),
        }
    }

    fn take_place(&self) -> Result<OwnedSemaphorePermit, Error> {
        if self.shutdown.closed.is_cancelled() {
            return Err(Error::Stopped);
        }
        let full = |_| Error::limit_reached("requests in flight in one process", MAX_REQUESTS);
        Arc::clone(&self.room).try_acquire_owned().map_err(full)
    }
}

impl fmt::Debug for TrainBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrainBus").finish_non_exhaustive()
    }
}

impl Message for DirectRun {
    type Result = Result<Completed<AnyValue>, Error>;
}

impl Handler<DirectRun> for TrainBus {
    type Result = Reply<Completed<AnyValue>>;

    /// A caller that gives up while the run waits for its places withdraws it. After that the run goes on.
    fn handle(&mut self, run: DirectRun, _: &mut Context<Self>) -> Self::Result {
        let (runs, limits, place) =
            (Rc::clone(&self.direct_runs), Rc::clone(&self.limits), self.take_place());
        Reply::while_awaited(async move {
            let place = place?;
            // A run that is cancelled while it waits goes ahead without places, only to be recorded as cancelled.
            let mut places = limits.admit(&run.request).await?.unwrap_or_default();
            places.push(place);
            runs.run(run, places).await
        })
    }
}

/// A run that goes to a runner asks only for its places.
impl Message for PlaceRequest {
    type Result = Result<Option<Places>, Error>;
}

impl Handler<PlaceRequest> for TrainBus {
    type Result = Reply<Option<Places>>;

    fn handle(&mut self, run: PlaceRequest, _: &mut Context<Self>) -> Self::Result {
        let (limits, place) = (Rc::clone(&self.limits), self.take_place());
        Reply::while_awaited(async move {
            let place = place?;
            Ok(limits.admit(&run).await?.map(|places| places.into_iter().chain([place]).collect()))
        })
    }
}

/// Checked jobs, to be stored all or none.
struct Enqueue(Submission);

impl Message for Enqueue {
    type Result = Result<Receipt, Error>;
}

impl Handler<Enqueue> for TrainBus {
    type Result = ResponseFuture<Result<Receipt, Error>>;

    fn handle(&mut self, Enqueue(jobs): Enqueue, _: &mut Context<Self>) -> Self::Result {
        let (enqueuer, place) = (Arc::clone(&self.enqueuer), self.take_place());
        let bytes = self.inputs.try_take(jobs.jobs.iter().map(NewJob::size).sum()).ok_or_else(full);
        Box::pin(self.shutdown.calls.track_future(async move {
            let _held = (place?, bytes?);
            enqueuer.enqueue(jobs).await
        }))
    }
}

impl Message for SendSignal {
    type Result = Result<Sent, Error>;
}

impl Handler<SendSignal> for TrainBus {
    type Result = ResponseFuture<Result<Sent, Error>>;

    fn handle(&mut self, signal: SendSignal, _: &mut Context<Self>) -> Self::Result {
        let (enqueuer, place) = (Arc::clone(&self.enqueuer), self.take_place());
        let bytes = self.inputs.try_take(signal.order.payload.len()).ok_or_else(full);
        Box::pin(self.shutdown.calls.track_future(async move {
            let _held = (place?, bytes?);
            enqueuer.signal(signal).await
        }))
    }
}

fn full() -> Error {
    Error::limit_reached("bytes of inputs being queued in one process", MAX_INPUT_BYTES as usize)
}

impl Message for Activate {
    type Result = Result<Vec<Option<Job>>, Error>;
}

impl Handler<Activate> for TrainBus {
    type Result = ResponseFuture<Result<Vec<Option<Job>>, Error>>;

    fn handle(&mut self, request: Activate, _: &mut Context<Self>) -> Self::Result {
        let enqueuer = Arc::clone(&self.enqueuer);
        Box::pin(async move { enqueuer.activate(request).await })
    }
}
