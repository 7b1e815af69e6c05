//! Who holds a job.

use super::ids::{ExecutionId, NodeId};

/// Who holds a job. Every write after the claim must name it, so a late one changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Holder {
    pub node: NodeId,
    /// Tells this claim from an earlier one of the same node on the same execution.
    pub ticket: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Claim {
    pub execution: ExecutionId,
    pub holder: Holder,
}
