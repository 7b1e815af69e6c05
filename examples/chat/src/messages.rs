//! Sending and reading messages. Each needs a `Participant`, which only a member's run has.

use anyhow::{Context as _, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;
use uuid::Uuid;

use crate::store::{Message, Participant, Store};
use crate::users::{User, check_text, for_users, identify};

const MAX_MESSAGE: usize = 4000;
const MAX_HISTORY: i32 = 500;

/// Says something in a room.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct SendMessage {
    chat_room_id: Uuid,
    /// If it is given, it must be the caller's.
    sender_user_id: Option<String>,
    content: String,
}

/// Reads a room's last messages.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct GetChatHistory {
    chat_room_id: Uuid,
    /// How many: 100 by default, and at most 500.
    take: Option<i32>,
}

/// Notes that the caller has read all that was said in a room so far.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MarkChatAsRead {
    chat_room_id: Uuid,
    /// If it is given, it must be the caller's.
    user_id: Option<String>,
}

/// Who has read which room.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReadReceipt {
    chat_room_id: Uuid,
    user_id: String,
}

/// Messages, oldest first.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ChatHistory {
    messages: Vec<Message>,
}

impl Train for SendMessage {
    const NAME: &str = "sendMessage";
    type Output = Message;

    fn route() -> Route<Self> {
        chain![identify, extract(|send: Self| send.chat_room_id), require_membership, post]
    }

    fn options() -> TrainOptions {
        for_users().run_only_mutation()
    }
}

impl Train for GetChatHistory {
    const NAME: &str = "getChatHistory";
    type Output = ChatHistory;

    fn route() -> Route<Self> {
        chain![identify, extract(|query: Self| query.chat_room_id), require_membership, read]
    }

    fn options() -> TrainOptions {
        for_users().query()
    }
}

impl Train for MarkChatAsRead {
    const NAME: &str = "markChatAsRead";
    type Output = ReadReceipt;

    fn route() -> Route<Self> {
        chain![identify, extract(|mark: Self| mark.chat_room_id), require_membership, mark_read]
    }

    fn options() -> TrainOptions {
        for_users().run_only_mutation()
    }
}

async fn require_membership(
    room: Uuid,
    user: User,
    store: Service<Store>,
) -> anyhow::Result<Participant> {
    store.participant(room, &user.id).await?.context("you are not a member of that room")
}

async fn post(
    send: SendMessage,
    user: User,
    sender: Participant,
    store: Service<Store>,
) -> anyhow::Result<Message> {
    user.must_be(send.sender_user_id.as_deref())?;
    check_text("a message", &send.content, MAX_MESSAGE)?;
    Ok(store.post(sender, send.content).await?)
}

async fn read(
    query: GetChatHistory,
    reader: Participant,
    store: Service<Store>,
) -> anyhow::Result<ChatHistory> {
    let count = query.take.unwrap_or(100);
    ensure!((1..=MAX_HISTORY).contains(&count), "take must be from 1 to {MAX_HISTORY}");
    Ok(ChatHistory { messages: store.history(reader, count).await? })
}

async fn mark_read(
    mark: MarkChatAsRead,
    user: User,
    reader: Participant,
    store: Service<Store>,
) -> anyhow::Result<ReadReceipt> {
    user.must_be(mark.user_id.as_deref())?;
    store.mark_read(reader).await?;
    Ok(ReadReceipt { chat_room_id: mark.chat_room_id, user_id: user.id })
}
