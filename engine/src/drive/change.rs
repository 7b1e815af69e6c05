//! One write of a job's steps: all of it is stored, or none.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::lack::Lack;
use super::records::{Kind, Record};
use crate::chain::gateway::Due;
use crate::error::failure::Failure;
use crate::model::ids::JobId;
use crate::model::phase::Phase;

/// What a run stores between two junctions, or as it stops to wait.
#[derive(Clone, Debug)]
pub struct StepChange {
    /// The job's phase from now on.
    pub phase: Phase,
    /// The job's shape from now on. `None` leaves it as it is.
    pub shape: Option<i64>,
    /// Whether the job's earlier records and children are forgotten first.
    pub starts_afresh: bool,
    /// Each replaces any of its kind and name.
    pub records: Vec<Record>,
    /// What becomes of the job's signals.
    pub mail: Option<MailChange>,
    /// With this, the job gives up its claim.
    pub rest: Option<Rest>,
    /// Children to wait for.
    pub fan_out: Option<Box<NewFanOut>>,
}

impl StepChange {
    pub(crate) fn of(records: impl IntoIterator<Item = Record>) -> Self {
        Self {
            phase: Phase::Stored,
            shape: None,
            starts_afresh: false,
            records: records.into_iter().collect(),
            mail: None,
            rest: None,
            fan_out: None,
        }
    }

    pub(crate) fn resting(self, rest: Rest) -> Self {
        Self { rest: Some(rest), ..self }
    }

    /// Has a job in this phase wait for other code.
    pub fn lacking(phase: Phase, lack: &Lack) -> Self {
        Self { phase, ..Self::of([]).resting(Rest::new(Awaited::Code, lack.to_string())) }
    }

    /// Has a job wait until its children have ended, and then be undone. With no `cause` it was cancelled.
    pub fn unwinding(phase: Phase, cause: Option<&Failure>) -> Self {
        let cause = cause.and_then(|failure| serde_json::to_string(failure).ok());
        let change = Self::of(cause.map(|json| Record::new(Kind::Cause, "").with(json)));
        Self { phase, ..change.resting(Rest::new(Awaited::Unwinding, "")) }
    }

    /// Roughly its bytes, by which large writes are split.
    pub fn size(&self) -> usize {
        let children = self.fan_out.as_ref().map_or(0, |new| new.input_bytes());
        self.records.iter().map(Record::size).sum::<usize>() + children
    }
}

/// A change to a job's mailbox.
#[derive(Clone, Debug)]
pub enum MailChange {
    /// A wait has taken the signal with this id.
    Take(i64),
    /// The signal with this id does not fit its type, for this reason. It stays, and no wait takes it.
    Refuse(i64, String),
    /// The job is being undone, so its signals must not count if it starts afresh.
    Clear,
}

/// Why a job has left its worker, and until when.
#[derive(Clone, Debug)]
pub struct Rest {
    /// What wakes it, besides its time.
    pub awaited: Awaited,
    /// The name of its step, or what it lacks.
    pub name: String,
    /// When it wakes at the latest.
    pub due: Option<Due>,
    /// When it first came to this wait, unless that is now.
    pub since: Option<DateTime<Utc>>,
    /// Whether a junction or an undo has asked to be called again, and so did not get to its end.
    pub is_pause: bool,
}

impl Rest {
    pub(crate) fn new(awaited: Awaited, name: impl Into<String>) -> Self {
        Self { awaited, name: name.into(), due: None, since: None, is_pause: false }
    }

    /// Until a junction or an undo is called again.
    pub(crate) fn pause(name: &str, delay: Duration) -> Self {
        Self { due: Some(Due::After(delay)), is_pause: true, ..Self::new(Awaited::Time, name) }
    }

    /// Whether the job stops short of a wait in its route.
    pub(crate) fn is_setback(&self) -> bool {
        self.is_pause || self.awaited == Awaited::Code
    }
}

/// What a sleeping job waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    /// Only its time.
    Time,
    /// A signal with this name.
    Signal(&'static str),
    /// The end of all its children.
    Children,
    /// The same, before its undos. Only this can follow a request to cancel the job.
    Unwinding,
    /// A worker whose code fits its records.
    Code,
}

/// Child jobs, and what they have in common.
#[derive(Clone, Debug)]
pub struct NewFanOut {
    /// The name of the step.
    pub name: String,
    /// The children's train.
    pub train: &'static str,
    /// From 0 to 31.
    pub priority: i16,
    /// How many attempts each has.
    pub max_attempts: u32,
    /// Whether they are exempt from the cluster's `max_active_jobs`.
    pub is_exempt: bool,
    /// On whose behalf they run, as JSON.
    pub principal: Option<Arc<str>>,
    /// The column `memo` of each.
    pub extras: Option<String>,
    /// How many are in the queue at a time.
    pub max_concurrent: Option<usize>,
    /// Whether one that does not complete has the rest cancelled.
    pub stops_at_failure: bool,
    /// In the order of their inputs.
    pub children: Vec<NewChild>,
}

impl NewFanOut {
    /// The bytes of all the inputs.
    pub fn input_bytes(&self) -> usize {
        self.children.iter().map(|child| child.input.len()).sum()
    }
}

/// One child job.
#[derive(Clone, Debug)]
pub struct NewChild {
    /// It keeps this if it runs again.
    pub id: JobId,
    /// As JSON.
    pub input: String,
    /// Its column `memo`, if its own tags make that differ from the others'.
    pub extras: Option<String>,
    /// What its train's limits per key count it under.
    pub limit_key: Option<String>,
}
