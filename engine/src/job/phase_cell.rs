//! A claimed job's phase, shared between its run and its guard.

use std::sync::atomic::{AtomicU8, Ordering};

use crate::model::phase::Phase;

/// The phase of a claimed job, if it has one. Its run changes that while others hold the job too.
#[derive(Debug, Default)]
pub struct PhaseCell(AtomicU8);

impl PhaseCell {
    /// `None` for a job that keeps its checkpoints in its own row.
    pub fn get(&self) -> Option<Phase> {
        Phase::numbered(self.0.load(Ordering::Relaxed))
    }

    /// Call it before the write, which may succeed even if no answer comes.
    pub fn set(&self, phase: Phase) {
        self.0.store(phase as u8, Ordering::Relaxed);
    }
}

impl From<Option<Phase>> for PhaseCell {
    fn from(phase: Option<Phase>) -> Self {
        Self(AtomicU8::new(phase.map_or(0, |phase| phase as u8)))
    }
}

impl Clone for PhaseCell {
    fn clone(&self) -> Self {
        self.get().into()
    }
}
