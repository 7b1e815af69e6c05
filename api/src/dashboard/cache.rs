//! Keeps the answer to a query that reads the whole queue.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

/// An answer is kept for this many times as long as its query took. So any number of viewers of a large backlog keep a
/// connection busy for a small share of the time, and the figures of a small backlog are always fresh.
const KEPT_FOR: u32 = 20;
const CHEAP: Duration = Duration::from_millis(10);

pub(super) struct Cache<T>(Mutex<Option<(Instant, Arc<T>)>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Cache<T> {
    pub(super) async fn get<E>(
        &self,
        query: impl Future<Output = Result<T, E>>,
    ) -> Result<Arc<T>, E> {
        let mut kept = self.0.lock().await;
        if let Some((_, answer)) = kept.as_ref().filter(|(until, _)| *until > Instant::now()) {
            return Ok(Arc::clone(answer));
        }
        let started = Instant::now();
        let answer = Arc::new(query.await?);
        *kept = Some((
            Instant::now() + started.elapsed().saturating_sub(CHEAP) * KEPT_FOR,
            Arc::clone(&answer),
        ));
        Ok(answer)
    }

    pub(super) async fn clear(&self) {
        *self.0.lock().await = None;
    }
}
