//! The actor that has this process's subscribers, and hands each what it has asked for.

use std::sync::{Arc, Weak};

use actix::prelude::*;
use futures_util::FutureExt;
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::{Event, TrainState};

use super::broadcast::Broadcasts;
use super::deliveries::Deliver;
use super::events::Streams;
use super::hooks::Hooks;
use super::subscriber::{Notice, Subscriber, Subscribers};

/// Its subscribers survive a restart, since they cannot know that they should subscribe again.
pub(crate) struct EventBus {
    pub(super) registry: Arc<Registry>,
    pub(super) hooks: Hooks,
    pub(super) broadcasts: Arc<Broadcasts>,
    /// The readers of [`Trax::events`](crate::Trax::events).
    pub(super) streams: Streams,
    /// GraphQL's subscriptions.
    pub(super) subscribers: Subscribers,
}

impl Actor for EventBus {
    type Context = Context<Self>;
}

impl Supervised for EventBus {}

impl EventBus {
    fn broadcast(&self, event: &Event) {
        if let Some(train) =
            self.registry.get(&event.train).filter(|train| train.exposure.broadcast)
        {
            let notice = Notice::Lifecycle(Arc::new(for_everyone(event, train)));
            self.subscribers.deliver(None, &notice);
            self.broadcasts.send(notice);
        }
    }
}

/// A reader may keep events for long, and their inputs would fill its backlog.
fn without_details(event: &Arc<Event>) -> Arc<Event> {
    let mut event = Arc::clone(event);
    if event.details.is_some() {
        Arc::make_mut(&mut event).details = None;
    }
    event
}

/// The event without what API clients may not see.
fn for_everyone(event: &Event, train: &TrainEntry) -> Event {
    let mut event = event.clone();
    event.publisher = None;
    event.output_json.take_if(|_| train.sensitive);
    event.failure = event.failure.map(|failure| Arc::new(failure.public()));
    event
}

/// A job of this process has changed its state. It is answered when the hooks have heard of that.
pub(super) struct Publish(pub(super) Arc<Event>);

impl Message for Publish {
    type Result = ();
}

impl Handler<Publish> for EventBus {
    type Result = Response<()>;

    fn handle(&mut self, Publish(event): Publish, _: &mut Context<Self>) -> Response<()> {
        if self.hooks.effects.logs_state_changes()
            && let Ok(json) = serde_json::to_string(&event)
        {
            tracing::info!(target: "trax::state", "{json}");
        }
        if event.state == TrainState::Pending {
            return Response::reply(());
        }
        let plain = without_details(&event);
        self.broadcast(&plain);
        self.streams.send(&plain);
        if !self.hooks.effects.has_hooks(&event.train) {
            return Response::reply(());
        }
        // A task of its own goes on if the bus dies.
        Response::fut(actix::spawn(self.hooks.clone().call(event)).map(drop))
    }
}

/// The subscriber gets every notice that is sent after this message.
pub(super) struct Subscribe(pub(super) Weak<Subscriber>);

impl Message for Subscribe {
    type Result = ();
}

impl Handler<Subscribe> for EventBus {
    type Result = ();

    fn handle(&mut self, Subscribe(subscriber): Subscribe, _: &mut Context<Self>) {
        self.subscribers.add(subscriber);
    }
}

impl Handler<Deliver> for EventBus {
    type Result = ();

    fn handle(&mut self, delivery: Deliver, _: &mut Context<Self>) {
        let (topic, notice) = delivery.open();
        self.subscribers.deliver(topic.as_deref(), &notice);
    }
}

/// It is answered when every earlier message has been handled.
pub(super) struct Flush;

impl Message for Flush {
    type Result = ();
}

impl Handler<Flush> for EventBus {
    type Result = ();

    fn handle(&mut self, _: Flush, _: &mut Context<Self>) {}
}
