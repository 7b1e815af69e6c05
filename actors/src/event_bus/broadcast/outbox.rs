//! What this process has published and not yet sent.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::wire;
use crate::event_bus::subscriber::{Backlog, Notice};

const MAX_NOTICES: usize = 65_536;
/// A message takes no more notices once it is this large.
const MESSAGE_BYTES: usize = 1 << 20;
/// RabbitMQ's default limit. A message that is refused would hold up all after it.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

pub(super) struct Outbox {
    /// Tells this process's messages from others'.
    pub(super) origin: u64,
    state: Mutex<State>,
    filled: Notify,
    is_idle: watch::Sender<bool>,
}

#[derive(Default)]
struct State {
    backlog: Backlog,
    /// How many messages have been made.
    messages: u64,
    sending: Option<Arc<str>>,
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self {
            origin: fastrand::u64(..),
            state: Mutex::default(),
            filled: Notify::new(),
            is_idle: watch::Sender::new(true),
        }
    }

    pub(super) fn push(&self, notice: Notice) {
        let mut state = self.state.lock();
        state.backlog.push(notice, MAX_NOTICES);
        self.is_idle.send_replace(false);
        self.filled.notify_one();
    }

    /// It gives the same message until that is [`sent`](Self::sent), so a sender that dies loses none.
    pub(super) async fn next_message(&self) -> Arc<str> {
        loop {
            if let Some(message) = self.state.lock().sending.clone() {
                return message;
            }
            match self.take_batch() {
                Some((number, notices)) => {
                    let message = self.encode(number, notices);
                    self.state.lock().sending = Some(message.into());
                }
                None => self.filled.notified().await,
            }
        }
    }

    pub(super) fn sent(&self) {
        let mut state = self.state.lock();
        state.sending = None;
        self.is_idle.send_replace(state.backlog.is_empty());
    }

    pub(super) async fn emptied(&self) {
        // The sender is right here, so this cannot fail.
        let _ = self.is_idle.subscribe().wait_for(|is_idle| *is_idle).await;
    }

    /// Only the last notice can be large. If that makes the message too large, it loses its output.
    fn encode(&self, number: u64, mut notices: Vec<Notice>) -> String {
        let message = wire::encode(self.origin, number, &notices);
        if message.len() <= MAX_MESSAGE_BYTES {
            return message;
        }
        if let Some(Notice::Lifecycle(event)) = notices.last_mut() {
            Arc::make_mut(event).output_json = None;
        }
        wire::encode(self.origin, number, &notices)
    }

    fn take_batch(&self) -> Option<(u64, Vec<Notice>)> {
        let (mut state, mut notices, mut bytes) = (self.state.lock(), Vec::new(), 0);
        while bytes < MESSAGE_BYTES
            && let Some(notice) = state.backlog.pop()
        {
            bytes += notice.size();
            notices.push(notice);
        }
        state.messages += u64::from(!notices.is_empty());
        Some((state.messages, notices)).filter(|(_, notices)| !notices.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_does_not_fit_is_counted_in_its_place() {
        for (bytes, pushed, kept) in
            [(0, 65_536, 65_536), (0, 1_000_000, 65_536), (1 << 20, 1000, 32)]
        {
            let outbox = Outbox::new();
            let notice = Notice::Topic { topic: "news".into(), json: "1".repeat(bytes).into() };
            (0..pushed).for_each(|_| outbox.push(notice.clone()));
            let mut sent = Vec::from_iter(
                std::iter::from_fn(|| outbox.take_batch()).flat_map(|(_, batch)| batch),
            );
            let missed = sent
                .pop_if(|last| matches!(last, Notice::Missed(count) if *count == pushed - kept));
            assert_eq!((sent.len() as u64, missed.is_some()), (kept, pushed > kept));
        }
    }
}
