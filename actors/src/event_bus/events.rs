//! The stream of lifecycle events that [`Trax::events`](crate::Trax::events) gives.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task;
use std::task::Poll;

use futures_util::Stream;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::broadcast::{Receiver, Sender};
use tokio_util::sync::CancellationToken;
use trax_engine::Event;

use super::subscriber::event_size;

/// How far a reader can fall behind.
const MAX_EVENTS: usize = 8192;
const MAX_BYTES: usize = 32 << 20;

/// An event in the channel. It is emptied if a reader leaves it there for too long.
pub(super) type Slot = Mutex<Option<Arc<Event>>>;

/// The bus's end of every [`Events`].
pub(super) struct Streams {
    pub(super) sender: Sender<Arc<Slot>>,
    /// The latest events, each with its size. One that every reader has had is gone already.
    sent: VecDeque<(Weak<Slot>, usize)>,
    bytes: usize,
}

impl Streams {
    pub(super) fn new() -> Self {
        Self { sender: Sender::new(MAX_EVENTS), sent: VecDeque::new(), bytes: 0 }
    }

    pub(super) fn send(&mut self, event: &Arc<Event>) {
        let (slot, size) = (Arc::new(Mutex::new(Some(Arc::clone(event)))), event_size(event));
        let weak = Arc::downgrade(&slot);
        // It fails only if nobody reads.
        if self.sender.send(slot).is_err() {
            return;
        }
        while (self.bytes + size > MAX_BYTES || self.sent.len() >= MAX_EVENTS)
            && let Some((oldest, size)) = self.sent.pop_front()
        {
            self.bytes -= size;
            drop(oldest.upgrade().and_then(|slot| slot.lock().take()));
        }
        self.bytes += size;
        self.sent.push_back((weak, size));
    }
}

/// A stream of the lifecycle events of this process, which ends at shutdown.
///
/// It never slows a run: a reader that falls 8,192 events or 32 MiB behind misses the oldest, and is told.
#[must_use]
pub struct Events(BoxStream<'static, Result<Arc<Event>, Lagged>>);

impl Events {
    pub(super) fn new(receiver: Receiver<Arc<Slot>>, closed: CancellationToken) -> Self {
        let events = stream::unfold((receiver, closed), |(mut receiver, closed)| async move {
            let item = tokio::select! {
                biased;
                received = receiver.recv() => match received {
                    Ok(slot) => slot.lock().clone().ok_or(Lagged { missed: 1 }),
                    Err(RecvError::Lagged(missed)) => Err(Lagged { missed }),
                    Err(RecvError::Closed) => return None,
                },
                () = closed.cancelled() => return None,
            };
            Some((item, (receiver, closed)))
        });
        Self(events.fuse().boxed())
    }

    /// The next event, or `None` after shutdown.
    pub async fn recv(&mut self) -> Option<Result<Arc<Event>, Lagged>> {
        self.0.next().await
    }
}

impl Stream for Events {
    type Item = Result<Arc<Event>, Lagged>;

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut task::Context<'_>,
    ) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events").finish_non_exhaustive()
    }
}

/// A subscriber fell behind. The stream goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("missed {missed} events")]
#[non_exhaustive]
pub struct Lagged {
    /// How many events it missed.
    pub missed: u64,
}
