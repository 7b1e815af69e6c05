//! Hands runs to the user's threads in batches. Waking a thread for each costs more than a quick job does.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::yield_now;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::chain::Halt;

use super::chain_task::{ChainTask, RunInput, Success};
use super::lending::{Worker, holding};

/// How long a run that blocks its thread can keep the end of another from being noticed.
const FIRST_POLLS: Duration = Duration::from_millis(1);
/// For fewer runs, the detour through a task of their own costs more than it saves.
const MIN_BATCH: usize = 8;

type Task = AbortOnDropHandle<Result<Success, Halt>>;

pub(crate) struct Launcher {
    user: Handle,
    waiting: Mutex<Vec<Launch>>,
}

struct Launch {
    chain: ChainTask,
    input: RunInput,
    worker: Option<Arc<dyn Worker>>,
    reply: oneshot::Sender<Task>,
}

impl Launcher {
    pub(crate) fn new(user: Handle) -> Self {
        Self { user, waiting: Mutex::default() }
    }

    /// Gives the run a task of its own. No task arrives if the user's threads have stopped.
    pub(super) fn launch(
        self: &Arc<Self>,
        chain: ChainTask,
        input: RunInput,
        worker: Option<Arc<dyn Worker>>,
    ) -> oneshot::Receiver<Task> {
        let ((reply, task), mut waiting) = (oneshot::channel(), self.waiting.lock());
        if waiting.is_empty() {
            // This takes its turn after the other runs that were started together with this one.
            actix::spawn(Arc::clone(self).hand_over());
        }
        waiting.push(Launch { chain, input, worker, reply });
        task
    }

    /// One task spawns the whole batch, and then yields to it. Until it is back nobody waits for the runs,
    /// so those that end at once wake no thread.
    async fn hand_over(self: Arc<Self>) {
        let (batch, user) = (mem::take(&mut *self.waiting.lock()), self.user.clone());
        let is_small = batch.len() < MIN_BATCH;
        let spawn_all = move || batch.into_iter().map(|launch| launch.spawn_on(&user)).collect();
        let tasks: Vec<_> = if is_small {
            spawn_all()
        } else {
            let (spawned, tasks) = oneshot::channel();
            let first_polls = self.user.spawn(async move {
                let _ = spawned.send(spawn_all());
                yield_now().await;
            });
            let _ = timeout(FIRST_POLLS, first_polls).await;
            tasks.await.unwrap_or_default()
        };
        for (task, reply) in tasks {
            // If the run's actor has died meanwhile, this drops the task.
            let _ = reply.send(task);
        }
    }
}

impl Launch {
    fn spawn_on(self, user: &Handle) -> (Task, oneshot::Sender<Task>) {
        let Self { chain, input, worker, reply } = self;
        (AbortOnDropHandle::new(user.spawn(holding(worker, chain.run(input)))), reply)
    }
}
