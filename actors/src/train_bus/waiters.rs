//! Waits for jobs to finish, wherever they run. Concurrent waiters share their statements.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::store::{JobResult, Store, Wakeup};
use trax_engine::{Error, JobId};

use crate::node::polling::Poller;
use crate::node::wakeups::Wakeups;
use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::child::Child;
use crate::runtime::children::Children;

/// A poll, or a wake-up that names no job, has every waiter look. The pause after that grows with their number.
const MIN_PAUSE: Duration = Duration::from_millis(5);
const PAUSE_PER_JOB: Duration = Duration::from_micros(500);
/// Few, since each look may bring back a large output.
const LOOKS_AT_ONCE: usize = 16;

/// How long the first look may take, however short the caller's timeout is.
const FIRST_LOOK: Duration = Duration::from_secs(1);

pub(crate) struct Waiters {
    looks: Batcher<JobId, JobResult>,
    wakeups: Arc<Wakeups>,
    /// Says when all are to look again.
    news: watch::Sender<()>,
    engine: Handle,
    closed: CancellationToken,
}

impl Waiters {
    /// It must be called on the engine's runtime.
    pub(crate) fn new(
        store: Arc<dyn Store>,
        wakeups: Arc<Wakeups>,
        poller: &Poller,
        closed: CancellationToken,
        children: &mut Children,
    ) -> Self {
        let news = watch::Sender::new(());
        let (relay, mut finished) = (news.clone(), poller.listen(Wakeup::Finished));
        let counted = Arc::clone(&wakeups);
        children.add(Child::task("result notifier", async move || {
            loop {
                relay.send_replace(());
                let jobs = u32::try_from(counted.awaited.len()).unwrap_or(u32::MAX);
                tokio::join!(finished.next(), sleep(MIN_PAUSE.max(PAUSE_PER_JOB * jobs)));
            }
        }));
        let looks = Batcher::new(
            "result reader",
            children,
            Batches::of_at_most(LOOKS_AT_ONCE),
            move |jobs| look(Arc::clone(&store), jobs),
        );
        Self { looks, wakeups, news, engine: Handle::current(), closed }
    }

    /// The job is still unfinished if the time runs out.
    pub(crate) async fn wait(&self, job: JobId, timeout: Duration) -> Result<JobResult, Error> {
        // The caller's runtime may have no timers.
        let [expired, overdue] = [timeout, timeout.max(FIRST_LOOK)].map(|span| {
            let _engine = self.engine.enter();
            sleep(span)
        });
        tokio::select! {
            biased;
            () = self.closed.cancelled() => Err(Error::Stopped),
            result = self.until_finished(job, expired) => result,
            () = overdue => Ok(JobResult::Unfinished),
        }
    }

    /// It gives up between two looks, once `expired` is ready.
    async fn until_finished(&self, job: JobId, expired: impl Future) -> Result<JobResult, Error> {
        let (mut news, mut expired) = (self.news.subscribe(), std::pin::pin!(expired));
        let mut watch = self.wakeups.awaited.watch(job);
        loop {
            match self.looks.submit(job).await {
                // There is no answer if the look panicked.
                Some(JobResult::Unfinished) | None => tokio::select! {
                    biased;
                    _ = &mut expired => return Ok(JobResult::Unfinished),
                    () = watch.next_end() => {}
                    changed = news.changed() => changed.map_err(|_| Error::Stopped)?,
                },
                Some(result) => return Ok(result),
            }
        }
    }
}

/// A waiter sits out an outage, for as long as its timeout allows.
async fn look(store: Arc<dyn Store>, jobs: Vec<JobId>) -> Vec<JobResult> {
    store.job_results(&jobs).await.unwrap_or_else(|error| {
        tracing::debug!(%error, "cannot look for the results of jobs");
        vec![JobResult::Unfinished; jobs.len()]
    })
}
