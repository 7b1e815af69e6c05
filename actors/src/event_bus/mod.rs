//! Carries lifecycle events to hooks, subscribers and other processes.

mod actor;
pub(crate) mod broadcast;
mod deliveries;
pub(crate) mod events;
pub(crate) mod hooks;
pub(crate) mod subscriber;

pub(crate) use self::actor::EventBus;

use std::sync::Arc;

use actix::Addr;
use tokio::sync::broadcast::Sender;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::effects::{Effects, Publisher};
use trax_engine::__internal::job::HeldJob;
use trax_engine::__internal::steps::{JobActivity, progress_topic};
use trax_engine::__internal::train::Registry;
use trax_engine::chrono::Utc;
use trax_engine::{Event, Host, Job, TrainState};

use self::actor::{Flush, Publish, Subscribe};
use self::broadcast::{Broadcasts, Transport};
use self::deliveries::Deliveries;
use self::events::{Events, Slot, Streams};
use self::hooks::Hooks;
use self::subscriber::{Interest, Notice, Subscribers, Subscription};
use crate::runtime::child::Mailbox;
use crate::runtime::children::Children;

/// The way to the [`EventBus`], from any thread.
pub(crate) struct EventSender {
    bus: Addr<EventBus>,
    registry: Arc<Registry>,
    effects: Arc<Effects>,
    host: Arc<Host>,
    broadcasts: Arc<Broadcasts>,
    streams: Sender<Arc<Slot>>,
    topics: Publisher,
    /// Fires when the subscriptions end.
    closed: CancellationToken,
}

impl EventSender {
    /// Adds the bus and its broadcasting to `children`.
    pub(crate) fn new(
        registry: Arc<Registry>,
        hooks: Hooks,
        host: Host,
        transport: Transport,
        children: &mut Children,
    ) -> Self {
        let (mailbox, effects) = (Mailbox::new(), Arc::clone(&hooks.effects));
        let bus = mailbox.address();
        let deliveries = Deliveries::new(bus.clone().recipient());
        let broadcasts = Broadcasts::new(transport, deliveries.clone(), children);
        let streams = Streams::new();
        let readers = streams.sender.clone();
        let actor = EventBus {
            registry: Arc::clone(&registry),
            hooks,
            broadcasts: Arc::clone(&broadcasts),
            streams,
            subscribers: Subscribers::default(),
        };
        children.add(mailbox.into_child("event bus", actor));
        let topics = topic_publisher(deliveries, Arc::clone(&broadcasts));
        let (host, closed) = (Arc::new(host), CancellationToken::new());
        Self { bus, registry, effects, host, broadcasts, streams: readers, topics, closed }
    }

    /// Whether a hook or a subscriber would get this train's events.
    pub(crate) fn has_audience(&self, train: &str) -> bool {
        self.streams.receiver_count() > 0
            || self.registry.get(train).is_some_and(|train| train.exposure.broadcast)
            || self.effects.has_hooks(train)
    }

    /// Whether publishing this train's events would do anything.
    pub(crate) fn wants(&self, train: &str) -> bool {
        self.effects.logs_state_changes() || self.has_audience(train)
    }

    /// The event of an attempt that is now in `state`, unless nobody would hear it.
    pub(crate) fn event(&self, job: &HeldJob, state: TrainState) -> Option<Event> {
        self.wants(&job.train).then(|| {
            let mut event =
                Event::new(&job.train, job.job(), job.attempt, state, Arc::clone(&self.host));
            event.details = self.effects.has_hooks(&job.train).then(|| job.details());
            event
        })
    }

    /// Only the log of state changes hears of new jobs.
    pub(crate) async fn publish_queued(&self, train: &str, jobs: &[Job]) {
        if self.effects.logs_state_changes() {
            for job in jobs.iter().filter(|job| job.is_new) {
                self.publish(Event::new(
                    train,
                    *job,
                    1,
                    TrainState::Pending,
                    Arc::clone(&self.host),
                ))
                .await;
            }
        }
    }

    /// Waits for the hooks, so that slow ones slow the runs down instead of piling up.
    pub(crate) async fn publish(&self, mut event: Event) {
        event.publisher = Some(self.topics.clone());
        // It fails only if the bus died over this event, which its supervisor logs.
        let _ = self.bus.send(Publish(Arc::new(event))).await;
    }

    /// Tells those who follow a job what it does at a step.
    pub(crate) fn publish_step(&self, job: &HeldJob, step: &str, activity: JobActivity) {
        let message = serde_json::json!({ "junction": step, "activity": activity, "attempt": job.attempt, "timestamp": Utc::now() });
        self.publish_on_topic(&progress_topic(job.id), message.to_string());
    }

    pub(crate) fn publish_on_topic(&self, topic: &str, json: String) {
        (self.topics.0)(topic, json);
    }

    /// The lifecycle events of this process, from now until `closed` fires.
    pub(crate) fn stream(&self, closed: CancellationToken) -> Events {
        Events::new(self.streams.subscribe(), closed)
    }

    pub(crate) fn subscribe(&self, interest: Interest) -> Subscription {
        let (subscription, subscriber) = Subscription::new(interest, self.closed());
        self.bus.do_send(Subscribe(subscriber));
        self.start_receiving();
        subscription
    }

    /// A process receives the events of others only once it may have subscribers.
    pub(crate) fn start_receiving(&self) {
        self.broadcasts.start_receiving();
    }

    /// A token that fires when the subscriptions end.
    pub(crate) fn closed(&self) -> CancellationToken {
        self.closed.child_token()
    }

    /// Waits until what is published has been sent, unless the broker is away or slow.
    pub(crate) async fn flush(&self) {
        self.until_delivered().await;
        self.broadcasts.flush().await;
    }

    /// Ends the subscriptions after their last notices, and waits until what is published has been sent.
    pub(crate) async fn close(&self) {
        // They must also end if the caller gives up waiting.
        let ending = self.closed.drop_guard_ref();
        self.until_delivered().await;
        drop(ending);
        self.broadcasts.all_sent().await;
    }

    async fn until_delivered(&self) {
        // An error means that the bus has gone, and has nothing more to deliver.
        let _ = self.bus.send(Flush).await;
    }
}

/// It never waits, so that neither a subscriber nor a broker can slow a train.
fn topic_publisher(deliveries: Deliveries, broadcasts: Arc<Broadcasts>) -> Publisher {
    Publisher(Arc::new(move |topic, json| {
        let notice = Notice::Topic { topic: topic.into(), json: json.into() };
        deliveries.send(notice.clone());
        broadcasts.send(notice);
    }))
}
