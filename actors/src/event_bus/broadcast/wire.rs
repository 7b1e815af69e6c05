//! The JSON in which notices pass between processes. Processes of different versions read each
//! other's, so fields and kinds may be added and none may change.

use std::fmt::Write;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use trax_engine::Event;

use crate::event_bus::subscriber::Notice;

#[derive(Serialize, Deserialize)]
struct Message<Item> {
    origin: u64,
    /// Counts the origin's messages from 1.
    number: u64,
    items: Vec<Item>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Item {
    Lifecycle { event: Arc<Event>, output: Option<Arc<str>> },
    Topic { topic: Arc<str>, json: Arc<str> },
    Missed(u64),
}

/// In ASCII, so that no database or broker can refuse it for its encoding.
pub(super) fn encode(origin: u64, number: u64, notices: &[Notice]) -> String {
    let item = |notice: &Notice| match notice.clone() {
        Notice::Lifecycle(event) => Item::Lifecycle { output: event.output_json.clone(), event },
        Notice::Topic { topic, json } => Item::Topic { topic, json },
        Notice::Missed(count) => Item::Missed(count),
    };
    let json = serde_json::to_string(&Message {
        origin,
        number,
        items: notices.iter().map(item).collect(),
    })
    .unwrap_or_default();
    if json.is_ascii() {
        return json;
    }
    json.encode_utf16().fold(String::with_capacity(json.len()), |mut ascii, unit| {
        match u8::try_from(unit) {
            Ok(byte @ ..0x80) => ascii.push(byte.into()),
            _ => drop(write!(ascii, "\\u{unit:04x}")),
        }
        ascii
    })
}

/// The origin, the number and the notices. Items of kinds that this version does not know are left out.
pub(super) fn decode(text: &str) -> serde_json::Result<(u64, u64, impl Iterator<Item = Notice>)> {
    let message: Message<&RawValue> = serde_json::from_str(text)?;
    let notice = |item: &RawValue| match serde_json::from_str(item.get()).ok()? {
        Item::Lifecycle { mut event, output } => {
            Arc::make_mut(&mut event).output_json = output;
            Some(Notice::Lifecycle(event))
        }
        Item::Topic { topic, json } => Some(Notice::Topic { topic, json }),
        Item::Missed(count) => Some(Notice::Missed(count)),
    };
    Ok((message.origin, message.number, message.items.into_iter().filter_map(notice)))
}
