//! Subscription fields that users add.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use trax_actors::{Interest, Notice};
use trax_engine::Principal;

use crate::assembly::Assembly;
use crate::catalog::RustType;
use crate::error::{ApiError, Code, SchemaError};
use crate::lifecycle::lagged;
use crate::model::Field;
use crate::resolve::{Call, Resolver, Source};
use crate::rights::PATIENCE;

type ChooseTopic =
    dyn Fn(&mut Call) -> Result<BoxFuture<'static, Option<String>>, ApiError> + Send + Sync;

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
        Self::guarded::<Arguments, Message, _>(name, move |arguments, _| {
            std::future::ready(Some(topic(arguments)))
        })
    }

    /// Like [`new`](Self::new), but `topic` also gets the subscriber, and refuses it with `None`.
    pub fn guarded<Arguments, Message, Topic>(
        name: impl Into<String>,
        topic: impl Fn(Arguments, Option<Principal>) -> Topic + Send + Sync + 'static,
    ) -> Self
    where
        Arguments: DeserializeOwned + JsonSchema,
        Message: JsonSchema,
        Topic: Future<Output = Option<String>> + Send + 'static,
    {
        let (arguments, message) = (RustType::of::<Arguments>(), RustType::of::<Message>());
        let topic = Arc::new(move |call: &mut Call| {
            Ok(topic(call.take_arguments()?, call.principal.clone()).boxed())
        });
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
        let subscribe = move |call| subscribe(Arc::clone(&topic), call).boxed();
        let origin = format!("the topic field of {}", self.message.name);
        assembly.add("Subscription", field, Resolver::Subscription(Box::new(subscribe)), &origin)
    }
}

async fn subscribe(choose: Arc<ChooseTopic>, mut call: Call) -> Result<Source, ApiError> {
    let refusal = || ApiError::new(Code::Authorization, "not authorized to subscribe to that");
    let topic = tokio::time::timeout(PATIENCE, choose(&mut call)?)
        .await
        .ok()
        .flatten()
        .ok_or_else(refusal)?;
    let subscription = call.trax.__subscribe(Interest::Topic(topic));
    Ok(stream::unfold(subscription, async |subscription| {
        Some((message(subscription.next().await?), subscription))
    })
    .boxed())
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
