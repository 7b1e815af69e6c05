//! Where a workflow's job stands, and whether the code fits the jobs that are waiting.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::drive::lack::Lack;

/// Where a job waits. [`Execution::waiting_for`](crate::Execution::waiting_for) says what for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Suspension {
    /// The name of its step. It is empty while a job waits for its children before it is undone. For a job that waits
    /// for other code, it says what is lacking.
    pub name: String,
    /// The name of the signal that it waits for.
    pub signal: Option<String>,
    /// When it came there.
    pub since: DateTime<Utc>,
    /// When it goes on at the latest.
    pub until: Option<DateTime<Utc>>,
}

/// What an unfinished job or a dead letter has stored of its steps. It has no values, which may be sensitive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct WorkflowStatus {
    /// Whether it has failed for good or was cancelled, and its undos have yet to end.
    pub is_undoing: bool,
    /// The steps that have stored a value, oldest first.
    pub stored: Vec<String>,
    /// The steps that have been undone, in that order.
    pub undone: Vec<String>,
    /// The names of the signals in its mailbox, oldest first.
    pub signals: Vec<String>,
    /// The latest signals that were sent by SQL and do not fit their type.
    pub refused_signals: Vec<RefusedSignal>,
}

/// A signal that no wait will take.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RefusedSignal {
    /// Its name.
    pub name: String,
    /// Where it does not fit.
    pub reason: String,
}

/// Something that unfinished jobs or dead letters need, and this code does not have. It displays as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mismatch {
    /// The train's name.
    pub train: String,
    /// What is wrong.
    pub lack: Lack,
    /// How many jobs that concerns.
    pub jobs: u64,
}

impl Mismatch {
    #[doc(hidden)]
    pub fn new(train: String, lack: Lack, jobs: u64) -> Self {
        Self { train, lack, jobs }
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { train, lack, jobs } = self;
        write!(f, "for {jobs} {} of train {train}, {lack}", if *jobs == 1 { "job" } else { "jobs" })
    }
}
