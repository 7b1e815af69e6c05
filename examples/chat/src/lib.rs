//! Chat rooms.

mod events;
mod messages;
mod rooms;
mod store;
mod users;

use trax::prelude::*;

use self::events::Announcer;
pub use self::events::on_chat_event;
pub use self::messages::{ChatHistory, GetChatHistory, MarkChatAsRead, ReadReceipt, SendMessage};
pub use self::rooms::{ChatRooms, CreateChatRoom, CreatedRoom, GetChatRooms, JoinChatRoom};
pub use self::store::{Message, Participant, Room, Store};
pub use self::users::demo_auth;

/// Adds the trains, and the hook that announces what they did.
pub fn register(builder: TraxBuilder, store: &Store) -> TraxBuilder {
    builder
        .service(store.clone())
        .train::<CreateChatRoom>()
        .train::<JoinChatRoom>()
        .train::<GetChatRooms>()
        .train::<SendMessage>()
        .train::<GetChatHistory>()
        .train::<MarkChatAsRead>()
        .effects(|effects| {
            effects
                .hook_for::<CreateChatRoom>(Announcer("RoomCreated"))
                .hook_for::<MarkChatAsRead>(Announcer("ChatRead"))
                .hook_for::<JoinChatRoom>(Announcer("UserJoined"))
                .hook_for::<SendMessage>(Announcer("MessageSent"))
        })
}
