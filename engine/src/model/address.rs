//! Whom a signal goes to, and what its sender is told.

use super::ids::JobId;

/// The job that a signal is for. A [`JobId`] converts into it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Addressee {
    /// The job with this id.
    Job(JobId),
    /// The job that holds a unique key.
    #[non_exhaustive]
    Key {
        /// The name of its train.
        train: String,
        /// Its unique key.
        key: String,
    },
}

impl Addressee {
    /// The job of the train with this name that holds this unique key.
    pub fn key(train: impl Into<String>, key: impl Into<String>) -> Self {
        Self::Key { train: train.into(), key: key.into() }
    }

    /// Text that tells it from any other, in every version.
    pub(crate) fn identity(&self) -> String {
        match self {
            Self::Job(job) => job.to_string(),
            Self::Key { train, key } => format!("{train}\n{key}"),
        }
    }
}

impl From<JobId> for Addressee {
    fn from(job: JobId) -> Self {
        Self::Job(job)
    }
}

/// A signal that is safe in its job's mailbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sent {
    /// The job that has it.
    pub job: JobId,
    /// False if nothing was sent, because a signal with this idempotency key had been.
    pub is_new: bool,
}
