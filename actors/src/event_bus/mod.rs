//! Carries lifecycle events to hooks, subscribers and other processes.

pub(crate) mod broadcast;
pub(crate) mod subscriber;

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::prelude::*;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use trax_engine::__internal::effects::Publisher;
use trax_engine::__internal::text::panic_message;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Event, TrainState};

use crate::event_bus::broadcast::Broadcasts;
use crate::event_bus::broadcast::broadcaster::AnyBroadcaster;
use crate::event_bus::subscriber::Notice;
use crate::runtime::child::Mailbox;
use crate::runtime::children::Children;
use crate::shared::Shared;

const HOOK_TIMEOUT: Duration = Duration::from_secs(30);
/// How far a subscriber can fall behind.
const BACKLOG: usize = 8192;

pub(crate) struct EventBus {
    shared: Arc<Shared>,
    broadcasts: Arc<Broadcasts>,
    subscribers: tokio::sync::broadcast::Sender<Arc<Event>>,
}

impl Actor for EventBus {
    type Context = Context<Self>;
}

impl Supervised for EventBus {}

/// Answered when the hooks have heard it.
struct Publish(Arc<Event>);

impl Message for Publish {
    type Result = ();
}

impl Handler<Publish> for EventBus {
    type Result = Response<()>;

    fn handle(&mut self, Publish(event): Publish, _: &mut Context<Self>) -> Response<()> {
        if self.shared.effects.logs_state_changes()
            && let Ok(json) = serde_json::to_string(&event)
        {
            tracing::info!(target: "trax::state", "{json}");
        }
        if event.state == TrainState::Pending {
            return Response::reply(());
        }
        if let Some(train) =
            self.shared.registry.get(&event.train).filter(|train| train.exposure.broadcast)
        {
            self.broadcasts.publish(Notice::Lifecycle(Arc::new(for_everyone(&event, train))));
        }
        // It fails only if nobody subscribes.
        let _ = self.subscribers.send(Arc::clone(&event));
        if self.shared.effects.hooks_of(&event.train).next().is_none() {
            return Response::reply(());
        }
        Response::fut(self.shared.user.spawn(call_hooks(Arc::clone(&self.shared), event)).map(drop))
    }
}

/// The event without what API clients may not see.
fn for_everyone(event: &Event, train: &TrainEntry) -> Event {
    let mut event = event.clone();
    event.publisher = None;
    event.output_json.take_if(|_| train.sensitive);
    event.failure = event.failure.map(|failure| Arc::new(failure.public()));
    event
}

async fn call_hooks(shared: Arc<Shared>, event: Arc<Event>) {
    for hook in shared.effects.hooks_of(&event.train) {
        let call = AssertUnwindSafe(hook.call(&event)).catch_unwind();
        let error = match tokio::time::timeout(HOOK_TIMEOUT, call).await {
            Ok(Ok(Ok(()))) => continue,
            Ok(Ok(Err(error))) => error.to_string(),
            Ok(Err(panic)) => format!("panicked: {}", panic_message(&*panic)),
            Err(_) => format!("took over {HOOK_TIMEOUT:?}"),
        };
        tracing::error!(hook = hook.name(), execution = %event.execution_id, state = %event.state, error, "a lifecycle hook failed");
    }
}

/// The way to the [`EventBus`].
pub(crate) struct EventSender {
    pub(crate) bus: Addr<EventBus>,
    pub(crate) broadcasts: Arc<Broadcasts>,
    pub(crate) publisher: Publisher,
    shared: Arc<Shared>,
    subscribers: tokio::sync::broadcast::Sender<Arc<Event>>,
}

impl EventSender {
    pub(crate) fn start(
        shared: &Arc<Shared>,
        broadcaster: Option<Arc<dyn AnyBroadcaster>>,
        children: &mut Children,
    ) -> Self {
        let broadcasts = Broadcasts::start(shared, broadcaster);
        let topics = Arc::clone(&broadcasts);
        let publisher = Publisher(Arc::new(move |topic, json| {
            topics.publish(Notice::Topic { topic: topic.into(), json: json.into() })
        }));
        let subscribers = tokio::sync::broadcast::Sender::new(BACKLOG);
        let mailbox = Mailbox::new();
        let bus = mailbox.address();
        children.add(mailbox.into_child(
            "event bus",
            EventBus {
                shared: Arc::clone(shared),
                broadcasts: Arc::clone(&broadcasts),
                subscribers: subscribers.clone(),
            },
        ));
        Self { bus, broadcasts, publisher, shared: Arc::clone(shared), subscribers }
    }

    /// Whether a hook or a subscriber would get this train's events.
    pub(crate) fn has_audience(&self, train: &str) -> bool {
        self.subscribers.receiver_count() > 0
            || self.shared.registry.get(train).is_some_and(|train| train.exposure.broadcast)
            || self.shared.effects.hooks_of(train).next().is_some()
    }

    /// Whether publishing this train's events would do anything.
    pub(crate) fn wants(&self, train: &str) -> bool {
        self.shared.effects.logs_state_changes() || self.has_audience(train)
    }

    /// Waits for the hooks, so that slow ones slow the runs down instead of piling up.
    pub(crate) async fn publish(&self, train: &str, event: impl FnOnce() -> Event) {
        if self.wants(train) {
            let mut event = event();
            event.publisher = Some(self.publisher.clone());
            // It fails only if the bus panicked over this event, which is logged.
            let _ = self.bus.send(Publish(Arc::new(event))).await;
        }
    }

    pub(crate) fn subscribe(&self) -> Events {
        let state = (self.subscribers.subscribe(), self.shared.closed.clone());
        let events = stream::unfold(state, |(mut receiver, closed)| async move {
            let item = tokio::select! {
                biased;
                received = receiver.recv() => match received {
                    Ok(event) => Ok(event),
                    Err(tokio::sync::broadcast::error::RecvError::Lagged(missed)) => Err(Lagged { missed }),
                    Err(tokio::sync::broadcast::error::RecvError::Closed) => return None,
                },
                () = closed.cancelled() => return None,
            };
            Some((item, (receiver, closed)))
        });
        Events(events.fuse().boxed())
    }
}

/// A stream of the lifecycle events of this process, which ends at shutdown.
///
/// It never slows a run: a reader that falls 8,192 events behind misses the oldest, and is told.
#[must_use]
pub struct Events(BoxStream<'static, Result<Arc<Event>, Lagged>>);

impl Events {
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
