//! Looks after the jobs that are asleep: it wakes them, queues and cancels their children, and forgets those that end.

pub(crate) mod fit;
pub(crate) mod tasks;

use std::rc::Rc;
use std::time::Duration;

use actix::prelude::*;
use trax_engine::__internal::store::Wakeup;
use trax_engine::workflow::Mismatch;
use trax_engine::{HealthReason, HealthReasonKind};

use self::tasks::{Task, Tasks};
use crate::node::polling::Poller;
use crate::runtime::health::ReportHealth;
use crate::runtime::rounds::{Rounds, contained};
use crate::runtime::shutdown::Shutdown;

const RETRY_PAUSE: Duration = Duration::from_secs(1);
const MAX_REASONS: usize = 10;

pub(crate) struct WorkflowKeeper {
    tasks: Rc<Tasks>,
    poller: Poller,
    shutdown: Shutdown,
    /// Each task has rounds of its own, so that one which waits for a hook or a lock delays no timer.
    rounds: [Rounds<Task>; Task::ALL.len()],
}

impl WorkflowKeeper {
    pub(crate) fn new(tasks: Tasks, poller: Poller, shutdown: Shutdown) -> Self {
        let rounds = Task::ALL.map(|task| Rounds::new(task.name(), task));
        Self { tasks: Rc::new(tasks), poller, shutdown, rounds }
    }

    fn rounds(&mut self, task: Task) -> &mut Rounds<Task> {
        &mut self.rounds[task as usize]
    }

    fn round_ended(
        &mut self,
        task: Task,
        result: Result<Vec<(Task, Duration)>, String>,
        ctx: &mut Context<Self>,
    ) {
        for (next, pause) in
            self.rounds(task).end(result, ctx).unwrap_or_else(|| vec![(task, RETRY_PAUSE)])
        {
            self.rounds(next).request_in(pause, ctx);
        }
    }
}

impl Actor for WorkflowKeeper {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.add_message_stream(self.poller.messages(Wakeup::Workflow, WorkflowNews));
        for task in [Task::Tend, Task::CheckCode, Task::ResumeMismatched] {
            self.rounds(task).request(ctx);
        }
    }
}

impl Supervised for WorkflowKeeper {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.rounds.iter_mut().for_each(Rounds::reset);
    }
}

/// Some process has sent a signal, or has seen a workflow fall asleep or end.
#[derive(Clone, Copy)]
struct WorkflowNews;

impl Message for WorkflowNews {
    type Result = ();
}

impl Handler<WorkflowNews> for WorkflowKeeper {
    type Result = ();

    fn handle(&mut self, _: WorkflowNews, ctx: &mut Context<Self>) {
        self.rounds(Task::Tend).request(ctx);
    }
}

impl Message for Task {
    type Result = ();
}

/// It is time for a round of this task.
impl Handler<Task> for WorkflowKeeper {
    type Result = ();

    fn handle(&mut self, task: Task, ctx: &mut Context<Self>) {
        if self.shutdown.closing.is_cancelled() || !self.rounds(task).begin() {
            return;
        }
        let tasks = Rc::clone(&self.tasks);
        let round =
            self.shutdown.calls.track_future(contained(async move { tasks.round(task).await }));
        ctx.spawn(
            round
                .into_actor(self)
                .map(move |result, keeper, ctx| keeper.round_ended(task, result, ctx)),
        );
    }
}

impl Handler<ReportHealth> for WorkflowKeeper {
    type Result = Vec<HealthReason>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Vec<HealthReason> {
        let reason = |mismatch: &Mismatch| {
            HealthReason::new(
                HealthReasonKind::MismatchedCode,
                format!("train {}", mismatch.train),
                mismatch.to_string(),
            )
        };
        let mismatches = self.tasks.mismatches.borrow();
        self.rounds
            .iter()
            .filter_map(Rounds::trouble)
            .chain(mismatches.iter().take(MAX_REASONS).map(reason))
            .collect()
    }
}
