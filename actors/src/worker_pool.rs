//! Claims queued jobs in batches and starts a [`TrainRun`] for each.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::prelude::*;
use futures_util::stream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::task::task_tracker::TaskTrackerToken;
use trax_engine::__internal::decide::claims;
use trax_engine::__internal::decide::claims::{Bookmark, Load, Pace};
use trax_engine::__internal::decide::fate::Abandoned;
use trax_engine::__internal::job::HeldJob;
use trax_engine::__internal::store::Wakeup;
use trax_engine::StoreError;

use crate::lease::Ticket;
use crate::shared::Shared;
use crate::train_run::owner::RunOwner;
use crate::train_run::starter::{Assignment, RunStarter};

/// A job that was claimed ahead and has waited this long goes back, for a process with time for it.
const HOARD_LIMIT: Duration = Duration::from_millis(250);
/// A failed claim is tried again after this long, or at the next poll if that is sooner.
const CLAIM_RETRY: Duration = Duration::from_secs(1);

/// Claims and runs are tasks of their own that report back by message, so a restart loses neither.
pub(crate) struct WorkerPool {
    starter: Arc<RunStarter>,
    shared: Arc<Shared>,
    address: Arc<Addr<Self>>,
    trains: Arc<[String]>,
    load: Load,
    pace: Pace,
    buffer: VecDeque<Buffered>,
    /// Counts wake-ups, so that a claim which finds nothing cannot hide one that came meanwhile.
    wakes: u64,
    /// The count at which the queue was last seen empty.
    drained_at: Option<u64>,
    bookmark: Option<Bookmark>,
    /// The one place for a job that may kill the process.
    quarantine: Arc<Semaphore>,
}

struct Buffered {
    job: HeldJob,
    ticket: Arc<Ticket>,
    since: Instant,
    quarantine: Option<OwnedSemaphorePermit>,
    _tracked: TaskTrackerToken,
}

impl Actor for WorkerPool {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.add_stream(stream::unfold(Arc::clone(&self.shared.tuning), async |tuning| {
            tuning.wait(Wakeup::Ready, None).await;
            Some((Wake, tuning))
        }));
        ctx.run_interval(HOARD_LIMIT, |pool, _| pool.give_back(HOARD_LIMIT));
        let closing = self.shared.closing.clone().cancelled_owned();
        ctx.spawn(closing.into_actor(self).map(|(), pool, _| pool.advance()));
        self.advance();
    }
}

impl Supervised for WorkerPool {}

impl WorkerPool {
    pub(crate) fn new(starter: Arc<RunStarter>, address: Addr<Self>) -> Self {
        let shared = Arc::clone(&starter.recorder.shared);
        Self {
            address: Arc::new(address),
            trains: shared.registry.names().into(),
            load: Load { workers: shared.settings.worker_count(), ..Load::default() },
            pace: Pace::new(Instant::now()),
            buffer: VecDeque::new(),
            wakes: 0,
            drained_at: None,
            bookmark: None,
            quarantine: Arc::new(Semaphore::new(1)),
            starter,
            shared,
        }
    }

    fn advance(&mut self) {
        if self.shared.closing.is_cancelled() {
            return self.give_back(Duration::ZERO);
        }
        // Without a lease, the buffered jobs may already be running elsewhere.
        if !self.shared.lease.is_current() {
            return;
        }
        while self.load.running < self.load.workers
            && let Some(buffered) = self.buffer.pop_front()
        {
            self.start_run(buffered);
        }
        self.load.buffered = self.buffer.len();
        while self.drained_at != Some(self.wakes)
            && let Some(limit) =
                claims::next_claim(self.load, self.pace.recent(Instant::now(), self.load.workers))
        {
            self.start_claim(limit);
        }
        self.pace.observe(self.load, Instant::now());
    }

    fn start_run(&mut self, buffered: Buffered) {
        let ours = buffered.ticket.holder.node == self.shared.lease.node();
        let Some(train) = self.shared.registry.get(&buffered.job.train).filter(|_| ours).cloned()
        else {
            return self.release(VecDeque::from([buffered]));
        };
        let Buffered { mut job, ticket, quarantine, since, .. } = buffered;
        job.waited += since.elapsed();
        let owner =
            Box::new(WorkerSlot { pool: Arc::clone(&self.address), vacated: false, quarantine });
        self.load.running += 1;
        self.starter.start(Assignment::queued(
            self.shared.guards.guard(job, &ticket),
            train,
            owner,
        ));
    }

    fn start_claim(&mut self, limit: usize) {
        self.load.requested += limit;
        self.load.claims_in_flight += 1;
        let (store, trains, pool) =
            (Arc::clone(&self.shared.store), Arc::clone(&self.trains), Arc::clone(&self.address));
        let (lease, wakes, tracked) =
            (Arc::clone(&self.shared.lease), self.wakes, self.shared.runs.token());
        let quarantine = Arc::clone(&self.quarantine).try_acquire_owned().ok();
        let from = Bookmark::for_claim(self.bookmark, wakes, Instant::now());
        actix::spawn(async move {
            let jobs = lease
                .claim(|holder| {
                    store.claim(holder, &trains, limit, quarantine.is_some(), from.position)
                })
                .await;
            pool.do_send(Claimed { jobs, limit, wakes, from, quarantine, tracked });
        });
    }

