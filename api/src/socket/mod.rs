//! GraphQL over a WebSocket.

mod protocol;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::SEC_WEBSOCKET_PROTOCOL;
use actix_web::{HttpRequest, HttpResponse, rt, web};
use actix_ws::{
    AggregatedMessage, AggregatedMessageStream, CloseReason, Closed, ProtocolError, Session,
};
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::BoxStream;
use tokio::time::{Instant, interval_at, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use trax_engine::Principal;
use trax_schema::__serving::{ApiError, Kind, Request, Response};

use self::protocol::{Close, Incoming, OperationId, Protocol};
use crate::endpoint::Endpoint;

const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// A client that does not read cannot be told goodbye.
const CLOSE_PATIENCE: Duration = Duration::from_secs(5);
const MAX_ID_BYTES: usize = 256;

pub(crate) fn accept(
    request: &HttpRequest,
    body: web::Payload,
    endpoint: Arc<Endpoint>,
    principal: Option<Principal>,
) -> HttpResponse {
    let (response, session, messages) =
        match actix_ws::handle_with_protocols(request, body, &Protocol::NAMES) {
            Ok(accepted) => accepted,
            Err(error) => return error.error_response(),
        };
    let limit = endpoint.schema.limits().message_bytes;
    let messages =
        messages.max_frame_size(limit).aggregate_continuations().max_continuation_size(limit);
    let protocol = response
        .headers()
        .get(SEC_WEBSOCKET_PROTOCOL)
        .and_then(|name| Protocol::named(name.to_str().ok()?));
    rt::spawn(async move {
        let close = match protocol {
            Some(protocol) => {
                let connection = Connection {
                    endpoint,
                    principal,
                    protocol,
                    session: session.clone(),
                    is_initialized: false,
                    operations: HashMap::new(),
                };
                connection.run(messages).await
            }
            None => Close::new(4406, "Subprotocol not acceptable"),
        };
        let reason = CloseReason { code: close.0.into(), description: Some(close.1) };
        // Either way the socket is gone.
        let _ = timeout(CLOSE_PATIENCE, session.close(Some(reason))).await;
    });
    response
}

struct Connection {
    endpoint: Arc<Endpoint>,
    principal: Option<Principal>,
    protocol: Protocol,
    session: Session,
    is_initialized: bool,
    /// Each is a task that waits for the client to read, so a slow one holds up only itself.
    operations: HashMap<OperationId, AbortOnDropHandle<Result<(), Closed>>>,
}

impl From<Closed> for Close {
    fn from(_: Closed) -> Self {
        Self::new(1000, "")
    }
}

impl Connection {
    /// A silent client stays: a dead one is found by the writes that keep the socket alive.
    async fn run(mut self, mut messages: AggregatedMessageStream) -> Close {
        let mut init_deadline = std::pin::pin!(sleep(self.endpoint.schema.limits().init_timeout));
        let mut keep_alive = interval_at(Instant::now() + KEEP_ALIVE, KEEP_ALIVE);
        keep_alive.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let feed_closed = self.endpoint.feed_closed.clone();
        loop {
            let handled = tokio::select! {
                () = feed_closed.cancelled() => Err(self.go_away().await),
                message = messages.recv() => self.receive(message).await,
                () = &mut init_deadline, if !self.is_initialized => Err(Close::new(4408, "Connection initialisation timeout")),
                _ = keep_alive.tick(), if self.is_initialized => self.send(self.protocol.keep_alive()).await,
            };
            if let Err(close) = handled {
                return close;
            }
        }
    }

    /// Sends what is left, and closes with a code after which clients reconnect.
    async fn go_away(&mut self) -> Close {
        let _ = timeout(CLOSE_PATIENCE, join_all(self.operations.values_mut())).await;
        Close::new(1001, "Shutting down")
    }

    async fn receive(
        &mut self,
        message: Option<Result<AggregatedMessage, ProtocolError>>,
    ) -> Result<(), Close> {
        match message {
            Some(Ok(AggregatedMessage::Text(text))) => self.obey(text.as_bytes()).await,
            Some(Ok(AggregatedMessage::Binary(bytes))) => self.obey(&bytes).await,
            Some(Ok(AggregatedMessage::Ping(bytes))) => Ok(self.session.pong(&bytes).await?),
            Some(Ok(AggregatedMessage::Pong(_))) => Ok(()),
            Some(Ok(AggregatedMessage::Close(reason))) => {
                Err(Close::new(reason.map_or(1000, |reason| reason.code.into()), ""))
            }
            None => Err(Closed.into()),
            // actix-ws reports too many fragments as an I/O error of no particular kind.
            Some(Err(error))
                if matches!(error, ProtocolError::Overflow)
                    || error.to_string().contains("continuation size") =>
            {
                Err(Close::new(
                    1009,
                    format_args!(
                        "over the limit of {} bytes in a message",
                        self.endpoint.schema.limits().message_bytes
                    ),
                ))
            }
            Some(Err(error)) => Err(Close::new(1002, error)),
        }
    }

    async fn obey(&mut self, json: &[u8]) -> Result<(), Close> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        match serde_json::from_slice(json)
            .map_err(|error| Close::new(4400, format_args!("Invalid message: {error}")))?
        {
            Incoming::ConnectionInit if self.is_initialized => {
                Err(Close::new(4429, "Too many initialisation requests"))
            }
            Incoming::ConnectionInit => {
                self.is_initialized = true;
                self.send(self.protocol.acknowledge()).await
            }
            Incoming::Ping { payload } => self.send(self.protocol.pong(payload)).await,
            Incoming::Pong => Ok(()),
            Incoming::ConnectionTerminate => Err(Closed.into()),
            Incoming::Subscribe { .. } if !self.is_initialized => {
                Err(Close::new(4401, "Unauthorized"))
            }
            Incoming::Subscribe { id, payload } => self.start(id, payload).await,
            Incoming::Complete { id } => match self.operations.remove(&id).map(drop) {
                Some(()) if self.protocol == Protocol::Legacy => {
                    self.send(self.protocol.complete(&id)).await
                }
                _ => Ok(()),
            },
        }
    }

    /// A subscription is listening before the next message is read, so a client that has the answer
    /// to a later ping knows that it will miss nothing.
    async fn start(&mut self, id: OperationId, request: Request) -> Result<(), Close> {
        self.operations.retain(|_, operation| !operation.is_finished());
        if matches!(&id, OperationId::Text(text) if text.len() > MAX_ID_BYTES) {
            return Err(Close::new(
                4400,
                format_args!("over the limit of {MAX_ID_BYTES} bytes in an id"),
            ));
        }
        // The older protocol lets an operation replace the one with its id.
        if self.operations.remove(&id).is_some() && self.protocol == Protocol::Current {
            return Err(Close::new(4409, "Subscriber for this id already exists"));
        }
        match self.subscribe(request).await {
            Ok(operation) => {
                let forwarding =
                    rt::spawn(forward(operation, id.clone(), self.protocol, self.session.clone()));
                self.operations.insert(id, AbortOnDropHandle::new(forwarding));
                Ok(())
            }
            Err(errors) => self.send(self.protocol.error(&id, &errors)).await,
        }
    }

    async fn subscribe(&self, request: Request) -> Result<Operation, Vec<ApiError>> {
        let limit = self.endpoint.schema.limits().subscriptions_per_socket;
        if self.operations.len() >= limit {
            return Err(vec![ApiError::over_limit("subscriptions on one socket", limit)]);
        }
        let prepared = self
            .endpoint
            .schema
            .prepare(&[request], self.principal.as_ref())
            .pop()
            .unwrap_or(Err(Vec::new()))?;
        let cut_short =
            (prepared.kind() == Kind::Subscription).then(|| self.endpoint.feed_closed.clone());
        Ok(Operation {
            responses: prepared.subscribe().await.map_err(|error| vec![error])?,
            cut_short,
        })
    }

    async fn send(&mut self, text: String) -> Result<(), Close> {
        Ok(self.session.text(text).await?)
    }
}

struct Operation {
    responses: BoxStream<'static, Response>,
    /// A subscription that a shutdown ends is not complete, or the client would not renew it.
    cut_short: Option<CancellationToken>,
}

async fn forward(
    Operation { mut responses, cut_short }: Operation,
    id: OperationId,
    protocol: Protocol,
    mut session: Session,
) -> Result<(), Closed> {
    while let Some(response) = responses.next().await {
        session.text(protocol.next(&id, &response)).await?;
    }
    if cut_short.is_some_and(|token| token.is_cancelled()) {
        return Ok(());
    }
    session.text(protocol.complete(&id)).await
}
