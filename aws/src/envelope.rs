//! The events that a function gets, and what Lambda limits them to.

use serde::Deserialize;
use serde_json::Value;
use trax_actors::{RemoteJobRequest, RemoteRunRequest};

/// The most that a synchronous invocation takes, and the most that it returns.
pub(crate) const MAX_PAYLOAD_BYTES: usize = 6 << 20;

/// The first two are the bodies of the HTTP routes, as they are.
pub(crate) enum Event {
    Execute(RemoteJobRequest),
    Run(Box<RemoteRunRequest>),
    Sqs(Vec<Message>),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Message {
    pub(crate) message_id: String,
    #[serde(default)]
    pub(crate) body: String,
}

impl Event {
    pub(crate) fn read(mut event: Value) -> Result<Self, serde_json::Error> {
        if let Some(records) = event.get_mut("Records") {
            serde_json::from_value(records.take()).map(Self::Sqs)
        } else if event.get("trainName").is_some() {
            serde_json::from_value(event).map(Self::Run)
        } else {
            serde_json::from_value(event).map(Self::Execute)
        }
    }
}
