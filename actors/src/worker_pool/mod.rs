//! Claims queued jobs in batches, and starts a run for each as workers come free.

pub(crate) mod claimer;
pub(crate) mod siblings;
mod slots;

use std::collections::VecDeque;
use std::mem;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::prelude::*;
use tokio::sync::OwnedSemaphorePermit;
use trax_engine::__internal::decide::claims;
use trax_engine::__internal::decide::claims::{Bookmark, Load, Pace};
use trax_engine::__internal::store::Wakeup;
use trax_engine::__internal::train::DEFAULT_POOL;
use trax_engine::StoreError;

use self::claimer::{Claimed, Claimer, Haul, Order};
use self::siblings::Siblings;
use self::slots::{RunsEnded, Slots, WorkerSlot};
use crate::node::lease::Lease;
use crate::node::polling::Poller;
use crate::node::pools::PoolPlan;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::shutdown::Shutdown;
use crate::train_run::starter::RunStarter;

/// A job that was claimed ahead and has waited this long goes back, for a process with time for it.
const HOARD_LIMIT: Duration = Duration::from_millis(250);
/// A failed claim is tried again after this long, or at the next poll if that is sooner.
const CLAIM_RETRY: Duration = Duration::from_secs(1);

/// If it dies, its runs go on, and the manifest manager gives back the jobs that it had not started.
pub(crate) struct WorkerPool {
    plan: PoolPlan,
    claimer: Rc<Claimer>,
    starter: Arc<RunStarter>,
    recorder: Arc<OutcomeRecorder>,
    lease: Arc<Lease>,
    poller: Poller,
    shutdown: Shutdown,
    slots: Arc<Slots>,
    state: State,
}

/// What a restart forgets.
struct State {
    /// Claimed jobs that wait for a worker.
    buffer: VecDeque<Claimed>,
    /// The limit of each claim in flight.
    requested: Vec<usize>,
    pace: Pace,
    /// Counts wake-ups, so that a claim which finds nothing cannot hide one that came meanwhile.
    wakes: u64,
    /// The count at which the queue was last seen empty.
    drained_at: Option<u64>,
    /// The count at which a claim last asked for a suspect.
    sought_suspect_at: Option<u64>,
    awaits_quarantine: bool,
    bookmark: Option<Bookmark>,
    retry: Option<SpawnHandle>,
}

impl State {
    fn new() -> Self {
        Self {
            buffer: VecDeque::new(),
            requested: Vec::new(),
            pace: Pace::new(Instant::now()),
            wakes: 0,
            drained_at: None,
            sought_suspect_at: None,
            awaits_quarantine: false,
            bookmark: None,
            retry: None,
        }
    }
}

impl WorkerPool {
    pub(crate) fn new(
        plan: PoolPlan,
        siblings: Arc<Siblings>,
        claimer: Claimer,
        starter: Arc<RunStarter>,
        poller: Poller,
        shutdown: Shutdown,
    ) -> Self {
        let (claimer, slots) = (Rc::new(claimer), Arc::new(Slots::new(siblings)));
        let (recorder, lease) =
            (Arc::clone(&starter.recorder), Arc::clone(&starter.recorder.lease));
        Self {
            plan,
            claimer,
            starter,
            recorder,
            lease,
            poller,
            shutdown,
            slots,
            state: State::new(),
        }
    }

    /// What the log and the health reasons call it.
    pub(crate) fn title(&self) -> String {
        match self.plan.name.as_str() {
            DEFAULT_POOL => "worker pool".to_owned(),
            name => format!("worker pool {name}"),
        }
    }

