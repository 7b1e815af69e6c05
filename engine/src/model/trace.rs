//! W3C trace context, carried from whoever queues a job to its run.

use serde::{Deserialize, Serialize};
use tracing::Span;

/// The length of `tracestate` that the standard asks every system to pass on.
const MAX_STATE_BYTES: usize = 512;
const LARGE_ENTRY_BYTES: usize = 128;

/// The values of the headers `traceparent` and `tracestate`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct TraceContext {
    traceparent: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    tracestate: Option<String>,
}

#[derive(Deserialize)]
struct Unchecked {
    traceparent: String,
    tracestate: Option<String>,
}

impl TryFrom<Unchecked> for TraceContext {
    type Error = &'static str;

    fn try_from(given: Unchecked) -> Result<Self, Self::Error> {
        Self::parse(&given.traceparent, given.tracestate.as_deref())
            .ok_or("the traceparent is malformed")
    }
}

impl TraceContext {
    /// `None` if `traceparent` is malformed. A `tracestate` that is empty or no header value is left out,
    /// and one of over 512 bytes loses entries.
    pub fn parse(traceparent: &str, tracestate: Option<&str>) -> Option<Self> {
        let parts: Vec<_> = traceparent.trim().splitn(5, '-').collect();
        let [version, trace, parent, flags, ref later @ ..] = parts[..] else { return None };
        let is_hex = |text: &str, length| {
            text.len() == length
                && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
        };
        let is_id =
            |text: &str, length| is_hex(text, length) && text.bytes().any(|byte| byte != b'0');
        let is_known =
            is_hex(version, 2) && version != "ff" && (version != "00" || later.is_empty());
        let is_printable = |state: &&str| state.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        let state = tracestate.map(str::trim).filter(is_printable).map(shortened);
        (is_known && is_id(trace, 32) && is_id(parent, 16) && is_hex(flags, 2)).then(|| Self {
            traceparent: format!("00-{trace}-{parent}-{flags}"),
            tracestate: state.filter(|state| !state.is_empty()),
        })
    }

    /// As in `00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01`.
    pub fn traceparent(&self) -> &str {
        &self.traceparent
    }

    /// What tracing vendors have added.
    pub fn tracestate(&self) -> Option<&str> {
        self.tracestate.as_deref()
    }
}

/// Drops whole entries until the state fits, as the standard says: first the large ones, and then the last.
fn shortened(state: &str) -> String {
    let is_large = |entry: &&str| entry.len() > LARGE_ENTRY_BYTES;
    let (mut excess, mut kept) = (state.len().saturating_sub(MAX_STATE_BYTES), Vec::new());
    for entry in state.rsplit(',') {
        if excess > 0 && is_large(&entry) {
            excess = excess.saturating_sub(entry.len() + 1);
        } else {
            kept.push(entry);
        }
    }
    let fitting = kept.into_iter().skip_while(|entry| {
        let is_dropped = excess > 0;
        excess = excess.saturating_sub(entry.len() + 1);
        is_dropped
    });
    let mut entries: Vec<_> = fitting.collect();
    entries.reverse();
    entries.join(",")
}

/// Connects trace contexts to `tracing` spans. Trax depends on no version of OpenTelemetry, so
/// this is yours to implement: `examples/telemetry.rs` does it in a few lines.
pub trait TracePropagator: Send + Sync + 'static {
    /// The context of the current span, in which a train is being run or queued.
    fn current(&self) -> Option<TraceContext>;

    /// Makes `parent` the parent of a run's span, which has not been entered yet.
    fn resume(&self, run: &Span, parent: &TraceContext);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_tracestate_loses_its_large_entries_and_then_its_last() {
        let state = |sizes: &[usize]| {
            let entries = sizes.iter().map(|size| format!("k={}", "v".repeat(size - 2)));
            entries.collect::<Vec<_>>().join(",")
        };
        for (given, kept) in [
            (&[300, 211][..], &[300, 211][..]),
            (&[300, 212], &[300]),
            (&[200, 10, 400, 11], &[200, 10, 11]),
            (&[120, 121, 122, 123, 124, 5], &[120, 121, 122, 123]),
            (&[600], &[]),
        ] {
            assert_eq!(shortened(&state(given)), state(kept), "{given:?}");
        }
    }

    #[test]
    fn a_traceparent_is_read_as_the_standard_says() {
        let ids = "4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7";
        let read = |text: String| {
            TraceContext::parse(&text, Some("a\r\nb"))
                .map(|trace| (trace.traceparent, trace.tracestate))
        };
        for good in [format!(" 00-{ids}-01 "), format!("cc-{ids}-01-more")] {
            assert_eq!(read(good), Some((format!("00-{ids}-01"), None)));
        }
        let zeros = format!("00-{}-00f067aa0ba902b7-01", "0".repeat(32));
        for bad in [
            format!("ff-{ids}-01"),
            format!("00-{ids}-01-more"),
            format!("00-{ids}"),
            format!("00-{}-01", ids.to_uppercase()),
            zeros,
        ] {
            assert_eq!(read(bad), None);
        }
    }
}
