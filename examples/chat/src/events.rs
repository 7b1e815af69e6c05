//! A hook publishes each finished run on its room's topic, and `onChatEvent` listens there.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::{BoxError, Event, LifecycleHook, TopicField};
use uuid::Uuid;

use crate::store::Store;

/// The subscription's arguments, and also the part of an output that says where it belongs.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct InRoom {
    chat_room_id: Uuid,
}

/// Something that happened in a room.
#[derive(Serialize, JsonSchema)]
struct ChatEvent {
    chat_room_id: Uuid,
    /// `RoomCreated`, `UserJoined`, `MessageSent` or `ChatRead`.
    event_type: &'static str,
    /// The mutation's output, as JSON.
    payload: String,
    timestamp: DateTime<Utc>,
    /// The `externalId` of the mutation.
    train_external_id: String,
}

impl InRoom {
    fn topic(&self) -> String {
        format!("room {}", self.chat_room_id)
    }
}

/// Announces the runs of one train as this type of event.
pub(crate) struct Announcer(pub(crate) &'static str);

impl LifecycleHook for Announcer {
    async fn on_completed(&self, event: &Event) -> Result<(), BoxError> {
        let output: serde_json::Value = event.output().ok_or("the run has no output")?;
        if output["isNew"] == false {
            return Ok(());
        }
        let room = InRoom::deserialize(&output)?;
        let announcement = ChatEvent {
            chat_room_id: room.chat_room_id,
            event_type: self.0,
            payload: output.to_string(),
            timestamp: event.timestamp,
            train_external_id: event.job_id.to_string(),
        };
        Ok(event.publish(&room.topic(), &announcement)?)
    }
}

/// `onChatEvent(chatRoomId: UUID!)`, for that room's members.
pub fn on_chat_event(store: Store) -> TopicField {
    TopicField::guarded::<InRoom, ChatEvent, _>("onChatEvent", move |room, subscriber| {
        let store = store.clone();
        async move {
            store.participant(room.chat_room_id, subscriber?.id()).await.ok()?.map(|_| room.topic())
        }
    })
}
