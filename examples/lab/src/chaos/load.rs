//! Queues plain, limited and checkpointed jobs, and notes those that were acknowledged.

use std::time::{Duration, Instant};

use chrono::Utc;
use fastrand::Rng;
use trax::{CancellationToken, Job, JobId, Train, Trax};
use trax_lab::{Journal, LimitedProbe, Probe, StagedProbe};

const ROUND: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(crate) struct Load(Trax);

impl Load {
    pub(crate) async fn connect(url: &str) -> Result<Self, trax::Error> {
        let builder = trax_lab::trains(Trax::builder(), Journal::default()).database(url);
        builder.without_workers().without_scheduler().start().await.map(Self)
    }

    /// About 500 jobs a second while the database is there. One in twenty fails its first attempt.
    pub(crate) async fn run(self, seed: u64, stop: CancellationToken) -> Vec<JobId> {
        let (mut random, mut keys, mut acknowledged) = (Rng::with_seed(seed), 0_u64.., Vec::new());
        let mut probes = |count| -> Vec<_> {
            let probe = |key: u64| Probe {
                key: key.to_string(),
                sleep_ms: Some(random.i32(0..40)),
                fail_times: Some(i32::from(random.u8(..20) == 0)),
                ..Probe::default()
            };
            keys.by_ref().take(count).map(probe).collect()
        };
        while !stop.is_cancelled() {
            let (plain, limited, staged) = (probes(40), probes(2), probes(8));
            let (plain, limited, staged, ()) = tokio::join!(
                self.queue(plain),
                self.queue(limited.into_iter().map(LimitedProbe)),
                self.queue(staged.into_iter().map(StagedProbe)),
                tokio::time::sleep(ROUND),
            );
            acknowledged.extend([plain, limited, staged].concat().iter().map(|job| job.id));
        }
        acknowledged
    }

    pub(crate) async fn unfinished(&self) -> Option<u64> {
        let queues = self.0.queues().await.ok()?;
        Some(queues.iter().map(|queue| queue.waiting + queue.ready + queue.in_progress).sum())
    }

    /// Whether a scheduled job has succeeded since then.
    pub(crate) async fn has_ticked(&self, since: Instant) -> bool {
        let Ok(Some(tick)) = self.0.scheduler().manifest("tick").await else { return false };
        tick.last_successful_run.is_some_and(|time| time > Utc::now() - since.elapsed())
    }

    /// A call that fails has promised nothing.
    async fn queue<T: Train>(&self, inputs: impl IntoIterator<Item = T>) -> Vec<Job> {
        self.0.queue_many(inputs).await.unwrap_or_default()
    }
}
