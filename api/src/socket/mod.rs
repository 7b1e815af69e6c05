//! GraphQL over a WebSocket.

mod protocol;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::SEC_WEBSOCKET_PROTOCOL;
use actix_web::{HttpMessage, HttpRequest, HttpResponse, rt, web};
use actix_ws::{
    AggregatedMessage, AggregatedMessageStream, CloseReason, Closed, ProtocolError, Session,
};
use futures_util::future::join_all;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, interval_at, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use trax_schema::__serving::{ApiError, Kind, Request, Response};

use self::protocol::{Close, Incoming, OperationId, Protocol};
use crate::auth::{Auth, Denial, Identity, Passed};
use crate::endpoint::Endpoint;

const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// How long to try to close a socket cleanly, since a client that does not read never takes the close frame.
const CLOSE_PATIENCE: Duration = Duration::from_secs(5);
const MAX_ECHO_BYTES: usize = 1024;
const MAX_ID_BYTES: usize = 256;

pub(crate) fn accept(
    request: &HttpRequest,
    body: web::Payload,
    endpoint: Arc<Endpoint>,
    identity: Identity,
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
    let Passed(guards) = request.extensions().get().cloned().unwrap_or_default();
    rt::spawn(async move {
        let close = match protocol {
            Some(protocol) => {
                let mut connection = Connection {
                    endpoint,
                    identity,
                    lapsed: CancellationToken::new(),
                    watchers: Vec::new(),
                    protocol,
                    session: session.clone(),
                    initialized: CancellationToken::new(),
                    operations: HashMap::new(),
                };
                guards.into_iter().for_each(|(auth, identity)| connection.watch(auth, identity));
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
    identity: Identity,
    lapsed: CancellationToken,
    watchers: Vec<AbortOnDropHandle<()>>,
    protocol: Protocol,
    session: Session,
    initialized: CancellationToken,
    /// Each operation is a task of its own, so one that waits for the client to read holds up only itself.
    operations: HashMap<OperationId, AbortOnDropHandle<Result<(), Closed>>>,
}

impl From<Closed> for Close {
    fn from(_: Closed) -> Self {
        Self::new(1000, "")
    }
}

impl Connection {
    /// The deadlines race the whole loop, since a client that does not read can hold that up.
    async fn run(mut self, messages: AggregatedMessageStream) -> Close {
        let (initialized, lapsed) = (self.initialized.clone(), self.lapsed.clone());
        let (patience, feed_closed) =
            (self.endpoint.schema.limits().init_timeout, self.endpoint.feed_closed.clone());
        tokio::select! {
            biased;
            () = lapsed.cancelled() => Close::new(4403, "The credentials are no longer valid"),
            Err(_) = timeout(patience, initialized.cancelled()) => Close::new(4408, "Connection initialisation timeout"),
            () = feed_closed.cancelled() => self.go_away().await,
            close = self.converse(messages) => close,
        }
    }

    /// Handles messages. A silent client is not dropped: a dead one is found when a keep-alive cannot be written.
    async fn converse(&mut self, mut messages: AggregatedMessageStream) -> Close {
        let mut keep_alive = interval_at(Instant::now() + KEEP_ALIVE, KEEP_ALIVE);
        keep_alive.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let handled = tokio::select! {
                message = messages.recv() => self.receive(message).await,
                _ = keep_alive.tick(), if self.is_initialized() => self.send(self.protocol.keep_alive()).await,
            };
            if let Err(close) = handled {
                return close;
            }
        }
    }

    fn is_initialized(&self) -> bool {
        self.initialized.is_cancelled()
    }

    /// Closes the socket once these credentials have expired or been revoked.
    fn watch(&mut self, auth: Auth, identity: Identity) {
        let lapsed = self.lapsed.clone();
        let watcher = rt::spawn(auth.lapse(identity).map(move |()| lapsed.cancel()));
        self.watchers.push(AbortOnDropHandle::new(watcher));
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
            Incoming::ConnectionInit { .. } if self.is_initialized() => {
                Err(Close::new(4429, "Too many initialisation requests"))
            }
            Incoming::ConnectionInit { payload } => self.initialize(&payload).await,
            Incoming::Ping { payload } => {
                self.send(self.protocol.pong(payload.filter(|_| json.len() <= MAX_ECHO_BYTES)))
                    .await
            }
            Incoming::Pong => Ok(()),
            Incoming::ConnectionTerminate => Err(Closed.into()),
            Incoming::Subscribe { .. } if !self.is_initialized() => {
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

    async fn initialize(&mut self, payload: &serde_json::Value) -> Result<(), Close> {
        let Endpoint { auth, access, .. } = &*self.endpoint;
        let identity = async {
            auth.admit(access, auth.identify_socket(payload, &self.identity).await?).await
        };
        match identity.await {
            Ok(identity) => self.identity = identity,
            Err(denial) => return Err(self.refuse(denial).await),
        }
        self.watch(auth.clone(), self.identity.clone());
        self.initialized.cancel();
        self.send(self.protocol.acknowledge()).await
    }

    /// A client of the older protocol looks at no close code, and would reconnect without a word.
    async fn refuse(&mut self, denial: Denial) -> Close {
        let close = Close::new(if denial.is_temporary() { 1013 } else { 4403 }, &denial);
        if self.protocol == Protocol::Legacy
            && let Err(gone) = self.send(protocol::connection_error(&denial.into())).await
        {
            return gone;
        }
        close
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
        let prepared =
            self.endpoint.schema.prepare_one(request, self.identity.principal.as_ref()).await?;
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
    /// A subscription that a shutdown ends must not be reported as complete, or the client would not renew it.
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
