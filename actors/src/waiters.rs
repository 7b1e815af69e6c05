//! Waits for jobs to finish, wherever they run. Concurrent waiters share their statements.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use trax_engine::__internal::store::{JobResult, Store, Wakeup};
use trax_engine::{Error, JobId};

use crate::batcher::Batcher;
use crate::polling::Poller;
use crate::runtime::child::Child;
use crate::runtime::children::Children;

/// Bounds the looks when jobs finish in a stream.
const MIN_PAUSE: Duration = Duration::from_millis(5);

pub(crate) struct Waiters {
    looks: Batcher<JobId, JobResult>,
    wakes: watch::Sender<()>,
}

impl Waiters {
    pub(crate) fn new(store: Arc<dyn Store>, poller: &Poller, children: &mut Children) -> Self {
        let wakes = watch::Sender::new(());
        let (relay, mut finished) = (wakes.clone(), poller.listen(Wakeup::Finished));
        children.add(Child::task("result notifier", async move || {
            loop {
                tokio::join!(finished.next(), tokio::time::sleep(MIN_PAUSE));
                relay.send_replace(());
            }
        }));
        let looks = Batcher::new("result reader", children, usize::MAX, move |jobs: Vec<JobId>| {
            let store = Arc::clone(&store);
            // A waiter sits out an outage, for as long as its timeout allows.
            async move {
                store
                    .job_results(&jobs)
                    .await
                    .unwrap_or_else(|_| vec![JobResult::Unfinished; jobs.len()])
            }
        });
        Self { looks, wakes }
    }

    /// It gives up between two looks, once `expired` is ready.
    pub(crate) async fn until_finished(
        &self,
        job: JobId,
        expired: impl Future,
    ) -> Result<JobResult, Error> {
        let (mut wakes, mut expired) = (self.wakes.subscribe(), std::pin::pin!(expired));
        loop {
            match self.looks.submit(job).await.ok_or(Error::Stopped)? {
                JobResult::Unfinished => tokio::select! {
                    biased;
                    _ = &mut expired => return Ok(JobResult::Unfinished),
                    woken = wakes.changed() => woken.map_err(|_| Error::Stopped)?,
                },
                settled => return Ok(settled),
            }
        }
    }
}
