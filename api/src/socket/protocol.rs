//! The messages of `graphql-transport-ws`, and of the older `graphql-ws`.

use serde::{Deserialize, Serialize};
use serde_json::json;
use trax_schema::__serving::{ApiError, Request, Response};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Current,
    Legacy,
}

/// What a client says. The older protocol has other words for the same things.
#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Incoming {
    ConnectionInit {
        #[serde(default)]
        payload: serde_json::Value,
    },
    #[serde(alias = "start")]
    Subscribe {
        id: OperationId,
        payload: Request,
    },
    #[serde(alias = "stop")]
    Complete {
        id: OperationId,
    },
    Ping {
        payload: Option<serde_json::Value>,
    },
    Pong,
    ConnectionTerminate,
}

/// Some clients of the older protocol send numbers.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum OperationId {
    Text(String),
    Number(i64),
}

/// Why the server closes a socket: a code of the protocol, and its words.
pub(super) struct Close(pub(super) u16, pub(super) String);

impl Close {
    pub(super) fn new(code: u16, reason: impl std::fmt::Display) -> Self {
        Self(code, trax_engine::__internal::text::bounded(reason, 110))
    }
}

impl Protocol {
    pub(super) const NAMES: [&str; 2] = ["graphql-transport-ws", "graphql-ws"];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::NAMES
            .iter()
            .zip([Self::Current, Self::Legacy])
            .find_map(|(known, protocol)| (*known == name).then_some(protocol))
    }

    pub(super) fn acknowledge(self) -> String {
        json!({ "type": "connection_ack" }).to_string()
    }

    pub(super) fn pong(self, payload: Option<serde_json::Value>) -> String {
        payload
            .map_or(
                json!({ "type": "pong" }),
                |payload| json!({ "type": "pong", "payload": payload }),
            )
            .to_string()
    }

    /// Keeps proxies from closing a quiet socket. It asks for no answer.
    pub(super) fn keep_alive(self) -> String {
        if self == Self::Legacy { json!({ "type": "ka" }).to_string() } else { self.pong(None) }
    }

    pub(super) fn next(self, id: &OperationId, response: &Response) -> String {
        message(if self == Self::Legacy { "data" } else { "next" }, id, Some(response))
    }

    /// The message that ends an operation with errors. The older protocol has room for only one.
    pub(super) fn error(self, id: &OperationId, errors: &[ApiError]) -> String {
        if self == Self::Legacy {
            message("error", id, errors.first())
        } else {
            message("error", id, Some(errors))
        }
    }

    pub(super) fn complete(self, id: &OperationId) -> String {
        message::<()>("complete", id, None)
    }
}

pub(super) fn connection_error(error: &ApiError) -> String {
    json!({ "type": "connection_error", "payload": error }).to_string()
}

fn message<Payload: Serialize>(kind: &str, id: &OperationId, payload: Option<Payload>) -> String {
    #[derive(Serialize)]
    struct Outgoing<'a, Payload> {
        r#type: &'a str,
        id: &'a OperationId,
        #[serde(skip_serializing_if = "Option::is_none")]
        payload: Option<Payload>,
    }

    serde_json::to_string(&Outgoing { r#type: kind, id, payload }).unwrap_or_default()
}