    /// Every handler ends with this: it fills the free workers, and then claims what there is room for.
    fn advance(&mut self, ctx: &mut Context<Self>) {
        if self.shutdown.closing.is_cancelled() {
            return self.give_back_older_than(Duration::ZERO);
        }
        // Without a lease, the buffered jobs may already be running elsewhere.
        if !self.lease.is_current() {
            return;
        }
        let closed = self.slots.closed_trains();
        let may_start = |next: &Claimed| next.is_urgent() || !closed.contains(&next.train.name);
        while self.state.buffer.front().is_some_and(may_start)
            && let Some(slot) = self.slots.try_take()
            && let Some(claimed) = self.state.buffer.pop_front()
        {
            self.start_run(claimed, slot);
        }
        while let Some(limit) = self.next_claim() {
            let quarantine = self.slots.siblings.reserve_quarantine();
            self.start_claim(limit, quarantine, ctx);
        }
        let load = self.load();
        self.state.pace.observe(load, Instant::now());
    }

    fn load(&self) -> Load {
        let (running, unrecorded) = self.slots.load();
        Load {
            workers: self.slots.total(),
            running,
            unrecorded,
            buffered: self.state.buffer.len(),
            requested: self.state.requested.iter().sum(),
            claims_in_flight: self.state.requested.len(),
        }
    }

    fn next_claim(&mut self) -> Option<usize> {
        if self.state.drained_at == Some(self.state.wakes) {
            return None;
        }
        let pace = self.state.pace.recent(Instant::now(), self.slots.total());
        claims::next_claim(self.load(), pace)
    }

    fn start_run(&self, claimed: Claimed, mut slot: WorkerSlot) {
        // The process has registered anew since the claim, so the job is no longer its own.
        if claimed.job.claim.holder.node != self.lease.node() {
            return self.give_back([claimed]);
        }
        let Claimed { mut job, train, since, quarantine, .. } = claimed;
        job.job.waited += since.elapsed();
        slot.quarantine = quarantine;
        self.starter.start_queued(job, train, Box::new(slot), None);
    }

    /// A claim is a task of its own. If the pool dies meanwhile, the claim still ends, and its jobs go back.
    fn start_claim(
        &mut self,
        limit: usize,
        quarantine: Option<OwnedSemaphorePermit>,
        ctx: &mut Context<Self>,
    ) {
        self.state.requested.push(limit);
        let wakes = self.state.wakes;
        if quarantine.is_some() {
            self.state.sought_suspect_at = Some(wakes);
        } else if self.state.sought_suspect_at != Some(wakes) {
            self.seek_suspect_later(ctx);
        }
        let from = Bookmark::for_claim(self.state.bookmark, wakes, Instant::now());
        let order = Order {
            limit,
            after: from.position,
            quarantine,
            awaited: self.slots.siblings.awaited(),
            closed_trains: self.slots.closed_trains(),
        };
        let claimer = Rc::clone(&self.claimer);
        let claim = async move { claimer.claim(order).await };
        let claim = actix::spawn(self.shutdown.runs.track_future(claim));
        ctx.spawn(claim.into_actor(self).map(move |haul, _, ctx| {
            let haul = haul.unwrap_or_else(|panic| Err(StoreError::unavailable(panic)));
            ctx.notify(ClaimReturned { haul, limit, wakes, from });
        }));
    }

    /// Pools are woken together, so the same one may hold the quarantine at each claim of this one.
    fn seek_suspect_later(&mut self, ctx: &mut Context<Self>) {
        if mem::replace(&mut self.state.awaits_quarantine, true) {
            return;
        }
        ctx.spawn(self.slots.siblings.await_quarantine().into_actor(self).map(
            |quarantine, pool, ctx| {
                pool.state.awaits_quarantine = false;
                if quarantine.is_some()
                    && pool.lease.is_current()
                    && !pool.shutdown.closing.is_cancelled()
                {
                    pool.start_claim(0, quarantine, ctx);
                }
            },
        ));
    }

    /// Notes how far the claim has read, and whether it found the queue empty.
    fn note_claim(&mut self, haul: &Haul, limit: usize, wakes: u64, from: Bookmark) {
        let (state, Haul { jobs, may_have_more }) = (&mut self.state, haul);
        if let Some(index) = state.requested.iter().position(|requested| *requested == limit) {
            state.requested.swap_remove(index);
        }
        state.pace.claim_returned(*may_have_more, Instant::now());
        let last = jobs.iter().rfind(|claimed| !claimed.job.is_suspect() && !claimed.is_awaited);
        state.bookmark = from.moved(limit, jobs.len(), last.map(|claimed| claimed.job.position()));
        if !may_have_more && from.position.is_none() {
            state.drained_at = state.drained_at.max(Some(wakes));
        }
    }

