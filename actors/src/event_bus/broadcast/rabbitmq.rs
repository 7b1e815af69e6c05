//! Carries events between processes through RabbitMQ.

use std::fmt;
use std::pin::pin;
use std::time::Duration;

use futures_util::StreamExt;
use lapin::options::{
    BasicConsumeOptions, BasicPublishOptions, ConfirmSelectOptions, ExchangeDeclareOptions,
    QueueBindOptions, QueueDeclareOptions,
};
use lapin::types::{AMQPValue, FieldTable};
use lapin::uri::AMQPUri;
use lapin::{BasicProperties, Channel, Connection, ConnectionProperties, ExchangeKind};
use tokio::sync::Mutex;
use tokio::time::timeout;
use trax_engine::__internal::check;
use trax_engine::{BoxError, Error};

use super::broadcaster::{Broadcaster, Inbox};

const PATIENCE: Duration = Duration::from_secs(10);
/// Unless the URL says otherwise. A stalled connection is noticed after two.
const HEARTBEAT_SECONDS: u16 = 10;
/// What the broker keeps for a process that is slow to read. Beyond it the oldest messages go.
const MAX_QUEUE_BYTES: i64 = 64 << 20;

/// A [`Broadcaster`] on a fanout exchange, with a temporary queue for each process that has subscribers.
///
/// It connects when it is first needed, and again after any failure. While the broker is away a
/// process keeps its own events, up to a bound, and misses those of others.
pub struct RabbitMq {
    uri: AMQPUri,
    exchange: String,
    publisher: Mutex<Option<Link>>,
}

/// A connection closes when it is dropped, so it is kept with its channel.
struct Link {
    connection: Connection,
    channel: Channel,
}

impl RabbitMq {
    /// As in `amqp://user:password@host:5672/%2f`, or `amqps://…` for TLS. An error does not repeat the URL.
    pub fn new(url: &str) -> Result<Self, Error> {
        let invalid = |_| {
            Error::invalid_option(
                "RabbitMQ URL",
                "it must be like amqp://user:password@host:5672/%2f",
            )
        };
        let mut uri: AMQPUri = url.trim().parse().map_err(invalid)?;
        uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
        Ok(Self { uri, exchange: "trax.events".to_owned(), publisher: Mutex::default() })
    }

    /// The exchange, `trax.events` by default. Clusters that share a broker each need their own.
    pub fn exchange(self, name: &str) -> Result<Self, Error> {
        check::name("exchange", name).map(|()| Self { exchange: name.to_owned(), ..self })
    }

    async fn connect(&self) -> Result<Link, BoxError> {
        let connection =
            Connection::connect_uri(self.uri.clone(), ConnectionProperties::default()).await?;
        let channel = connection.create_channel().await?;
        let durable = ExchangeDeclareOptions { durable: true, ..ExchangeDeclareOptions::default() };
        channel
            .exchange_declare(
                self.exchange.as_str().into(),
                ExchangeKind::Fanout,
                durable,
                FieldTable::default(),
            )
            .await?;
        channel.confirm_select(ConfirmSelectOptions::default()).await?;
        Ok(Link { connection, channel })
    }

    /// A broker that is short of memory or disk stops reading from publishers. Such a connection cannot even be
    /// closed, and a new one would be blocked too, so this waits on the one that it has.
    async fn send_patiently(&self, link: &Link, message: &str) -> Result<(), BoxError> {
        let mut sending = pin!(self.send(link, message));
        loop {
            match timeout(PATIENCE, &mut sending).await {
                Err(_) if link.connection.status().blocked() => {
                    tracing::warn!("RabbitMQ has an alarm and blocks publishers; events wait");
                }
                sent => return sent?,
            }
        }
    }

    async fn send(&self, link: &Link, message: &str) -> Result<(), BoxError> {
        let (options, properties) = (BasicPublishOptions::default(), BasicProperties::default());
        let sent = link.channel.basic_publish(
            self.exchange.as_str().into(),
            "".into(),
            options,
            message.as_bytes(),
            properties,
        );
        if sent.await?.await?.is_ack() {
            Ok(())
        } else {
            Err("the broker did not take a message".into())
        }
    }

    async fn subscribe(&self) -> Result<(Link, lapin::Consumer), BoxError> {
        let link = self.connect().await?;
        let temporary = QueueDeclareOptions {
            exclusive: true,
            auto_delete: true,
            ..QueueDeclareOptions::default()
        };
        let mut bounded = FieldTable::default();
        bounded.insert("x-max-length-bytes".into(), AMQPValue::LongLongInt(MAX_QUEUE_BYTES));
        let queue = link.channel.queue_declare("".into(), temporary, bounded).await?.name().clone();
        link.channel
            .queue_bind(
                queue.clone(),
                self.exchange.as_str().into(),
                "".into(),
                QueueBindOptions::default(),
                FieldTable::default(),
            )
            .await?;
        // Acknowledging is what lets the broker hold back what this process has not read.
        link.channel.basic_qos(16, Default::default()).await?;
        let consumer = link
            .channel
            .basic_consume(queue, "".into(), BasicConsumeOptions::default(), FieldTable::default())
            .await?;
        Ok((link, consumer))
    }
}

impl Broadcaster for RabbitMq {
    async fn publish(&self, message: &str) -> Result<(), BoxError> {
        let mut publisher = self.publisher.lock().await;
        let link = match publisher.take() {
            Some(link) => link,
            None => timeout(PATIENCE, self.connect()).await??,
        };
        self.send_patiently(&link, message).await?;
        *publisher = Some(link);
        Ok(())
    }

    async fn receive(&self, inbox: &Inbox) -> Result<(), BoxError> {
        let (_link, mut consumer) = timeout(PATIENCE, self.subscribe()).await??;
        while let Some(delivery) = consumer.next().await.transpose()? {
            inbox.deliver(&String::from_utf8_lossy(&delivery.data));
            delivery.ack(Default::default()).await?;
        }
        Ok(())
    }
}

impl fmt::Debug for RabbitMq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RabbitMq").field("exchange", &self.exchange).finish_non_exhaustive()
    }
}
