//! Gathers items into batches without a timer.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc, oneshot};

const CAPACITY: usize = 16_384;
const MAX_BATCH: usize = 1000;

type Letter<T, R> = (T, Option<oneshot::Sender<R>>);

pub(super) struct Batcher<T, R>(mpsc::Sender<Letter<T, R>>);

impl<T: 'static, R: 'static> Batcher<T, R> {
    /// `write` gives one result per item. Up to `lanes` calls of it are in flight, each in a task
    /// of its own, so neither a panic nor a caller that goes away disturbs the rest.
    pub(super) fn start<F>(lanes: usize, write: impl Fn(Vec<T>) -> F + 'static) -> Self
    where
        F: Future<Output = Vec<R>> + 'static,
    {
        let (sender, mut receiver) = mpsc::channel::<Letter<T, R>>(CAPACITY);
        let lanes = Arc::new(Semaphore::new(lanes));
        actix::spawn(async move {
            let mut letters = Vec::new();
            while let Ok(lane) = Arc::clone(&lanes).acquire_owned().await
                && receiver.recv_many(&mut letters, MAX_BATCH).await > 0
            {
                let (items, replies): (Vec<_>, Vec<_>) = letters.drain(..).unzip();
                let results = write(items);
                actix::spawn(async move {
                    let results = results.await;
                    drop(lane);
                    for (reply, result) in replies.into_iter().zip(results) {
                        // The caller may have stopped waiting.
                        let _ = reply.map(|reply| reply.send(result));
                    }
                });
            }
        });
        Self(sender)
    }

    /// `None` if the write panicked or the system has stopped.
    pub(super) async fn submit(&self, item: T) -> Option<R> {
        let (reply, result) = oneshot::channel();
        self.0.send((item, Some(reply))).await.ok()?;
        result.await.ok()
    }

    /// Adds an item that nobody waits for, if there is room.
    pub(super) fn offer(&self, item: T) -> bool {
        self.0.try_send((item, None)).is_ok()
    }
}
