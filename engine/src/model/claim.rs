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
    /// The attempt, which is the id of its row in the queue.
    pub execution: ExecutionId,
    /// Who claimed the attempt.
    pub holder: Holder,
}
