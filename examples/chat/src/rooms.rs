//! Making, joining and listing rooms.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;
use uuid::Uuid;

use crate::store::{Participant, Room, Store, time_of};
use crate::users::{MAX_NAME, User, check_text, for_users, identify};

/// Makes a room, with the caller in it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct CreateChatRoom {
    name: String,
    /// If it is given, it must be the caller's.
    user_id: Option<String>,
    /// The caller's own name by default.
    display_name: Option<String>,
}

/// A new room.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CreatedRoom {
    chat_room_id: Uuid,
    name: String,
    created_at: DateTime<Utc>,
}

/// Makes the caller a member of a room.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct JoinChatRoom {
    chat_room_id: Uuid,
    /// If it is given, it must be the caller's.
    user_id: Option<String>,
    /// The caller's own name by default.
    display_name: Option<String>,
}

/// Lists the caller's rooms.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct GetChatRooms {
    /// If it is given, it must be the caller's.
    user_id: Option<String>,
}

/// A user's rooms, by name.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ChatRooms {
    rooms: Vec<Room>,
}

impl Train for CreateChatRoom {
    const NAME: &str = "createChatRoom";
    type Output = CreatedRoom;

    fn route() -> Route<Self> {
        chain![identify, create]
    }

    fn options() -> TrainOptions {
        for_users().run_only_mutation()
    }
}

impl Train for JoinChatRoom {
    const NAME: &str = "joinChatRoom";
    type Output = Participant;

    fn route() -> Route<Self> {
        chain![identify, join]
    }

    fn options() -> TrainOptions {
        for_users().run_only_mutation()
    }
}

impl Train for GetChatRooms {
    const NAME: &str = "getChatRooms";
    type Output = ChatRooms;

    fn route() -> Route<Self> {
        chain![identify, list]
    }

    fn options() -> TrainOptions {
        for_users().query()
    }
}

async fn create(
    room: CreateChatRoom,
    user: User,
    store: Service<Store>,
) -> anyhow::Result<CreatedRoom> {
    user.must_be(room.user_id.as_deref())?;
    check_text("a room's name", &room.name, MAX_NAME)?;
    let display_name = user.display_name(room.display_name.as_deref())?;
    let chat_room_id = store.create_room(&room.name, &user.id, display_name).await?;
    Ok(CreatedRoom { chat_room_id, name: room.name, created_at: time_of(chat_room_id)? })
}

async fn join(
    join: JoinChatRoom,
    user: User,
    store: Service<Store>,
) -> anyhow::Result<Participant> {
    user.must_be(join.user_id.as_deref())?;
    store.join(join.chat_room_id, &user.id, user.display_name(join.display_name.as_deref())?).await
}

async fn list(query: GetChatRooms, user: User, store: Service<Store>) -> anyhow::Result<ChatRooms> {
    user.must_be(query.user_id.as_deref())?;
    Ok(ChatRooms { rooms: store.rooms_of(&user.id).await? })
}
