//! Seeded walks through the life of jobs, on each store and on a plain model of it.

use std::time::Duration;

use TrainState::{Cancelled, Completed, Failed, InProgress, Pending};
use fastrand::Rng;
use trax_engine::__internal::decide::fate::{self, Abandoned};
use trax_engine::__internal::job::*;
use trax_engine::__internal::store::ClaimRequest;
use trax_engine::*;
use trax_testing::{TestDatabase, on_every_store};

use crate::store::{Fixture, LONG, completed, failed, job, register};

on_every_store!(the_store_agrees_with_the_model);

const MAX_ATTEMPTS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Waiting,
    Ready,
    Held(Holder),
    Dead,
    Over,
}

#[derive(Debug)]
struct Modelled {
    id: JobId,
    priority: i16,
    /// When its current attempt was queued.
    order: usize,
    phase: Phase,
    ended: Vec<TrainState>,
    failures: u32,
    losses: u32,
    is_to_be_cancelled: bool,
}

struct Walk {
    real: Fixture,
    random: Rng,
    step: usize,
    jobs: Vec<Modelled>,
    /// The latest claims, most of them stale by now.
    claims: Vec<HeldJob>,
}

async fn the_store_agrees_with_the_model(database: TestDatabase) {
    let real = Fixture::new(&database).await;
    let mut walk =
        Walk { real, random: Rng::with_seed(1), step: 0, jobs: Vec::new(), claims: Vec::new() };
    while walk.step < 1500 {
        walk.step += 1;
        match walk.random.u8(..20) {
            0..3 => walk.enqueue().await,
            3..8 => walk.claim().await,
            8..15 => walk.settle().await,
            15 => walk.cancel().await,
            16 => walk.lose_the_node().await,
            17 => walk.requeue().await,
            _ => walk.pass_due().await,
        }
        walk.compare(if walk.step.is_multiple_of(10) { 20 } else { 0 }).await;
    }
    walk.compare(usize::MAX).await;
    for state in [Completed, Failed, Cancelled] {
        assert!(walk.jobs.iter().any(|job| job.ended.contains(&state)), "no attempt was {state}");
    }
    assert!(
        walk.jobs.iter().any(|job| job.ended.len() > MAX_ATTEMPTS as usize),
        "nothing was requeued"
    );
}

impl Modelled {
    /// `retry` is how the next attempt begins, if it has one left.
    fn end(&mut self, state: TrainState, retry: Phase, step: usize) -> TrainState {
        let state = if state == Failed && self.is_to_be_cancelled { Cancelled } else { state };
        self.ended.push(state);
        self.failures += 1;
        self.losses = if retry == Phase::Ready { self.losses + 1 } else { 0 };
        self.order = step;
        self.phase = match state {
            Failed if self.failures < MAX_ATTEMPTS => retry,
            Failed => Phase::Dead,
            _ => Phase::Over,
        };
        state
    }

    fn states(&self) -> Vec<(u32, TrainState)> {
        let current = match self.phase {
            Phase::Waiting | Phase::Ready => Some(Pending),
            Phase::Held(_) => Some(InProgress),
            Phase::Dead | Phase::Over => None,
        };
        (1..).zip(self.ended.iter().copied().chain(current)).collect()
    }
}

impl Walk {
    fn holder(&self) -> Holder {
        self.real.holder(self.step as i64)
    }

    async fn enqueue(&mut self) {
        let new = NewJob { priority: self.random.i16(0..3), max_attempts: MAX_ATTEMPTS, ..job() };
        let (id, priority, order) = (new.id, new.priority, self.step);
        self.real.enqueue([new]).await;
        self.jobs.push(Modelled {
            id,
            priority,
            order,
            phase: Phase::Ready,
            ended: Vec::new(),
            failures: 0,
            losses: 0,
            is_to_be_cancelled: false,
        });
    }

    async fn claim(&mut self) {
        let (holder, limit, takes_suspect) =
            (self.holder(), self.random.usize(1..3), self.random.bool());
        let claimed = self
            .real
            .store
            .claim(
                holder,
                ClaimRequest { takes_suspect, ..ClaimRequest::new(&["a".to_owned()], limit) },
            )
            .await
            .unwrap();
        let mut ready: Vec<_> =
            self.jobs.iter_mut().filter(|job| job.phase == Phase::Ready).collect();
        ready.sort_by_key(|job| (-job.priority, job.order));
        let mut room = [limit, usize::from(takes_suspect)];
        ready.retain(|job| {
            let left = &mut room[usize::from(job.losses >= HeldJob::SUSPECT_AFTER)];
            left.checked_sub(1).map(|less| *left = less).is_some()
        });
        ready.iter_mut().for_each(|job| job.phase = Phase::Held(holder));
        assert!(
            claimed.iter().map(|job| job.id).eq(ready.iter().map(|job| job.id)),
            "step {}: {ready:?}",
            self.step
        );
        self.claims.splice(..0, claimed);
        self.claims.truncate(6);
    }

