//! Takes notices to the event bus for senders that cannot wait, and bounds what they leave in its mailbox.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use actix::{Message, Recipient};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::subscriber::Notice;

/// Twice what one subscriber may hold, so that a burst fills a subscriber's backlog first.
const MAX_BYTES: usize = 64 << 20;

/// A topic's message, or an event of another process, for this process's subscribers.
pub(super) enum Deliver {
    Notice {
        notice: Notice,
        _room: OwnedSemaphorePermit,
    },
    /// It stands for the notices that have found no room, and takes their count when it is handled.
    Missed(Arc<AtomicU64>),
}

impl Message for Deliver {
    type Result = ();
}

impl Deliver {
    pub(super) fn into_notice(self) -> Notice {
        match self {
            Self::Notice { notice, .. } => notice,
            Self::Missed(count) => Notice::Missed(count.swap(0, Relaxed)),
        }
    }
}

#[derive(Clone)]
pub(super) struct Deliveries {
    bus: Recipient<Deliver>,
    /// One permit for each byte.
    room: Arc<Semaphore>,
    missed: Arc<AtomicU64>,
}

impl Deliveries {
    pub(super) fn new(bus: Recipient<Deliver>) -> Self {
        Self { bus, room: Arc::new(Semaphore::new(MAX_BYTES)), missed: Arc::default() }
    }

    pub(super) fn send(&self, notice: Notice) {
        let size = u32::try_from(notice.size()).unwrap_or(u32::MAX);
        if let Ok(room) = Arc::clone(&self.room).try_acquire_many_owned(size) {
            self.bus.do_send(Deliver::Notice { notice, _room: room });
        } else if self.missed.fetch_add(notice.count(), Relaxed) == 0 {
            self.bus.do_send(Deliver::Missed(Arc::clone(&self.missed)));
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
            self.0.send(delivery.into_notice()).unwrap();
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
                for _ in 0..63 {
                    assert!(matches!(handled.recv().await, Some(Notice::Topic { .. })));
                }
                assert!(matches!(handled.recv().await, Some(Notice::Missed(37))));
            }
        });
    }
}
