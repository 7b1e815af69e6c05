//! Subscription fields that users add.

use std::fmt;
use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use trax_actors::{Interest, Notice};

use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::lifecycle::lagged;
use crate::model::Field;
use crate::resolve::{Call, Resolver};
use crate::translate::RustType;

type ChooseTopic = dyn Fn(&mut Call) -> Result<String, ApiError> + Send + Sync;

/// A subscription field that delivers the messages published on a topic, by
/// [`Event::publish`](trax_engine::Event::publish) in a hook or by `Trax::publish`, in any process.
///
/// ```
/// # use trax_schema::TopicField;
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct Room {
///     chat_room_id: i32,
/// }
///
/// #[derive(serde::Serialize, schemars::JsonSchema)]
/// struct ChatEvent {
///     text: String,
/// }
///
/// // onChatEvent(chatRoomId: Int!): ChatEvent!
/// let field = TopicField::new::<Room, ChatEvent>("onChatEvent", |room| format!("room {}", room.chat_room_id));
/// ```
#[derive(Clone)]
#[must_use]
pub struct TopicField {
    name: String,
    description: Option<String>,
    arguments: RustType,
    message: RustType,
    topic: Arc<ChooseTopic>,
}

impl TopicField {
    /// The fields of `Arguments` are its arguments, and `topic` says which topic they stand for.
    pub fn new<Arguments, Message>(
        name: impl Into<String>,
        topic: impl Fn(Arguments) -> String + Send + Sync + 'static,
    ) -> Self
    where
        Arguments: DeserializeOwned + JsonSchema,
        Message: JsonSchema,
    {
        let (arguments, message) = (RustType::of::<Arguments>(), RustType::of::<Message>());
        let topic = Arc::new(move |call: &mut Call| call.take_arguments().map(&topic));
        Self { name: name.into(), description: None, arguments, message, topic }
    }

    /// Describes the field.
    pub fn description(mut self, text: impl Into<String>) -> Self {
        self.description = Some(text.into());
        self
    }

    pub(crate) fn add(&self, assembly: &mut Assembly) -> Result<(), SchemaError> {
        let field = Field {
            description: self.description.clone(),
            ..assembly.signature(&self.name, self.arguments, self.message)?
        };
        let topic = Arc::clone(&self.topic);
        let subscribe = move |mut call: Call| {
            let subscription =
                topic(&mut call).map(|topic| call.trax.__subscribe(Interest::Topic(topic)));
            let messages = subscription.map(|subscription| {
                stream::unfold(subscription, async |subscription| {
                    Some((message(subscription.next().await?), subscription))
                })
                .boxed()
            });
            std::future::ready(messages).boxed()
        };
        let origin = format!("the topic field of {}", self.message.name);
        assembly.add("Subscription", field, Resolver::Subscription(Box::new(subscribe)), &origin)
    }
}

fn message(notice: Notice) -> Result<serde_json::Value, ApiError> {
    match notice {
        Notice::Topic { json, .. } => serde_json::from_str(&json).map_err(ApiError::internal),
        Notice::Missed(count) => Err(lagged(count)),
        Notice::Lifecycle(_) => {
            Err(ApiError::internal("a topic's subscriber got a lifecycle event"))
        }
    }
}

impl fmt::Debug for TopicField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TopicField").field("name", &self.name).finish_non_exhaustive()
    }
}