    async fn settle(&mut self) {
        let Some(held) = self.random.choice(&self.claims) else { return };
        let job = self.jobs.iter_mut().find(|job| job.id == held.id).unwrap();
        let is_current = job.phase == Phase::Held(held.claim.holder);
        let (store, may_go_back) = (&self.real.store, is_current && !job.is_to_be_cancelled);
        let next = if held.failures + 1 < held.max_attempts {
            Next::Retry(Duration::ZERO)
        } else {
            Next::DeadLetter
        };
        match self.random.u8(..6) {
            0 => {
                assert_eq!(
                    store.release(&[held.claim], Abandoned::Interrupted).await.unwrap().len(),
                    usize::from(may_go_back)
                );
                job.phase = if may_go_back { Phase::Ready } else { job.phase };
            }
            1 => {
                assert_eq!(
                    store.snooze(held.claim, Duration::ZERO, "poll").await.unwrap(),
                    may_go_back
                );
                if may_go_back {
                    (job.phase, job.losses, job.order) = (Phase::Waiting, 0, self.step);
                }
            }
            choice => {
                let outcome = if choice == 2 { completed(held) } else { failed(held, next) };
                let recorded = self.real.finish(&outcome).await;
                if is_current {
                    assert_eq!(
                        recorded,
                        Recorded::As(job.end(outcome.state, Phase::Waiting, self.step))
                    );
                }
            }
        }
    }

    async fn cancel(&mut self) {
        let (holder, count) = (self.holder(), self.jobs.len());
        let Some(job) = self.random.choice(&mut self.jobs[count.saturating_sub(6)..]) else {
            return;
        };
        let marked = self.real.store.request_cancellations(&[job.id], holder).await.unwrap().marked;
        assert_eq!(marked.is_empty(), matches!(job.phase, Phase::Dead | Phase::Over));
        job.is_to_be_cancelled |= !marked.is_empty();
        if matches!(job.phase, Phase::Waiting | Phase::Ready) {
            self.real.finish(&Outcome::new(&marked[0], Cancelled)).await;
            job.end(Cancelled, Phase::Over, self.step);
        }
    }

    async fn lose_the_node(&mut self) {
        let store = &self.real.store;
        store.end_node(self.real.node, false).await.unwrap();
        for orphan in store.orphans(self.real.page().await).await.unwrap() {
            self.step += 1;
            let job = self.jobs.iter_mut().find(|job| job.id == orphan.id).unwrap();
            match fate::after_abandonment(&orphan, Abandoned::NodeLost) {
                Some(outcome) => _ = self.real.finish(&outcome).await,
                None if store
                    .release(&[orphan.claim], Abandoned::NodeLost)
                    .await
                    .unwrap()
                    .is_empty() =>
                {
                    self.real.finish(&Outcome::new(&orphan, Cancelled)).await;
                }
                None => {}
            }
            if job.is_to_be_cancelled || job.losses >= HeldJob::SUSPECT_AFTER {
                job.end(Failed, Phase::Ready, self.step);
            } else {
                (job.phase, job.losses) = (Phase::Ready, job.losses + 1);
            }
        }
        assert!(
            !self.jobs.iter().any(|job| matches!(job.phase, Phase::Held(_))),
            "step {}",
            self.step
        );
        self.real.node = register(store, LONG).await;
    }

    async fn requeue(&mut self) {
        let open =
            self.real.store.dead_letters(&DeadLetterFilter::open().limit(1000)).await.unwrap();
        assert_eq!(open.len(), self.jobs.iter().filter(|job| job.phase == Phase::Dead).count());
        let Some(letter) = self.random.choice(open) else { return };
        for expected in [1, 0] {
            assert_eq!(
                self.real.store.requeue(&[letter.id], None, None).await.unwrap().len(),
                expected
            );
        }
        let job = self.jobs.iter_mut().find(|job| job.id == letter.job_id).unwrap();
        (job.phase, job.failures, job.losses, job.order) = (Phase::Waiting, 0, 0, self.step);
    }

    async fn pass_due(&mut self) {
        let waiting = self.jobs.iter_mut().filter(|job| job.phase == Phase::Waiting);
        assert_eq!(
            self.real.store.pass_due().await.unwrap().len(),
            waiting.fold(0, |count, job| (job.phase = Phase::Ready, count + 1).1)
        );
    }

    /// The newest so many jobs have the attempts that the model says.
    async fn compare(&self, count: usize) {
        for job in self.jobs.iter().rev().take(count) {
            assert_eq!(
                self.real.history(job.id).await,
                job.states(),
                "step {}: {job:?}",
                self.step
            );
        }
    }
}