    /// Releases the buffered jobs that have waited for at least `age`.
    fn give_back(&mut self, age: Duration) {
        if self.buffer.iter().all(|buffered| buffered.since.elapsed() < age) {
            return;
        }
        let (stale, fresh) =
            self.buffer.drain(..).partition(|buffered| buffered.since.elapsed() >= age);
        self.buffer = fresh;
        self.release(stale);
    }

    fn release(&self, unused: VecDeque<Buffered>) {
        let recorder = Arc::clone(&self.starter.recorder);
        actix::spawn(async move {
            let jobs: Vec<_> = unused.iter().map(|buffered| buffered.job.clone()).collect();
            recorder.abandon(&jobs, Abandoned::Unused).await;
        });
    }
}

/// There may be jobs to claim.
struct Wake;

impl StreamHandler<Wake> for WorkerPool {
    fn handle(&mut self, _: Wake, _: &mut Context<Self>) {
        self.wakes += 1;
        self.advance();
    }
}

struct Claimed {
    jobs: Result<(Vec<HeldJob>, Arc<Ticket>), StoreError>,
    limit: usize,
    wakes: u64,
    from: Bookmark,
    quarantine: Option<OwnedSemaphorePermit>,
    tracked: TaskTrackerToken,
}

impl Message for Claimed {
    type Result = ();
}

impl Handler<Claimed> for WorkerPool {
    type Result = ();

    fn handle(&mut self, claimed: Claimed, ctx: &mut Context<Self>) {
        let Claimed { jobs, limit, wakes, from, mut quarantine, tracked } = claimed;
        self.load.requested -= limit;
        self.load.claims_in_flight -= 1;
        let (jobs, ticket) =
            jobs.map(|(jobs, ticket)| (jobs, Some(ticket))).unwrap_or_else(|error| {
                tracing::warn!(%error, "cannot claim jobs");
                if self.shared.tuning.polling_interval() > CLAIM_RETRY {
                    ctx.run_later(CLAIM_RETRY, |pool, _| pool.shared.wakeups.wake(Wakeup::Ready));
                }
                (Vec::new(), None)
            });
        self.pace.claim_returned(jobs.len() >= limit, Instant::now());
        let last = jobs.iter().rfind(|job| !job.is_suspect());
        self.bookmark = from.moved(limit, jobs.len(), last.map(HeldJob::position));
        if jobs.len() < limit && from.position.is_none() {
            self.drained_at = self.drained_at.max(Some(wakes));
        }
        let (since, mut urgent, mut stale) = (Instant::now(), 0, VecDeque::new());
        for (job, ticket) in jobs.into_iter().zip(ticket.iter().cycle()) {
            let quarantine = quarantine.take_if(|_| job.is_suspect());
            let buffered = Buffered {
                job,
                ticket: Arc::clone(ticket),
                since,
                quarantine,
                _tracked: tracked.clone(),
            };
            // A suspect goes first, so that it is never blamed for a crash while it only waits. So
            // does a job under a rate, since that counts from its claim.
            let is_rated = |job: &HeldJob| {
                job.watchers.limit
                    && self
                        .shared
                        .registry
                        .get(&job.train)
                        .is_some_and(|train| train.limits.longest_period().is_some())
            };
            if buffered.job.needs_readmission {
                stale.push_back(buffered)
            } else if buffered.quarantine.is_some() || is_rated(&buffered.job) {
                self.buffer.insert(urgent, buffered);
                urgent += 1;
            } else {
                self.buffer.push_back(buffered)
            }
        }
        if !stale.is_empty() {
            self.release(stale);
        }
        drop(quarantine);
        self.advance();
    }
}

/// What a run tells the pool, through its [`WorkerSlot`].
enum Progress {
    Ended,
    Settled { was_suspect: bool },
}

impl Message for Progress {
    type Result = ();
}

impl Handler<Progress> for WorkerPool {
    type Result = ();

    fn handle(&mut self, progress: Progress, _: &mut Context<Self>) {
        match progress {
            Progress::Ended => {
                self.load.running -= 1;
                self.load.unrecorded += 1;
                self.pace.count(Instant::now());
            }
            Progress::Settled { was_suspect } => {
                self.load.unrecorded -= 1;
                self.wakes += u64::from(was_suspect);
            }
        }
        self.advance();
    }
}

/// One worker's place. It reports when dropped, so that even a run that panics gives it up.
struct WorkerSlot {
    pool: Arc<Addr<WorkerPool>>,
    vacated: bool,
    quarantine: Option<OwnedSemaphorePermit>,
}

impl RunOwner for WorkerSlot {
    fn vacate(&mut self) {
        if !std::mem::replace(&mut self.vacated, true) {
            self.pool.do_send(Progress::Ended);
        }
    }
}

impl Drop for WorkerSlot {
    fn drop(&mut self) {
        self.vacate();
        self.pool.do_send(Progress::Settled { was_suspect: self.quarantine.take().is_some() });
    }
}
