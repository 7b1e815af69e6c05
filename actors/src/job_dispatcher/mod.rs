//! Decides when queued jobs may run, and supervises the actors that run them: worker pools for the
//! jobs of this process, a forwarder for each remote runner, and the keeper of the jobs that are asleep.

pub(crate) mod admitter;
mod forwarder;
pub(crate) mod offers;
pub(crate) mod received;
pub(crate) mod undelivered;

use std::rc::Rc;
use std::time::Duration;

use actix::prelude::*;
use trax_engine::__internal::store::Wakeup;
use trax_engine::HealthReason;

use self::admitter::Admitter;
use self::forwarder::Forwarder;
use self::offers::Offers;
use crate::node::polling::Poller;
use crate::outcomes::watchers::LimitedRunsEnded;
use crate::runtime::child::Mailbox;
use crate::runtime::children::{ChildDied, Children, Parent};
use crate::runtime::health::{ReportHealth, gather};
use crate::runtime::rounds::{Rounds, contained};
use crate::runtime::shutdown::Shutdown;
use crate::worker_pool::WorkerPool;
use crate::workflow_keeper::WorkflowKeeper;

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// Shorter than the supervisor waits for the dispatcher itself.
const REPORTER_PATIENCE: Duration = Duration::from_millis(500);

pub(crate) struct JobDispatcher {
    admitter: Rc<Admitter>,
    poller: Poller,
    shutdown: Shutdown,
    /// When to admit next, and how the last round went.
    admission: Rounds<Admit>,
    /// Its pools, forwarders and keeper. They go on while it restarts.
    children: Children,
    reporters: Vec<Recipient<ReportHealth>>,
}

impl JobDispatcher {
    pub(crate) fn new(admitter: Admitter, poller: Poller, shutdown: Shutdown) -> Self {
        Self {
            admitter: Rc::new(admitter),
            poller,
            shutdown,
            admission: Rounds::new("admission", Admit),
            children: Children::default(),
            reporters: Vec::new(),
        }
    }

    pub(crate) fn add_pool(&mut self, pool: WorkerPool) {
        self.children.add(Mailbox::new().into_child(pool.title(), pool));
    }

    pub(crate) fn add_keeper(&mut self, keeper: WorkflowKeeper) {
        let mailbox = Mailbox::new();
        self.reporters.push(mailbox.address().recipient());
        self.children.add(mailbox.into_child("workflow keeper", keeper));
    }

    pub(crate) fn add_runner(&mut self, offers: Offers) {
        let (mailbox, name) = (Mailbox::new(), format!("forwarder to {}", offers.runner.name));
        self.reporters.push(mailbox.address().recipient());
        let forwarder = Forwarder::new(&name, offers, self.poller.clone(), self.shutdown.clone());
        self.children.add(mailbox.into_child(name, forwarder));
    }

    fn round_ended(&mut self, result: Result<Option<Duration>, String>, ctx: &mut Context<Self>) {
        if let Some(pause) = self.admission.end(result, ctx).unwrap_or(Some(RETRY_PAUSE)) {
            self.admission.request_in(pause, ctx);
        }
    }
}

impl Actor for JobDispatcher {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.children.start_all(ctx);
        ctx.add_message_stream(self.poller.messages(Wakeup::Waiting, JobsWaiting));
        self.admission.request(ctx);
    }
}

impl Supervised for JobDispatcher {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.admission.reset();
    }
}

impl Parent for JobDispatcher {
    fn children(&mut self) -> &mut Children {
        &mut self.children
    }
}

/// It is time for a round of admission.
#[derive(Clone, Copy)]
struct Admit;

impl Message for Admit {
    type Result = ();
}

impl Handler<Admit> for JobDispatcher {
    type Result = ();

    fn handle(&mut self, _: Admit, ctx: &mut Context<Self>) {
        if self.shutdown.closing.is_cancelled() || !self.admission.begin() {
            return;
        }
        let admitter = Rc::clone(&self.admitter);
        let round =
            self.shutdown.calls.track_future(contained(async move { admitter.round().await }));
        ctx.spawn(
            round
                .into_actor(self)
                .map(|result, dispatcher, ctx| dispatcher.round_ended(result, ctx)),
        );
    }
}

/// Jobs may be waiting for admission: some process has queued them, or has changed a limit or a pause.
#[derive(Clone, Copy)]
struct JobsWaiting;

impl Message for JobsWaiting {
    type Result = ();
}

impl Handler<JobsWaiting> for JobDispatcher {
    type Result = ();

    fn handle(&mut self, _: JobsWaiting, ctx: &mut Context<Self>) {
        self.admitter.hear_news();
        self.admission.request(ctx);
    }
}

impl Handler<LimitedRunsEnded> for JobDispatcher {
    type Result = ();

    fn handle(&mut self, _: LimitedRunsEnded, ctx: &mut Context<Self>) {
        self.admitter.hear_news();
        self.admission.request(ctx);
    }
}

/// A pool, a forwarder or the keeper has stopped.
impl Handler<ChildDied> for JobDispatcher {
    type Result = ();

    fn handle(&mut self, died: ChildDied, ctx: &mut Context<Self>) {
        self.children.restart(died, ctx);
    }
}

impl Handler<ReportHealth> for JobDispatcher {
    type Result = ResponseFuture<Vec<HealthReason>>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Self::Result {
        let own = self.admission.trouble().into_iter().chain(self.children.troubles());
        gather(own.collect(), &self.reporters, REPORTER_PATIENCE)
    }
}
