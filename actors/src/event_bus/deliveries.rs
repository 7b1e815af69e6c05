//! Takes notices to the event bus for senders that cannot wait, and bounds what they leave in its mailbox.

use std::collections::HashMap;
use std::sync::Arc;

use actix::{Message, Recipient};
use parking_lot::Mutex;

use super::subscriber::Notice;

/// A little more than one subscriber may hold, so that a burst fills a subscriber's backlog first.
const MAX_TOPIC_BYTES: usize = 34 << 20;
const MAX_BYTES: usize = 64 << 20;
/// Beyond this, a miss is reported to every subscriber instead of to those of its topic.
const MAX_TOPICS: usize = 100_000;

/// `None` stands for lifecycle events, and for misses that any subscriber may have had.
pub(super) type Topic = Option<Arc<str>>;

/// A topic's message, or an event of another process, for this process's subscribers.
pub(super) struct Deliver {
    topic: Topic,
    /// `None` stands for the notices of the topic that have found no room.
    notice: Option<Notice>,
    pending: Arc<Mutex<Pending>>,
}

impl Message for Deliver {
    type Result = ();
}

impl Deliver {
    /// Frees its room in the mailbox.
    pub(super) fn open(self) -> (Topic, Notice) {
        let mut pending = self.pending.lock();
        let notice = match self.notice {
            Some(notice) => {
                pending.leave(&self.topic, notice.size());
                notice
            }
            None => Notice::Missed(pending.missed.remove(&self.topic).unwrap_or(0)),
        };
        (self.topic, notice)
    }
}

/// What is in the bus's mailbox, and what did not fit.
#[derive(Default)]
struct Pending {
    total: usize,
    bytes: HashMap<Topic, usize>,
    missed: HashMap<Topic, u64>,
}

impl Pending {
    fn enter(&mut self, topic: &Topic, size: usize) -> bool {
        let own = self.bytes.get(topic).copied().unwrap_or(0) + size;
        let fits = own <= MAX_TOPIC_BYTES && self.total + size <= MAX_BYTES;
        if fits {
            self.total += size;
            self.bytes.insert(topic.clone(), own);
        }
        fits
    }

    fn leave(&mut self, topic: &Topic, size: usize) {
        self.total -= size;
        if let Some(left @ 1..) = self.bytes.remove(topic).map(|bytes| bytes - size) {
            self.bytes.insert(topic.clone(), left);
        }
    }

    /// Gives the topic to report, unless a report is on its way.
    fn miss(&mut self, topic: Topic, count: u64) -> Option<Topic> {
        let topic = topic.filter(|_| self.missed.len() < MAX_TOPICS);
        let missed = self.missed.entry(topic.clone()).or_default();
        let is_first = *missed == 0;
        *missed = missed.saturating_add(count);
        is_first.then_some(topic)
    }
}

#[derive(Clone)]
pub(super) struct Deliveries {
    bus: Recipient<Deliver>,
    pending: Arc<Mutex<Pending>>,
}

impl Deliveries {
    pub(super) fn new(bus: Recipient<Deliver>) -> Self {
        Self { bus, pending: Arc::default() }
    }

    pub(super) fn send(&self, notice: Notice) {
        let topic =
            if let Notice::Topic { topic, .. } = &notice { Some(topic.clone()) } else { None };
        let deliver = |topic, notice| Deliver { topic, notice, pending: Arc::clone(&self.pending) };
        let mut pending = self.pending.lock();
        if pending.enter(&topic, notice.size()) {
            self.bus.do_send(deliver(topic, Some(notice)));
        } else if let Some(topic) = pending.miss(topic, notice.count()) {
            self.bus.do_send(deliver(topic, None));
        }
    }
}

#[cfg(test)]
mod tests {
    use actix::{Actor, Context, Handler};
    use tokio::sync::mpsc;

    use super::*;

    struct Bus(mpsc::UnboundedSender<Notice>);

    impl Actor for Bus {
        type Context = Context<Self>;
    }

    impl Handler<Deliver> for Bus {
        type Result = ();

        fn handle(&mut self, delivery: Deliver, _: &mut Context<Self>) {
            self.0.send(delivery.open().1).unwrap();
        }
    }

    #[test]
    fn a_burst_beyond_the_bound_arrives_as_a_count_and_the_room_comes_back() {
        actix::System::new().block_on(async {
            let (sender, mut handled) = mpsc::unbounded_channel();
            let deliveries = Deliveries::new(Bus(sender).start().recipient());
            let large = Notice::Topic { topic: "t".into(), json: "x".repeat(1 << 20).into() };
            for _ in 0..2 {
                (0..100).for_each(|_| deliveries.send(large.clone()));
                for _ in 0..33 {
                    assert!(matches!(handled.recv().await, Some(Notice::Topic { .. })));
                }
                assert!(matches!(handled.recv().await, Some(Notice::Missed(67))));
            }
        });
    }
}
