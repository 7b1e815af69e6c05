//! Whether Trax can do its work, and why not.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::text::bounded;

const MAX_DETAIL_BYTES: usize = 1000;

/// How the cluster's jobs are faring. A [`Diagnosis`] looks at Trax itself too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Health {
    /// Attempts that failed in the last hour.
    pub failed_last_hour: u64,
    /// Dead letters that await intervention.
    pub open_dead_letters: u64,
}

impl Health {
    /// Whether there is an open dead letter, or over 10 attempts failed in the last hour.
    pub fn is_degraded(&self) -> bool {
        self.open_dead_letters > 0 || self.failed_last_hour > 10
    }

    pub(crate) fn reasons(self) -> impl Iterator<Item = HealthReason> {
        let Self { open_dead_letters: dead, failed_last_hour: failed } = self;
        let dead = (dead > 0).then(|| {
            HealthReason::new(
                HealthReasonKind::DeadLetters,
                "dead letters",
                format_args!("{dead} open"),
            )
        });
        let failed = (failed > 10).then(|| {
            HealthReason::new(
                HealthReasonKind::Failures,
                "attempts",
                format_args!("{failed} have failed in the last hour"),
            )
        });
        dead.into_iter().chain(failed)
    }
}

/// All that is wrong with a process and its cluster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The gravest come first. A healthy process has none.
    pub reasons: Vec<HealthReason>,
}

impl Diagnosis {
    #[doc(hidden)]
    pub fn new(mut reasons: Vec<HealthReason>) -> Self {
        reasons.sort_by_key(|reason| reason.kind);
        Self { reasons }
    }

    /// The worst that any of its reasons calls for.
    pub fn status(&self) -> HealthStatus {
        self.reasons
            .iter()
            .map(|reason| reason.kind.status())
            .max()
            .unwrap_or(HealthStatus::Healthy)
    }
}

/// A diagnosis in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum HealthStatus {
    /// Nothing is wrong.
    Healthy,
    /// The process works, and something needs attention.
    Degraded,
    /// The process cannot do its work.
    Unhealthy,
}

impl HealthStatus {
    /// The variant's name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Healthy => "Healthy",
            Self::Degraded => "Degraded",
            Self::Unhealthy => "Unhealthy",
        }
    }
}

/// One thing that is wrong. It displays as a sentence, with its advice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HealthReason {
    /// What sort of trouble it is.
    pub kind: HealthReasonKind,
    /// What it is about, such as a train or a part of Trax. This stays the same while the trouble lasts.
    pub subject: String,
    /// What was seen.
    pub detail: String,
}

impl HealthReason {
    #[doc(hidden)]
    pub fn new(
        kind: HealthReasonKind,
        subject: impl Into<String>,
        detail: impl fmt::Display,
    ) -> Self {
        Self { kind, subject: subject.into(), detail: bounded(detail, MAX_DETAIL_BYTES) }
    }
}

impl fmt::Display for HealthReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}. {}", self.subject, self.detail, self.kind.advice())
    }
}

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $word:literal, $status:ident: $advice:literal;)*) => {
        /// The sorts of trouble, gravest first.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum HealthReasonKind {
            $($(#[$doc])* #[serde(rename = $word)] $kind,)*
        }

        impl HealthReasonKind {
            #[doc(hidden)]
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// Its name in metrics and GraphQL, such as `no_worker`.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$kind => $word,)* }
            }

            /// What it makes a process.
            pub fn status(self) -> HealthStatus {
                match self { $(Self::$kind => HealthStatus::$status,)* }
            }

            /// What to do about it.
            pub fn advice(self) -> &'static str {
                match self { $(Self::$kind => $advice,)* }
            }
        }
    };
}

kinds! {
    /// The database does not answer, or is read-only.
    Database = "database", Unhealthy: "Check that the database is up, is the primary, and has no lock on Trax's tables.";
    /// The process cannot renew its lease.
    Lease = "lease", Unhealthy: "Check that the URL leads to the primary, and that its disk is not full.";
    /// The process is stopping.
    ShuttingDown = "shutting_down", Unhealthy: "Send requests to another process.";
    /// Background work, such as admission or retention, keeps failing.
    FailingWork = "failing_work", Degraded: "Remove the cause that the error names. Trax keeps trying.";
    /// An actor or a writer keeps dying.
    Restarts = "restarts", Degraded: "This is a bug in Trax: report it with the log. No job is lost.";
    /// A table lacks its primary key.
    DamagedTable = "damaged_table", Degraded: "If no restore is under way, one has failed: restore again, in a single transaction.";
    /// A train has jobs that are due, and no worker knows it.
    NoWorker = "no_worker", Degraded: "Start a worker that registers the train, or cancel its jobs.";
    /// A train has jobs that no worker's code can go on with.
    MismatchedCode = "mismatched_code", Degraded: "Deploy code that has what they lack, or cancel them.";
    /// A manifest does not fire, because it has an open dead letter.
    StoppedSchedule = "stopped_schedule", Degraded: "Requeue or acknowledge its dead letter.";
    /// A transaction keeps vacuum from clearing the queue.
    OldTransaction = "old_transaction", Degraded: "End it, with pg_terminate_backend if need be. Until then the queue's table grows.";
    /// There are open dead letters.
    DeadLetters = "dead_letters", Degraded: "Requeue or acknowledge them.";
    /// Over 10 attempts have failed in the last hour.
    Failures = "failures", Degraded: "Look at the failed executions.";
}
