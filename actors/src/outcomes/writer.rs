//! Records the outcomes of concurrent runs together.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::oneshot;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::effects::Staged;
use trax_engine::__internal::job::{Outcome, Recorded};
use trax_engine::__internal::store::{Store, sql};
use trax_engine::StoreError;

use super::locked_rows::{until_unlocked, write_unlocked};
use super::sql_effects;
use super::watchers::WatcherNotifier;
use crate::node::lease::Lease;
use crate::runtime::batcher::{Batcher, Batches};
use crate::runtime::byte_budget::{ByteBudget, Bytes};
use crate::runtime::children::Children;
use crate::runtime::health::Alarm;

/// Below this, a second write in flight costs more than it gains.
const OVERLAP_AT: usize = 500;

/// The bytes of the outcomes that may wait to be written, besides small ones, which the pool bounds by number.
const MAX_BYTES: u32 = 12 << 20;
const SMALL_BYTES: usize = 4096;

const REJECTED_PAUSE: Duration = Duration::from_secs(2);

struct Entry {
    outcome: Outcome,
    then: Then,
}

/// What follows the write of an outcome.
enum Then {
    Reply(oneshot::Sender<Recorded>),
    Release { _kept: Box<dyn Send> },
}

impl Entry {
    fn conclude(self, recorded: Recorded) {
        if let Then::Reply(reply) = self.then {
            // The caller may have stopped waiting.
            let _ = reply.send(recorded);
        }
    }
}

pub(crate) struct OutcomeWriter {
    batcher: Batcher<Entry, ()>,
    budget: ByteBudget,
    target: Arc<Target>,
    /// Effect providers run here.
    user: Handle,
}

/// Where outcomes go, and who hears of them.
struct Target {
    store: Arc<dyn Store>,
    lease: Arc<Lease>,
    watchers: WatcherNotifier,
    /// For a database that takes no outcomes, and for one that rejects certain ones.
    failing: Alarm,
    rejecting: Alarm,
}

/// Why an outcome must wait, while others are written.
#[derive(Clone, Copy, PartialEq)]
enum Obstacle {
    Locked,
    Rejected,
}

impl OutcomeWriter {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        lease: Arc<Lease>,
        watchers: WatcherNotifier,
        user: Handle,
        children: &mut Children,
    ) -> Self {
        let target = Arc::new(Target {
            store,
            lease,
            watchers,
            failing: children.alarm("recording of outcomes"),
            rejecting: children.alarm("recording of an outcome"),
        });
        let own = Arc::clone(&target);
        let write = move |entries| Arc::clone(&own).write_batch(entries);
        Self {
            batcher: Batcher::new(
                "outcome writer",
                children,
                Batches::LARGE.overlapping_at(OVERLAP_AT),
                write,
            ),
            budget: ByteBudget::new(MAX_BYTES),
            target,
            user,
        }
    }

    pub(super) fn watchers(&self) -> &WatcherNotifier {
        &self.target.watchers
    }

    /// Waits until there is room for an outcome of this size. Keep the room until the outcome is written.
    pub(crate) async fn make_room(&self, bytes: usize) -> Option<Bytes> {
        if bytes <= SMALL_BYTES { None } else { self.budget.take(bytes).await }
    }

    /// Waits for as long as the database is away.
    pub(super) async fn write(&self, outcome: Outcome) -> Recorded {
        let (reply, recorded) = oneshot::channel();
        self.batcher.submit(Entry { outcome, then: Then::Reply(reply) }).await;
        recorded.await.unwrap_or_else(|_| {
            self.target.lease.doubt();
            Recorded::Refused
        })
    }

    /// Writes an outcome that nobody waits for, and then drops `kept`.
    pub(super) fn write_later(&self, outcome: Outcome, kept: Box<dyn Send>) {
        self.batcher.post(Entry { outcome, then: Then::Release { _kept: kept } });
    }

    /// Writes a success and what its run tracked, in a transaction of their own.
    pub(super) async fn write_with_effects(
        &self,
        outcome: &Outcome,
        staged: Vec<Box<dyn Staged>>,
    ) -> Result<Recorded, Fault> {
        let recorded = sql_effects::commit(&self.target.store, &self.user, outcome, staged).await;
        self.target.watchers.jobs_ended(&[outcome]);
        recorded
    }
}