    fn buffer(&mut self, jobs: Vec<Claimed>) {
        let (mut urgent, mut stale) = (0, Vec::new());
        for claimed in jobs {
            if claimed.job.needs_readmission {
                stale.push(claimed);
            } else if claimed.is_urgent() {
                self.state.buffer.insert(urgent, claimed);
                urgent += 1;
            } else {
                self.state.buffer.push_back(claimed);
            }
        }
        self.give_back(stale);
    }

    fn retry_claim(&mut self, ctx: &mut Context<Self>) {
        if let Some(earlier) = self.state.retry.replace(ctx.notify_later(JobsReady, CLAIM_RETRY)) {
            ctx.cancel_future(earlier);
        }
    }

    fn give_back_older_than(&mut self, age: Duration) {
        let is_old = |claimed: &Claimed| claimed.since.elapsed() >= age;
        if self.state.buffer.iter().any(is_old) {
            let (old, fresh): (VecDeque<_>, _) = self.state.buffer.drain(..).partition(is_old);
            self.state.buffer = fresh;
            self.give_back(old);
        }
    }

    fn give_back(&self, unused: impl IntoIterator<Item = Claimed>) {
        let (jobs, quarantine): (Vec<_>, Vec<_>) =
            unused.into_iter().map(|claimed| (claimed.job, claimed.quarantine)).unzip();
        if jobs.is_empty() {
            return;
        }
        let recorder = Arc::clone(&self.recorder);
        actix::spawn(async move {
            recorder.give_back(jobs).await;
            drop(quarantine);
        });
    }
}

impl Actor for WorkerPool {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.add_message_stream(self.poller.messages(Wakeup::Ready, JobsReady));
        ctx.add_message_stream(self.slots.siblings.messages(JobsReady));
        ctx.add_message_stream(Arc::clone(&self.slots).news());
        ctx.run_interval(HOARD_LIMIT, |pool, _| pool.give_back_older_than(HOARD_LIMIT));
        let closing = self.shutdown.closing.clone().cancelled_owned();
        ctx.spawn(closing.into_actor(self).map(|(), pool, ctx| pool.advance(ctx)));
        ctx.notify(JobsReady);
    }
}

impl Supervised for WorkerPool {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.state = State::new();
    }
}

/// There may be jobs to claim, or the pool may have been resized.
#[derive(Clone, Copy)]
struct JobsReady;

impl Message for JobsReady {
    type Result = ();
}

impl Handler<JobsReady> for WorkerPool {
    type Result = ();

    fn handle(&mut self, _: JobsReady, ctx: &mut Context<Self>) {
        self.state.wakes += 1;
        self.slots.resize(self.starter.settings.worker_count(&self.plan));
        self.advance(ctx);
    }
}

struct ClaimReturned {
    haul: Result<Haul, StoreError>,
    limit: usize,
    /// The count of wake-ups when the claim began.
    wakes: u64,
    from: Bookmark,
}

impl Message for ClaimReturned {
    type Result = ();
}

impl Handler<ClaimReturned> for WorkerPool {
    type Result = ();

    fn handle(&mut self, claim: ClaimReturned, ctx: &mut Context<Self>) {
        let haul = claim.haul.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot claim jobs");
            self.retry_claim(ctx);
            Haul::default()
        });
        self.note_claim(&haul, claim.limit, claim.wakes, claim.from);
        self.buffer(haul.jobs);
        self.advance(ctx);
    }
}

impl Handler<RunsEnded> for WorkerPool {
    type Result = ();

    fn handle(&mut self, ended: RunsEnded, ctx: &mut Context<Self>) {
        let now = Instant::now();
        (0..ended.count).for_each(|_| self.state.pace.count(now));
        self.state.wakes += u64::from(ended.may_claim_more);
        self.advance(ctx);
    }
}
