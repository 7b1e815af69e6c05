//! What only hooks are told about a run.

use std::fmt;
use std::sync::Arc;

use crate::model::ids::{ExecutionId, ManifestId};
use crate::model::principal::Principal;

/// Where a run came from, and what it was given.
#[derive(Default)]
pub struct RunDetails {
    /// As JSON. `None` if the attempt ended without a run, or the input could not be encoded.
    pub input: Option<String>,
    /// On whose behalf it runs.
    pub principal: Option<Arc<Principal>>,
    /// In alphabetical order.
    pub tags: Vec<String>,
    /// The execution that ran or queued it.
    pub parent: Option<ExecutionId>,
    /// The manifest that its job belongs to.
    pub manifest: Option<ManifestId>,
}

/// Hooks print their events, and the input may be sensitive.
impl fmt::Debug for RunDetails {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunDetails").finish_non_exhaustive()
    }
}
