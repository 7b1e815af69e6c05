//! Queues jobs of every kind, and notes those that were acknowledged.

use std::time::{Duration, Instant};

use chrono::Utc;
use fastrand::Rng;
use trax::{CancellationToken, Job, JobId, Train, Trax};
use trax_lab::{
    Approval, Journal, KeyedProbe, LimitedProbe, OrderedProbe, Probe, SagaProbe, StagedProbe,
};

const ROUND: Duration = Duration::from_millis(100);
/// What follows the dot in the key of a batch's follow-up.
pub(crate) const FOLLOW_UP: &str = "after";

struct Probes {
    random: Rng,
    made: u64,
}

impl Probes {
    /// Each key is `PREFIX.NUMBER`, and the numbers rise. One in twenty fails its first attempt, and one in ten snoozes.
    fn make(&mut self, count: usize, prefix: &str) -> Vec<Probe> {
        let probe = |_| {
            self.made += 1;
            Probe {
                key: format!("{prefix}.{}", self.made),
                sleep_ms: Some(self.random.i32(0..40)),
                fail_times: Some(i32::from(self.random.u8(..20) == 0)),
                snooze_until: (self.random.u8(..10) == 0)
                    .then(|| Utc::now().timestamp_millis() + 200),
                ..Probe::default()
            }
        };
        (0..count).map(probe).collect()
    }

    /// One in four fails at its last step.
    fn saga(&mut self) -> SagaProbe {
        self.made += 1;
        SagaProbe {
            tag: None,
            key: format!("saga.{}", self.made),
            sleep_ms: Some(self.random.i32(0..200)),
            wait_ms: Some(self.random.i32(0..400)),
            children: Some(self.random.i32(0..4)),
            fail_times: Some(if self.random.u8(..4) == 0 { i32::MAX } else { 0 }),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Load(Trax);

impl Load {
    pub(crate) async fn connect(url: &str) -> Result<Self, trax::Error> {
        let builder = trax_lab::trains(Trax::builder(), Journal::default()).database(url);
        builder.without_workers().without_scheduler().start().await.map(Self)
    }

    /// About 500 jobs a second while the database is there.
    pub(crate) async fn run(self, seed: u64, stop: CancellationToken) -> Vec<JobId> {
        let (mut probes, mut acknowledged) =
            (Probes { random: Rng::with_seed(seed), made: 0 }, Vec::new());
        let mut sagas = Vec::new();
        for round in (0_u64..).take_while(|_| !stop.is_cancelled()) {
            let (tenant, batch) = (format!("tenant{}", round % 8), format!("batch{round}"));
            let follow_up = Probe { key: format!("{batch}.{FOLLOW_UP}"), ..Probe::default() };
            let jobs = tokio::join!(
                self.queue(probes.make(32, "plain")),
                self.queue(probes.make(2, "limited").into_iter().map(LimitedProbe)),
                self.queue(probes.make(8, "staged").into_iter().map(StagedProbe)),
                self.queue(probes.make(3, &tenant).into_iter().map(KeyedProbe)),
                self.queue(probes.make(2, &tenant).into_iter().map(OrderedProbe)),
                self.0.queue_batch(probes.make(3, &batch)).follow_up(follow_up).into_future(),
                self.queue([probes.saga(), probes.saga(), probes.saga()]),
                self.meddle(&sagas, probes.random.fork()),
                tokio::time::sleep(ROUND),
            );
            let (plain, limited, staged, keyed, ordered, batch, new_sagas, (), ()) = jobs;
            sagas = new_sagas;
            acknowledged.extend(sagas.iter().map(|job| job.id));
            acknowledged
                .extend([plain, limited, staged, keyed, ordered].concat().iter().map(|job| job.id));
            acknowledged.extend(batch.ok().and_then(|batch| batch.follow_up));
        }
        acknowledged
    }

    /// Approves half of them, and cancels one in eight. That fails if the saga has ended, or the database is away.
    async fn meddle(&self, sagas: &[Job], mut random: Rng) {
        for saga in sagas {
            let _ = match random.u8(..8) {
                0..4 => self.0.signal(saga.id, Approval::default()).await.map(drop),
                4 => self.0.cancel(saga.id).await.map(drop),
                _ => Ok(()),
            };
        }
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
