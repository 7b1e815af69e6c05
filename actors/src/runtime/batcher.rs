//! Gathers items into batches without a timer.

use std::panic::resume_unwind;

use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinError, JoinSet};

use super::child::Child;
use super::children::Children;

const CAPACITY: usize = 16_384;

/// How a writer gathers its items.
#[derive(Clone, Copy)]
pub(crate) struct Batches {
    max_items: usize,
    /// A second write starts beside the first once this many items are waiting for it.
    overlap_at: usize,
}

impl Batches {
    pub(crate) const LARGE: Self = Self::of_at_most(1000);

    pub(crate) const fn of_at_most(max_items: usize) -> Self {
        Self { max_items, overlap_at: usize::MAX }
    }

    pub(crate) const fn overlapping_at(self, overlap_at: usize) -> Self {
        Self { overlap_at, ..self }
    }
}

/// An item, and where its result goes.
type Entry<T, R> = (T, Option<oneshot::Sender<R>>);

/// It bounds only the number of items. Those who give it large ones bound their bytes.
pub(crate) struct Batcher<T, R>(mpsc::Sender<Entry<T, R>>);

impl<T: 'static, R: 'static> Batcher<T, R> {
    /// Adds the writer to `children`. `write` gives one result per item. Each call of it is a task of its own,
    /// so it goes on if a caller stops waiting or the writer dies.
    pub(crate) fn new<F>(
        name: &str,
        children: &mut Children,
        batches: Batches,
        write: impl Fn(Vec<T>) -> F + 'static,
    ) -> Self
    where
        F: Future<Output = Vec<R>> + 'static,
    {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        let mut writer = Writer { receiver, gathered: Vec::new(), writes: JoinSet::new(), batches };
        children.add(Child::task(name, async move || writer.run(&write).await));
        Self(sender)
    }

    /// `None` if the write panicked or the system has stopped.
    pub(crate) async fn submit(&self, item: T) -> Option<R> {
        let (reply, result) = oneshot::channel();
        self.0.send((item, Some(reply))).await.ok()?;
        result.await.ok()
    }

    /// Adds an item that nobody waits for, now or as soon as there is room.
    pub(crate) fn post(&self, item: T) {
        if let Err(TrySendError::Full(entry)) = self.0.try_send((item, None)) {
            let sender = self.0.clone();
            actix::spawn(async move { sender.send(entry).await.is_ok() });
        }
    }

    /// Adds an item that nobody waits for, if there is room.
    pub(crate) fn offer(&self, item: T) -> bool {
        self.0.try_send((item, None)).is_ok()
    }
}

/// All of it survives a restart, so a writer that dies loses no item.
struct Writer<T, R> {
    receiver: mpsc::Receiver<Entry<T, R>>,
    gathered: Vec<Entry<T, R>>,
    writes: JoinSet<()>,
    batches: Batches,
}

impl<T, R: 'static> Writer<T, R> {
    async fn run<F: Future<Output = Vec<R>> + 'static>(&mut self, write: impl Fn(Vec<T>) -> F) {
        loop {
            if self.is_due() {
                let (items, replies) = self.gathered.drain(..).unzip();
                self.writes.spawn_local(answer(write(items), replies));
            }
            let room = self.batches.max_items - self.gathered.len();
            tokio::select! {
                biased;
                1.. = self.receiver.recv_many(&mut self.gathered, room), if room > 0 => {}
                Some(ended) = self.writes.join_next() => {
                    // The panic of a write is the writer's death, so that its supervisor hears of it.
                    if let Err(Ok(panic)) = ended.map_err(JoinError::try_into_panic) {
                        resume_unwind(panic);
                    }
                }
                else => std::future::pending().await,
            }
        }
    }

    fn is_due(&self) -> bool {
        match self.writes.len() {
            0 => !self.gathered.is_empty(),
            1 => self.gathered.len() >= self.batches.overlap_at,
            _ => false,
        }
    }
}

async fn answer<R>(
    results: impl Future<Output = Vec<R>>,
    replies: Vec<Option<oneshot::Sender<R>>>,
) {
    for (reply, result) in replies.into_iter().zip(results.await) {
        // The caller may have stopped waiting.
        let _ = reply.map(|reply| reply.send(result));
    }
}
