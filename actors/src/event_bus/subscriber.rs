//! A GraphQL subscription: what it wants, and its backlog of what it has yet to read.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use trax_engine::{Event, JobId, TrainState};

/// How far one subscriber can fall behind.
const MAX_NOTICES: usize = 8192;
const MAX_BYTES: usize = 32 << 20;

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
        512 + match self {
            Self::Lifecycle(event) => {
                event.output_json.as_ref().map_or(0, |json| json.len())
                    + event.failure.as_ref().map_or(0, |failure| failure.message.len())
            }
            Self::Topic { json, .. } => json.len(),
            Self::Missed(_) => 0,
        }
    }

    /// How many events it stands for.
    pub(super) fn count(&self) -> u64 {
        if let Self::Missed(count) = self { *count } else { 1 }
    }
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

/// Notices in order, bounded in number and size. Those that do not fit become one [`Notice::Missed`].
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

/// The bus's end of a [`Subscription`].
pub(super) struct Subscriber {
    interest: Interest,
    backlog: Mutex<Backlog>,
    changed: Notify,
}

impl Subscriber {
    pub(super) fn offer(&self, topic: Option<&str>, notice: &Notice) {
        if self.interest.covers(topic, notice) {
            self.backlog.lock().push(notice.clone(), MAX_NOTICES);
            self.changed.notify_one();
        }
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
