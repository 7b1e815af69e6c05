//! The states of an unfinished job. `docs/architecture.md` says which statement makes each transition.

use crate::records::execution::Wait;

/// The column `state` of `work_queue`.
///
/// A claim is not a state. It sets `node_id` and leaves the state alone, so that it touches no index.
/// Statements spell these names out, because a database uses a partial index only for a literal condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobState {
    /// Queued without its train's code, by SQL or for a dead letter. A process that has the code has yet to apply its options.
    Unchecked,
    /// A batch's follow-up, until every job of the batch has ended.
    Held,
    /// Has taken the unique key of a cancelled job, and waits until that has stopped.
    Successor,
    /// A workflow that has left its worker. Its row in `workflow` says what it waits for.
    Asleep,
    /// Waits for its time: it is delayed, snoozed, debounced or a retry.
    Waiting,
    /// Its time has come, and it waits for room under a limit or for the end of a pause.
    Gated,
    /// A gated job that is set aside while its limit key is full.
    Parked,
    /// Admitted: a worker or a runner may claim it.
    Ready,
    /// Admitted, but lost twice before. A node holds one suspect at a time, so a crash can be blamed on it.
    Suspect,
    /// A direct run. It is inserted already claimed, and is never retried.
    Direct,
}

impl JobState {
    /// Every state, in the order in which a job may meet them.
    pub const ALL: [Self; 10] = [
        Self::Unchecked,
        Self::Held,
        Self::Successor,
        Self::Asleep,
        Self::Waiting,
        Self::Gated,
        Self::Parked,
        Self::Ready,
        Self::Suspect,
        Self::Direct,
    ];

    /// The name that is stored.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unchecked => "unchecked",
            Self::Held => "held",
            Self::Successor => "successor",
            Self::Asleep => "asleep",
            Self::Waiting => "waiting",
            Self::Gated => "gated",
            Self::Parked => "parked",
            Self::Ready => "ready",
            Self::Suspect => "suspect",
            Self::Direct => "direct",
        }
    }

    /// `None` for a state that a later version has added.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|state| state.as_str() == name)
    }

    /// What an unclaimed job in this state waits for, as users are told.
    pub(crate) fn waits_for(self) -> Wait {
        match self {
            Self::Held => Wait::Batch,
            Self::Asleep | Self::Waiting => Wait::Time,
            Self::Gated => Wait::Limit,
            Self::Parked | Self::Successor => Wait::Key,
            Self::Unchecked | Self::Ready | Self::Suspect | Self::Direct => Wait::Worker,
        }
    }
}
