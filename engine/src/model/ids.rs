//! The ids of jobs, executions and what else the database numbers.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// Names a job. All its attempts share it, also after a requeue from the dead letters.
///
/// The database and the API call it the external id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct JobId(Uuid);

impl JobId {
    /// A new id. Ids are ordered by time, so that the indexes on them grow at one end.
    #[doc(hidden)]
    pub fn generate() -> Self {
        Self(Uuid::now_v7())
    }
}

macro_rules! conversions {
    ($name:ident, $inner:ty) => {
        impl From<$inner> for $name {
            fn from(id: $inner) -> Self {
                Self(id)
            }
        }

        impl From<$name> for $inner {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl FromStr for $name {
            type Err = <$inner as FromStr>::Err;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.trim().parse().map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

macro_rules! numbered {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(i64);

        conversions!($name, i64);
    )*};
}

conversions!(JobId, Uuid);

numbered! {
    /// Names one attempt of a job, from when it is queued until after it has finished.
    ExecutionId,
    /// Names one start of a process.
    NodeId,
    /// Names a dead letter.
    DeadLetterId,
    /// Names a manifest.
    ManifestId,
    /// Names a group of manifests.
    GroupId,
    /// Names a batch.
    BatchId,
}

/// A job that has been queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    /// The id that all its attempts share.
    pub id: JobId,
    /// Its next attempt.
    pub execution_id: ExecutionId,
    /// False if the call queued nothing, because this job had its unique key.
    pub is_new: bool,
}

impl Job {
    /// A job with `is_new` set.
    #[doc(hidden)]
    pub fn new(id: JobId, execution_id: ExecutionId) -> Self {
        Self { id, execution_id, is_new: true }
    }
}
