//! A GraphQL subscription: what it wants, and its backlog of what it has yet to read.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use trax_engine::{Event, Failure, JobId, TrainState};

/// How far one subscriber can fall behind.
const MAX_NOTICES: usize = 8192;
const MAX_BYTES: usize = 32 << 20;
/// What all subscribers may hold between them. A notice that several hold counts once.
const MAX_TOTAL_BYTES: usize = 64 << 20;
/// Roughly the bytes of a notice besides its text.
const OVERHEAD: usize = 512;

/// What a subscriber gets.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Notice {
    /// A job has changed its state.
    Lifecycle(Arc<Event>),
    /// A message that the application has published.
    Topic { topic: Arc<str>, json: Arc<str> },
    /// This many were dropped at this point.
    Missed(u64),
}

/// What a subscriber wants.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Interest {
    /// The events that match every part which is set.
    Lifecycle { state: Option<TrainState>, train: Option<String>, job: Option<JobId> },
    /// The messages on this topic.
    Topic(String),
}

impl Notice {
    /// Roughly the memory that it holds.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Lifecycle(event) => event_size(event),
            Self::Topic { json, .. } => OVERHEAD + json.len(),
            Self::Missed(_) => OVERHEAD,
        }
    }

    /// How many events it stands for.
    pub(super) fn count(&self) -> u64 {
        if let Self::Missed(count) = self { *count } else { 1 }
    }
}

pub(super) fn event_size(event: &Event) -> usize {
    let output = event.output_json.as_ref().map_or(0, |json| json.len());
    OVERHEAD + output + event.failure.as_deref().map_or(0, Failure::size)
}

impl Interest {
    fn covers(&self, topic: Option<&str>, notice: &Notice) -> bool {
        if let Some(topic) = topic {
            return matches!(self, Self::Topic(wanted) if wanted == topic);
        }
        match (self, notice) {
            (Self::Lifecycle { state, train, job }, Notice::Lifecycle(event)) => {
                job.is_none_or(|job| job == event.job_id)
                    && state.is_none_or(|state| state == event.state)
                    && train.as_ref().is_none_or(|train| *train == event.train)
            }
            (_, notice) => matches!(notice, Notice::Missed(_)),
        }
    }
}

/// Counts a notice toward a total, until the last backlog that holds it lets it go.
struct Charge {
    total: Arc<AtomicUsize>,
    bytes: usize,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}

/// Notices in order, bounded in number and size. Those that do not fit become one [`Notice::Missed`].
#[derive(Default)]
pub(super) struct Backlog {
    notices: VecDeque<(Notice, Option<Arc<Charge>>)>,
    bytes: usize,
}

impl Backlog {
    pub(super) fn push(&mut self, notice: Notice, max_notices: usize) {
        self.push_charged(notice, None, max_notices);
    }

    fn push_charged(&mut self, notice: Notice, charge: Option<Arc<Charge>>, max_notices: usize) {
        let is_full = self.notices.len() >= max_notices || self.bytes > MAX_BYTES;
        match self.notices.back_mut() {
            Some((Notice::Missed(missed), _)) if is_full => {
                *missed = missed.saturating_add(notice.count())
            }
            _ => {
                let entry =
                    if is_full { (Notice::Missed(notice.count()), None) } else { (notice, charge) };
                self.bytes += entry.0.size();
                self.notices.push_back(entry);
            }
        }
    }

    pub(super) fn pop(&mut self) -> Option<Notice> {
        self.notices
            .pop_front()
            .map(|(notice, _)| notice)
            .inspect(|notice| self.bytes -= notice.size())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.notices.is_empty()
    }

    /// Replaces all that it holds with their count.
    fn miss_all(&mut self) {
        let missed = self.notices.iter().map(|(notice, _)| notice.count()).sum();
        *self = Self::default();
        self.push(Notice::Missed(missed), usize::MAX);
    }
}

/// The bus's end of a [`Subscription`].
pub(super) struct Subscriber {
    interest: Interest,
    backlog: Mutex<Backlog>,
    changed: Notify,
}

#[derive(Default)]
pub(super) struct Subscribers {
    all: Vec<Weak<Subscriber>>,
    bytes: Arc<AtomicUsize>,
}

impl Subscribers {
    pub(super) fn add(&mut self, subscriber: Weak<Subscriber>) {
        self.all.retain(|known| known.strong_count() > 0);
        self.all.push(subscriber);
    }

    /// When they hold too much between them, the one that is furthest behind loses its backlog.
    pub(super) fn deliver(&self, topic: Option<&str>, notice: &Notice) {
        let charge = Arc::new(Charge { total: Arc::clone(&self.bytes), bytes: notice.size() });
        self.bytes.fetch_add(charge.bytes, Relaxed);
        for subscriber in self.live().filter(|subscriber| subscriber.interest.covers(topic, notice))
        {
            subscriber.backlog.lock().push_charged(
                notice.clone(),
                Some(Arc::clone(&charge)),
                MAX_NOTICES,
            );
            subscriber.changed.notify_one();
        }
        drop(charge);
        let backlog = |subscriber: &Arc<Subscriber>| subscriber.backlog.lock().bytes;
        while self.bytes.load(Relaxed) > MAX_TOTAL_BYTES
            && let Some(furthest) =
                self.live().max_by_key(backlog).filter(|one| backlog(one) > OVERHEAD)
        {
            furthest.backlog.lock().miss_all();
        }
    }

    fn live(&self) -> impl Iterator<Item = Arc<Subscriber>> {
        self.all.iter().filter_map(Weak::upgrade)
    }
}

/// One subscriber's notices.
#[doc(hidden)]
pub struct Subscription {
    subscriber: Arc<Subscriber>,
    closed: CancellationToken,
}

impl Subscription {
    pub(super) fn new(interest: Interest, closed: CancellationToken) -> (Self, Weak<Subscriber>) {
        let subscriber =
            Arc::new(Subscriber { interest, backlog: Mutex::default(), changed: Notify::new() });
        let for_bus = Arc::downgrade(&subscriber);
        (Self { subscriber, closed }, for_bus)
    }

    /// `None` after shutdown. Dropping the future loses nothing.
    pub async fn next(&self) -> Option<Notice> {
        loop {
            let is_closed = self.closed.is_cancelled();
            let notice = self.subscriber.backlog.lock().pop();
            if notice.is_some() || is_closed {
                return notice;
            }
            self.closed.run_until_cancelled(self.subscriber.changed.notified()).await;
        }
    }
}
