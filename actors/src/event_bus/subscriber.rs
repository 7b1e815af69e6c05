//! Hands events to the subscribers of this process.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;
use trax_engine::{Event, JobId, TrainState};

/// How far one subscriber can fall behind.
const MAX_NOTICES: usize = 8192;
const MAX_BYTES: usize = 32 << 20;

/// What a subscriber gets.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Notice {
    Lifecycle(Arc<Event>),
    Topic {
        topic: Arc<str>,
        json: Arc<str>,
    },
    /// This many were dropped at this point.
    Missed(u64),
}

/// What a subscriber wants.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Interest {
    Lifecycle { state: Option<TrainState>, train: Option<String>, job: Option<JobId> },
    Topic(String),
}

impl Notice {
    /// Roughly the memory that it holds.
    pub(super) fn size(&self) -> usize {
        512 + match self {
            Self::Lifecycle(event) => {
                event.output_json.as_ref().map_or(0, |json| json.len())
                    + event.failure.as_ref().map_or(0, |failure| failure.message.len())
            }
            Self::Topic { json, .. } => json.len(),
            Self::Missed(_) => 0,
        }
    }

    fn count(&self) -> u64 {
        if let Self::Missed(count) = self { *count } else { 1 }
    }
}

impl Interest {
    fn covers(&self, notice: &Notice) -> bool {
        match (self, notice) {
            (Self::Lifecycle { state, train, job }, Notice::Lifecycle(event)) => {
                job.is_none_or(|job| job == event.job_id)
                    && state.is_none_or(|state| state == event.state)
                    && train.as_ref().is_none_or(|train| *train == event.train)
            }
            (Self::Topic(wanted), Notice::Topic { topic, .. }) => **wanted == **topic,
            (_, notice) => matches!(notice, Notice::Missed(_)),
        }
    }
}

/// Notices in order, bounded in number and size. What does not fit is counted in its place.
#[derive(Default)]
pub(super) struct Backlog {
    notices: VecDeque<Notice>,
    bytes: usize,
}

impl Backlog {
    pub(super) fn push(&mut self, notice: Notice, max_notices: usize) {
        let is_full = self.notices.len() >= max_notices || self.bytes > MAX_BYTES;
        match self.notices.back_mut() {
            Some(Notice::Missed(missed)) if is_full => {
                *missed = missed.saturating_add(notice.count())
            }
            _ => {
                let notice = if is_full { Notice::Missed(notice.count()) } else { notice };
                self.bytes += notice.size();
                self.notices.push_back(notice);
            }
        }
    }

    pub(super) fn pop(&mut self) -> Option<Notice> {
        self.notices.pop_front().inspect(|notice| self.bytes -= notice.size())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.notices.is_empty()
    }
}

#[derive(Default)]
pub(crate) struct Feed(Mutex<Subscribers>);

#[derive(Default)]
struct Subscribers {
    all: Vec<Weak<Subscriber>>,
    closed: bool,
}

struct Subscriber {
    interest: Interest,
    backlog: Mutex<Backlog>,
    changed: Notify,
}

impl Feed {
    pub(super) fn subscribe(self: &Arc<Self>, interest: Interest) -> Subscription {
        let subscriber =
            Arc::new(Subscriber { interest, backlog: Mutex::default(), changed: Notify::new() });
        let mut subscribers = self.0.lock();
        subscribers.all.retain(|known| known.strong_count() > 0);
        subscribers.all.push(Arc::downgrade(&subscriber));
        Subscription { subscriber, feed: Arc::clone(self) }
    }

    pub(super) fn deliver(&self, notice: &Notice) {
        for subscriber in self
            .0
            .lock()
            .all
            .iter()
            .filter_map(Weak::upgrade)
            .filter(|one| one.interest.covers(notice))
        {
            subscriber.backlog.lock().push(notice.clone(), MAX_NOTICES);
            subscriber.changed.notify_one();
        }
    }

    pub(super) fn close(&self) {
        let mut subscribers = self.0.lock();
        subscribers.closed = true;
        subscribers
            .all
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|subscriber| subscriber.changed.notify_one());
    }
}

/// One subscriber's notices.
#[doc(hidden)]
pub struct Subscription {
    subscriber: Arc<Subscriber>,
    feed: Arc<Feed>,
}

impl Subscription {
    /// `None` after shutdown. Dropping the future loses nothing.
    pub async fn next(&self) -> Option<Notice> {
        loop {
            let notice = self.subscriber.backlog.lock().pop();
            if notice.is_some() || self.feed.0.lock().closed {
                return notice;
            }
            self.subscriber.changed.notified().await;
        }
    }
}