impl Target {
    async fn write_batch(self: Arc<Self>, entries: Vec<Entry>) -> Vec<()> {
        let outcomes: Vec<_> = entries.iter().map(|entry| &entry.outcome).collect();
        let (recorded, answers) = (self.write(&outcomes).await, vec![(); entries.len()]);
        for (entry, recorded) in entries.into_iter().zip(recorded) {
            match recorded {
                Ok(recorded) => entry.conclude(recorded),
                Err(obstacle) => drop(actix::spawn(Arc::clone(&self).write_past(obstacle, entry))),
            }
        }
        answers
    }

    /// The job stays claimed meanwhile. Giving it back would only run it again, and meet the same obstacle.
    async fn write_past(self: Arc<Self>, mut obstacle: Obstacle, entry: Entry) {
        loop {
            match obstacle {
                Obstacle::Locked => until_unlocked(&self.store, entry.outcome.claim).await,
                Obstacle::Rejected => tokio::time::sleep(REJECTED_PAUSE).await,
            }
            match self.write(&[&entry.outcome]).await.pop().unwrap_or(Err(obstacle)) {
                Ok(recorded) => {
                    self.rejecting.note_success();
                    return entry.conclude(recorded);
                }
                Err(next) => obstacle = next,
            }
        }
    }

    async fn write(&self, outcomes: &[&Outcome]) -> Vec<Result<Recorded, Obstacle>> {
        let mut recorded = Vec::with_capacity(outcomes.len());
        for chunk in sql::chunks(outcomes, |outcome| outcome.size()) {
            if let Ok(results) = self.finish(chunk).await {
                recorded.extend(results.into_iter().map(|result| result.ok_or(Obstacle::Locked)));
                continue;
            }
            for outcome in chunk {
                recorded.push(self.finish_alone(outcome).await);
            }
        }
        let refused = recorded.iter().zip(outcomes);
        let refused = refused
            .filter(|(one, outcome)| {
                **one == Ok(Recorded::Refused) && !outcome.may_meet_a_cancellation()
            })
            .count();
        if refused > 0 {
            tracing::warn!(
                refused,
                "outcomes were refused, because their jobs are no longer this node's"
            );
            self.lease.doubt();
        }
        self.watchers.jobs_ended(outcomes);
        recorded
    }

    /// An outcome that the database rejects loses its output and details, and keeps its record.
    async fn finish_alone(&self, outcome: &Outcome) -> Result<Recorded, Obstacle> {
        let mut result = self.finish(&[outcome]).await;
        if result.is_err() && self.mend_id(outcome).await {
            result = self.finish(&[outcome]).await;
        }
        if let Err(rejection) = &result {
            result = self.finish(&[&outcome.stripped(&rejection.to_string())]).await;
        }
        let mut recorded = result.map_err(|error| {
            tracing::error!(%error, execution = %outcome.claim.execution, "the database rejects an outcome; its job waits");
            self.rejecting.note_failure(&error);
            Obstacle::Rejected
        })?;
        recorded.pop().flatten().ok_or(Obstacle::Locked)
    }

    async fn mend_id(&self, outcome: &Outcome) -> bool {
        let mended = self.store.mend_taken_id(outcome.claim.execution).await;
        mended
            .inspect_err(|error| tracing::warn!(%error, "cannot check an execution's id"))
            .unwrap_or(false)
    }

    /// The result is `None` for a job whose row is locked.
    async fn finish(&self, outcomes: &[&Outcome]) -> Result<Vec<Option<Recorded>>, StoreError> {
        let finish = async |outcomes: &[&Outcome]| {
            let result = self.store.finish(outcomes).await;
            if !result.as_ref().is_err_and(|error| error.is_locked() || error.is_rejection()) {
                self.failing.note(&result);
            }
            result
        };
        write_unlocked(&self.store, outcomes, |outcome| outcome.claim, finish).await
    }
}
