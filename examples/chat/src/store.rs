//! The chat's own tables, in SQL that SQLite and PostgreSQL both take.

use anyhow::{Context, ensure};
use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::{AnyConnection, AnyPool};
use uuid::Uuid;

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS chat_room (id text PRIMARY KEY, name text NOT NULL);
    CREATE TABLE IF NOT EXISTS chat_participant (
        room_id text NOT NULL, user_id text NOT NULL, display_name text NOT NULL, joined_at text NOT NULL,
        PRIMARY KEY (user_id, room_id), UNIQUE (room_id, display_name));
    CREATE TABLE IF NOT EXISTS chat_message (
        room_id text NOT NULL, id text NOT NULL, user_id text NOT NULL, content text NOT NULL, sent_at text NOT NULL,
        PRIMARY KEY (room_id, id));
    CREATE TABLE IF NOT EXISTS chat_reading (
        room_id text NOT NULL, user_id text NOT NULL, message_id text NOT NULL, PRIMARY KEY (room_id, user_id))";

/// A room that a user is in.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Room {
    id: Uuid,
    name: String,
    participant_count: i64,
    created_at: DateTime<Utc>,
    last_message_at: Option<DateTime<Utc>>,
    /// What others have said since the user last marked it as read.
    unread_count: i64,
}

/// A member of a room.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Participant {
    chat_room_id: Uuid,
    user_id: String,
    display_name: String,
    joined_at: DateTime<Utc>,
    /// Whether this call made them one.
    is_new: bool,
}

/// Something that a member said.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Message {
    id: Uuid,
    /// The same as `id`.
    message_id: Uuid,
    chat_room_id: Uuid,
    sender_user_id: String,
    sender_display_name: String,
    content: String,
    sent_at: DateTime<Utc>,
}

/// The rooms, their members and their messages.
#[derive(Clone, Debug)]
pub struct Store(AnyPool);

impl Store {
    /// It connects when it is first used. By then Trax has made the SQLite file.
    pub fn at(url: &str) -> anyhow::Result<Self> {
        ensure!(
            !url.contains(":memory:"),
            "the chat's tables and Trax's share a database, which one in memory cannot do"
        );
        sqlx::any::install_default_drivers();
        Ok(Self(AnyPool::connect_lazy(url.trim())?))
    }

    /// Makes the tables that are missing.
    pub async fn migrate(&self) -> sqlx::Result<()> {
        sqlx::raw_sql(SCHEMA).execute(&self.0).await.map(drop)
    }

    pub(crate) async fn create_room(
        &self,
        name: &str,
        user: &str,
        display_name: &str,
    ) -> sqlx::Result<Uuid> {
        let (id, mut tx) = (Uuid::now_v7(), self.0.begin().await?);
        sqlx::query("INSERT INTO chat_room VALUES ($1, $2)")
            .bind(id.to_string())
            .bind(name)
            .execute(&mut *tx)
            .await?;
        add_member(&mut tx, id, user, display_name).await?;
        tx.commit().await.map(|()| id)
    }

    /// Joining again changes nothing.
    pub(crate) async fn join(
        &self,
        room: Uuid,
        user: &str,
        name: &str,
    ) -> anyhow::Result<Participant> {
        let is_new = add_member(&mut *self.0.acquire().await?, room, user, name).await?;
        let member = self.participant(room, user).await?;
        Ok(Participant {
            is_new,
            ..member.context("there is no such room, or someone in it has that name")?
        })
    }

    pub(crate) async fn participant(
        &self,
        room: Uuid,
        user: &str,
    ) -> anyhow::Result<Option<Participant>> {
        let select = sqlx::query_as(
            "SELECT display_name, joined_at FROM chat_participant WHERE room_id = $1 AND user_id = $2",
        );
        let participant = |(display_name, joined_at): (String, String)| {
            Ok(Participant {
                chat_room_id: room,
                user_id: user.into(),
                display_name,
                joined_at: joined_at.parse()?,
                is_new: false,
            })
        };
        select
            .bind(room.to_string())
            .bind(user)
            .fetch_optional(&self.0)
            .await?
            .map(participant)
            .transpose()
    }

