//! The leader keeps the busy tables small, and their sequences ahead of them.

use std::cell::{Cell, RefCell};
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
    vacuumed: RefCell<Vacuumed>,
    took: Cell<Duration>,
    /// `None` if it leaves the sequences to another.
    mended_at: Cell<Option<Instant>>,
}

impl Vacuum {
    pub(super) fn of_the_queue(store: Arc<dyn Store>) -> Self {
        let vacuumed = Vacuumed::of_the_queue().into();
        Self { store, vacuumed, took: Cell::default(), mended_at: Cell::default() }
    }

    pub(super) fn of_the_rest(store: Arc<dyn Store>) -> Self {
        let vacuumed = Vacuumed::of_the_rest().into();
        Self { store, vacuumed, took: Cell::default(), mended_at: Some(Instant::now()).into() }
    }
}

#[async_trait(?Send)]
impl Duty for Vacuum {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError> {
        if !leadership.cluster {
            return Ok(());
        }
        if self.mended_at.get().is_some_and(|time| time.elapsed() >= MEND_EVERY) {
            self.store.mend_sequences().await?;
            self.mended_at.set(Some(Instant::now()));
        }
        let (started, mut vacuumed) = (Instant::now(), self.vacuumed.borrow().clone());
        let result = self.store.vacuum(&mut vacuumed).await;
        self.vacuumed.replace(vacuumed);
        self.took.set(started.elapsed());
        result
    }

    fn pause(&self) -> Option<Duration> {
        Some(MIN_PAUSE.max(self.took.get() * REST))
    }
}
