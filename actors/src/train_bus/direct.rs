//! A direct run: a job that waits for a place, is inserted already claimed, and is not retried.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;
use trax_engine::__internal::job::{Claim, HeldJob, NewJob};
use trax_engine::__internal::request::{AnyValue, ParentHold};
use trax_engine::__internal::store::Store;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Completed, Error, Job};

use super::job_writer::JobWriter;
use super::limits::{PlaceRequest, Places};
use crate::node::lease::Lease;
use crate::outcomes::guard::{JobGuard, JobGuards};
use crate::runtime::threads::discard;
use crate::train_run::chain_task::RunInput;
use crate::train_run::lending::Worker;
use crate::train_run::owner::RunOwner;
use crate::train_run::starter::{Assignment, RunStarter};

pub(super) struct DirectRun {
    pub(super) train: Arc<TrainEntry>,
    pub(super) input: AnyValue,
    pub(super) job: NewJob,
    /// Another process chose its id, and may have asked for it before.
    pub(super) may_repeat: bool,
    pub(super) request: PlaceRequest,
    pub(super) parent_hold: Option<ParentHold>,
    /// The worker of the run that it is a child of.
    pub(super) worker: Option<Arc<dyn Worker>>,
    pub(super) deadline: Option<Instant>,
}

type Finished = Result<Completed<AnyValue>, Error>;

pub(crate) struct DirectRuns {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) writer: Arc<JobWriter>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) guards: JobGuards,
    pub(crate) starter: Arc<RunStarter>,
    pub(crate) runs: TaskTracker,
    pub(crate) user: Handle,
}

impl DirectRuns {
    /// The run starts in a task of its own, so that it goes on if this future is dropped.
    pub(super) async fn run(self: Rc<Self>, run: DirectRun, places: Places) -> Finished {
        let (reply, result) = oneshot::channel();
        let starting = self.runs.track_future(Rc::clone(&self).start(run, places, reply));
        actix::spawn(starting).await.map_err(|_| Error::Stopped)??;
        result.await.map_err(|_| Error::Stopped)?
    }

    async fn start(
        self: Rc<Self>,
        run: DirectRun,
        places: Places,
        reply: oneshot::Sender<Finished>,
    ) -> Result<(), Error> {
        let DirectRun { train, input, job, may_repeat, request, parent_hold, worker, deadline } =
            run;
        let PlaceRequest { caller, cancel_on, .. } = request;
        let job = self.insert_claimed(job, may_repeat).await?;
        let owner = Box::new(DirectCaller {
            job: job.job(),
            places,
            reply: Some(reply),
            user: self.user.clone(),
            _parent_hold: parent_hold,
        });
        let input = RunInput::Value(input);
        self.starter.start(Assignment {
            job,
            train,
            input,
            checkpoints: None,
            caller,
            worker,
            cancel_on,
            owner,
            deadline,
        });
        Ok(())
    }

    async fn insert_claimed(&self, job: NewJob, may_repeat: bool) -> Result<JobGuard, Error> {
        self.lease.current().await?;
        let NewJob { id, train, parent, .. } = job;
        let insert = |holder| async move {
            let mut inserted =
                self.writer.insert(vec![NewJob { holder: Some(holder), ..job }]).await?;
            let execution = inserted.pop().ok_or(Error::Stopped)?;
            let is_repeat = may_repeat && self.store.withdraw_repeat(execution, id).await?;
            Ok::<_, Error>((!is_repeat).then_some(Claim::new(execution, holder)))
        };
        let (Some(claim), ticket) = self.lease.claim(insert).await? else {
            return Err(Error::invalid_option(
                "externalId",
                "the run has been started before, and its answer was lost",
            ));
        };
        Ok(self.guards.guard(HeldJob::direct(claim, id, train, parent), &ticket))
    }
}

/// The owner of a direct run: it holds the run's places, and answers the caller.
struct DirectCaller {
    job: Job,
    places: Places,
    reply: Option<oneshot::Sender<Finished>>,
    user: Handle,
    _parent_hold: Option<ParentHold>,
}

impl RunOwner for DirectCaller {
    fn vacate(&mut self) {
        self.places.clear();
    }

    fn deliver(&mut self, result: Result<AnyValue, Error>) {
        let result = result.map(|output| Completed::new(self.job, output));
        if let Some(Err(unwanted)) = self.reply.take().map(|reply| reply.send(result)) {
            discard(&self.user, unwanted);
        }
    }
}
