//! The leader keeps the busy tables small, and their sequences ahead of them.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use trax_engine::__internal::store::{Store, Vacuumed};
use trax_engine::StoreError;

use super::duty::{Duty, Leadership};

const MIN_PAUSE: Duration = Duration::from_secs(1);
const MEND_EVERY: Duration = Duration::from_secs(5);
/// It rests this many times as long as its last round took.
const REST: u32 = 2;

pub(super) struct Vacuum {
    store: Arc<dyn Store>,
    vacuumed: Cell<Vacuumed>,
    took: Cell<Duration>,
    mended_at: Cell<Instant>,
}

impl Vacuum {
    pub(super) fn new(store: Arc<dyn Store>) -> Self {
        Self {
            store,
            vacuumed: Cell::default(),
            took: Cell::default(),
            mended_at: Cell::new(Instant::now()),
        }
    }
}

#[async_trait(?Send)]
impl Duty for Vacuum {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        if !leadership.cluster {
            return Ok(());
        }
        if self.mended_at.get().elapsed() >= MEND_EVERY {
            self.store.mend_sequences().await?;
            self.mended_at.set(Instant::now());
        }
        let (started, mut vacuumed) = (Instant::now(), self.vacuumed.take());
        let result = self.store.vacuum(&mut vacuumed).await;
        self.vacuumed.set(vacuumed);
        self.took.set(started.elapsed());
        result
    }

    fn pause(&self) -> Option<Duration> {
        Some(MIN_PAUSE.max(self.took.get() * REST))
    }
}
