//! The stream of lifecycle events that [`Trax::events`](crate::Trax::events) gives.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task;
use std::task::Poll;

use futures_util::Stream;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, stream};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio_util::sync::CancellationToken;
use trax_engine::Event;

/// A stream of the lifecycle events of this process, which ends at shutdown.
///
/// It never slows a run: a reader that falls 8,192 events behind misses the oldest, and is told.
#[must_use]
pub struct Events(BoxStream<'static, Result<Arc<Event>, Lagged>>);

impl Events {
    pub(super) fn new(receiver: Receiver<Arc<Event>>, closed: CancellationToken) -> Self {
        let events = stream::unfold((receiver, closed), |(mut receiver, closed)| async move {
            let item = tokio::select! {
                biased;
                received = receiver.recv() => match received {
                    Ok(event) => Ok(event),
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
