//! Which batches to list.

use crate::model::ids::BatchId;

/// Which batches to list. They come newest first.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct BatchFilter {
    pub(crate) before: Option<BatchId>,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
}

impl BatchFilter {
    /// All batches.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only those older than this one. Give the last id of a page to get the next page.
    pub fn before(self, id: BatchId) -> Self {
        Self { before: Some(id), ..self }
    }

    /// Passes over this many first.
    pub fn skip(self, skip: usize) -> Self {
        Self { skip, ..self }
    }

    /// How many to return: 100 by default, 1,000 at most.
    pub fn limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }
}