    pub(crate) async fn rooms_of(&self, user: &str) -> anyhow::Result<Vec<Room>> {
        let select = sqlx::query_as(
            "SELECT r.id, r.name, (SELECT count(*) FROM chat_participant WHERE room_id = r.id),
                (SELECT sent_at FROM chat_message WHERE room_id = r.id ORDER BY id DESC LIMIT 1),
                (SELECT count(*) FROM chat_message WHERE room_id = r.id AND user_id <> p.user_id
                    AND id > coalesce((SELECT message_id FROM chat_reading WHERE room_id = r.id AND user_id = p.user_id), ''))
            FROM chat_participant AS p JOIN chat_room AS r ON r.id = p.room_id WHERE p.user_id = $1 ORDER BY r.name LIMIT 1000",
        );
        let room = |(id, name, participant_count, last, unread_count): (
            String,
            _,
            _,
            Option<String>,
            _,
        )| {
            let (id, last_message_at) = (id.parse()?, last.map(|time| time.parse()).transpose()?);
            Ok(Room {
                id,
                name,
                participant_count,
                created_at: time_of(id)?,
                last_message_at,
                unread_count,
            })
        };
        select.bind(user).fetch_all(&self.0).await?.into_iter().map(room).collect()
    }

    pub(crate) async fn post(&self, sender: Participant, content: String) -> sqlx::Result<Message> {
        let Participant { chat_room_id, user_id, display_name, .. } = sender;
        let (message_id, sent_at) = (Uuid::now_v7(), Utc::now());
        let insert = sqlx::query("INSERT INTO chat_message VALUES ($1, $2, $3, $4, $5)")
            .bind(chat_room_id.to_string());
        insert
            .bind(message_id.to_string())
            .bind(&user_id)
            .bind(&content)
            .bind(sent_at.to_rfc3339())
            .execute(&self.0)
            .await?;
        Ok(Message {
            id: message_id,
            message_id,
            chat_room_id,
            sender_user_id: user_id,
            sender_display_name: display_name,
            content,
            sent_at,
        })
    }

    pub(crate) async fn mark_read(&self, reader: Participant) -> sqlx::Result<()> {
        let upsert = sqlx::query(
            "INSERT INTO chat_reading SELECT $1, $2, coalesce(max(id), '') FROM chat_message WHERE room_id = $1
            ON CONFLICT (room_id, user_id) DO UPDATE SET message_id = excluded.message_id",
        );
        upsert
            .bind(reader.chat_room_id.to_string())
            .bind(reader.user_id)
            .execute(&self.0)
            .await
            .map(drop)
    }

    /// The last `count`, oldest first. Their ids sort by time.
    pub(crate) async fn history(
        &self,
        Participant { chat_room_id, .. }: Participant,
        count: i32,
    ) -> anyhow::Result<Vec<Message>> {
        let select = sqlx::query_as(
            "SELECT id, user_id, display_name, content, sent_at FROM chat_message JOIN chat_participant USING (room_id, user_id)
            WHERE room_id = $1 ORDER BY id DESC LIMIT $2",
        );
        let message = |(id, sender_user_id, sender_display_name, content, sent_at): (
            String,
            _,
            _,
            _,
            String,
        )| {
            Ok(Message {
                id: id.parse()?,
                message_id: id.parse()?,
                chat_room_id,
                sender_user_id,
                sender_display_name,
                content,
                sent_at: sent_at.parse()?,
            })
        };
        select
            .bind(chat_room_id.to_string())
            .bind(count)
            .fetch_all(&self.0)
            .await?
            .into_iter()
            .rev()
            .map(message)
            .collect()
    }
}

/// When a room was made, which its id tells.
pub(crate) fn time_of(id: Uuid) -> anyhow::Result<DateTime<Utc>> {
    let (seconds, nanoseconds) = id.get_timestamp().context("the id has no time")?.to_unix();
    DateTime::from_timestamp(seconds.try_into()?, nanoseconds)
        .context("the id's time is out of range")
}

/// False if the room is unknown, or already has that user or that name.
async fn add_member(
    connection: &mut AnyConnection,
    room: Uuid,
    user: &str,
    name: &str,
) -> sqlx::Result<bool> {
    let insert = sqlx::query(
        "INSERT INTO chat_participant SELECT id, $2, $3, $4 FROM chat_room WHERE id = $1 ON CONFLICT DO NOTHING",
    );
    let insert = insert.bind(room.to_string()).bind(user).bind(name).bind(Utc::now().to_rfc3339());
    Ok(insert.execute(connection).await?.rows_affected() > 0)
}
