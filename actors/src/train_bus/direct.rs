//! A direct run: a job that waits for a place, is born claimed, and is not retried.

use std::sync::Arc;
use std::time::Instant;

use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio_util::task::task_tracker::TaskTrackerToken;
use trax_engine::__internal::job::{Claim, HeldJob, NewJob};
use trax_engine::__internal::request::AnyValue;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Completed, Error, Job};

use super::limits::{DirectRunLimits, PlaceRequest, Places};
use crate::threads::discard;
use crate::train_run::chain_task::RunInput;
use crate::train_run::owner::RunOwner;
use crate::train_run::starter::{Assignment, RunStarter};

pub(super) struct DirectRun {
    pub(super) train: Arc<TrainEntry>,
    pub(super) input: AnyValue,
    pub(super) job: NewJob,
    /// Another process chose its id, and may have asked for it before.
    pub(super) may_repeat: bool,
    pub(super) applicant: PlaceRequest,
    pub(super) parent_hold: Option<TaskTrackerToken>,
    pub(super) deadline: Option<Instant>,
}

type Finished = Result<Completed<AnyValue>, Error>;

impl DirectRun {
    /// Dropping this while it waits for a place withdraws the run. After that the run goes on.
    pub(super) async fn carry_out(
        self,
        starter: Arc<RunStarter>,
        limits: &DirectRunLimits,
        request: OwnedSemaphorePermit,
    ) -> Finished {
        let shared = &starter.recorder.shared;
        // One that is cancelled goes ahead without a place, only to be recorded as that.
        let mut places = limits.admit(&self.applicant).await?.unwrap_or_default();
        places.push(request);
        let (reply, result) = oneshot::channel();
        let starting = shared.runs.track_future(self.start(Arc::clone(&starter), places, reply));
        actix::spawn(starting).await.map_err(|_| Error::Stopped)??;
        result.await.map_err(|_| Error::Stopped)?
    }

    async fn start(
        self,
        starter: Arc<RunStarter>,
        places: Places,
        reply: oneshot::Sender<Finished>,
    ) -> Result<(), Error> {
        let Self { train, input, job, may_repeat, applicant, parent_hold, deadline } = self;
        let PlaceRequest { caller, cancel_on, .. } = applicant;
        let shared = &starter.recorder.shared;
        shared.lease.current().await?;
        let id = job.id;
        let insert = |holder| async move {
            let mut inserted =
                shared.jobs.insert(vec![NewJob { holder: Some(holder), ..job }]).await?;
            let execution = inserted.pop().ok_or(Error::Stopped)?;
            let is_repeat = may_repeat && shared.store.withdraw_repeat(execution, id).await?;
            Ok::<_, Error>((!is_repeat).then_some(Claim { execution, holder }))
        };
        let (Some(claim), ticket) = shared.lease.claim(insert).await? else {
            return Err(Error::invalid_option(
                "externalId",
                "the run has been started before, and its answer was lost",
            ));
        };
        let job = HeldJob::direct(claim, id, train.name, caller.parent);
        let owner = Box::new(DirectCaller {
            job: job.job(),
            places,
            reply: Some(reply),
            user: shared.user.clone(),
            _parent_hold: parent_hold,
        });
        starter.start(Assignment {
            job: shared.guards.guard(job, &ticket),
            train,
            input: RunInput::Value(input),
            caller,
            cancel_on,
            owner,
            deadline,
        });
        Ok(())
    }
}

struct DirectCaller {
    job: Job,
    places: Places,
    reply: Option<oneshot::Sender<Finished>>,
    user: Handle,
    _parent_hold: Option<TaskTrackerToken>,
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
