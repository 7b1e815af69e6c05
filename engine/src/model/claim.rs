//! Who holds a job.

use super::ids::{ExecutionId, NodeId};

/// Who holds a job. Every write after the claim must name it, so a late one changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Holder {
    /// The registration of the process that made the claim.
    pub node: NodeId,
    /// Tells this claim from an earlier one of the same node on the same execution.
    pub ticket: i64,
}

/// A holder's right to one attempt. A write under it changes nothing once the job has another holder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Claim {
    /// The attempt.
    pub execution: ExecutionId,
    /// The id of its row in the queue, which is also its place there. It is the attempt's own until the job snoozes.
    pub row: i64,
    /// Who claimed the attempt.
    pub holder: Holder,
}

impl Claim {
    /// A claim on an attempt that has never moved.
    pub fn new(execution: ExecutionId, holder: Holder) -> Self {
        Self { execution, row: execution.into(), holder }
    }
}
