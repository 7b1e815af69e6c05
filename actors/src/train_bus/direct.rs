//! A direct run: a job that waits for a place, is born claimed, and is not retried.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::{
    AnyValue, Caller, Claim, HeldJob, NewJob, TrainEntry, any_cancelled,
};
use trax_engine::{Completed, Error, Job};

use crate::shared::Shared;
use crate::train_run::{Assignment, Depot, Owner, Source, TrainRun};

pub(super) struct DirectRun {
    pub(super) train: Arc<TrainEntry>,
    pub(super) input: AnyValue,
    pub(super) job: NewJob,
    pub(super) caller: Caller,
    pub(super) cancel_on: Vec<CancellationToken>,
}

type Finished = Result<Completed<AnyValue>, Error>;

impl DirectRun {
    /// Dropping this while it waits for a place withdraws the run. After that the run goes on.
    pub(super) async fn carry_out(
        self,
        depot: Arc<Depot>,
        limits: &Limits,
        request: OwnedSemaphorePermit,
    ) -> Finished {
        let shared = &depot.ledger.shared;
        // A running job may still need its children in order to finish.
        let refused = if self.caller.parent.is_some() { &shared.closed } else { &shared.closing };
        let mut places = tokio::select! {
            biased;
            () = refused.cancelled() => return Err(Error::Stopped),
            places = limits.admit(self.train.name, &self.caller) => places,
            // It goes ahead without a place, only to be recorded as cancelled.
            () = any_cancelled(&self.cancel_on) => Vec::new(),
        };
        places.push(request);
        let (reply, result) = oneshot::channel();
        let starting = shared.runs.track_future(self.start(Arc::clone(&depot), places, reply));
        actix::spawn(starting).await.map_err(|_| Error::Stopped)??;
        result.await.map_err(|_| Error::Stopped)?
    }

    async fn start(
        self,
        depot: Arc<Depot>,
        places: Vec<OwnedSemaphorePermit>,
        reply: oneshot::Sender<Finished>,
    ) -> Result<(), Error> {
        let Self { train, input, job, caller, cancel_on } = self;
        let shared = &depot.ledger.shared;
        shared.lease.current().await?;
        let (ticket, id) = (shared.lease.ticket(), job.id);
        let inserted =
            shared.jobs.insert(vec![NewJob { holder: Some(ticket.holder), ..job }]).await;
        let mut inserted = inserted.inspect_err(|_| shared.lease.doubt())?;
        let claim =
            Claim { execution: inserted.pop().ok_or(Error::Stopped)?, holder: ticket.holder };
        let job = HeldJob::direct(claim, id, train.name, caller.parent);
        let owner = Box::new(Waiter { job: job.job(), places, reply: Some(reply) });
        TrainRun::begin(
            &depot,
            Assignment {
                job,
                ticket,
                train,
                input: Source::Value(input),
                caller,
                cancel_on,
                owner,
            },
        );
        Ok(())
    }
}

struct Waiter {
    job: Job,
    places: Vec<OwnedSemaphorePermit>,
    reply: Option<oneshot::Sender<Finished>>,
}

impl Owner for Waiter {
    fn vacate(&mut self) {
        self.places.clear();
    }

    fn deliver(&mut self, result: Result<AnyValue, Error>) {
        if let Some(reply) = self.reply.take() {
            // The caller may have stopped waiting.
            let _ = reply.send(result.map(|output| Completed::new(self.job, output)));
        }
    }
}

pub(super) struct Limits {
    overall: Option<Arc<Semaphore>>,
    by_train: HashMap<&'static str, Arc<Semaphore>>,
}

impl Limits {
    pub(super) fn new(shared: &Shared) -> Self {
        let semaphore = |limit| Arc::new(Semaphore::new(limit));
        let by_train = shared
            .registry
            .entries()
            .filter_map(|train| Some((train.name, semaphore(train.max_direct_runs?))));
        Self {
            overall: shared.settings.max_direct_runs.map(semaphore),
            by_train: by_train.collect(),
        }
    }

    /// The train's place comes first, so that callers of a full train do not use up the overall
    /// limit. A child never waits for a place that one of its ancestors holds.
    async fn admit(&self, train: &'static str, caller: &Caller) -> Vec<OwnedSemaphorePermit> {
        let own = self.by_train.get(train).filter(|_| !caller.ancestors.contains(&train));
        let overall = self.overall.as_ref().filter(|_| caller.parent.is_none());
        let mut places = Vec::new();
        for limit in own.into_iter().chain(overall) {
            places.extend(Arc::clone(limit).acquire_owned().await);
        }
        places
    }
}
