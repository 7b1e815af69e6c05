//! What a job has stored of its steps.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::chain::gateway::Due;
use crate::model::principal::Principal;
use crate::model::text::bounded;

/// What a [`Record`] says of the step that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// It gave this value.
    Value,
    /// Which arm a choice took, as `name/index`. It is there only to tell shapes apart.
    Arm,
    /// The job has come to this wait. The value says which sort of wait it was.
    Wait,
    /// It has an undo, and was about to be called.
    Started,
    /// Its undo has ended. The value is that undo's name.
    Undone,
    /// A checkpoint of a child run gave this value.
    ChildValue,
    /// How often it has failed in one attempt of the job.
    Failures,
    /// With no name: what the job's idempotency keys are made from, in place of its id.
    Seed,
    /// With no name: the failure for which the job is being undone.
    Cause,
    /// It is never stored. For the check of new code: JSON that the job has elsewhere, and that the code must read.
    Sample,
}

impl Kind {
    /// The name that is stored.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Arm => "arm",
            Self::Wait => "wait",
            Self::Started => "started",
            Self::Undone => "undone",
            Self::ChildValue => "child_value",
            Self::Failures => "failures",
            Self::Seed => "seed",
            Self::Cause => "cause",
            Self::Sample => "sample",
        }
    }
}

/// The name of the [`Kind::Sample`] of a signal in the mailbox. That of a child's output is its step's.
pub(crate) fn signal_sample(signal: &str) -> String {
    format!("signal\n{signal}")
}

/// What [`Record::sender`] says of a principal.
pub(crate) fn sender_name(sender: Option<&Principal>) -> String {
    sender.map(|sender| bounded(sender.display_name(), 200)).unwrap_or_default()
}

/// One row of the table `step`.
#[derive(Clone, Debug)]
pub struct Record {
    /// What it says.
    pub kind: Kind,
    /// The name of its step.
    pub name: String,
    /// Its turn among the job's records.
    pub position: i64,
    /// JSON, for most kinds.
    pub value: Option<Arc<str>>,
    /// For the value of a wait that a signal has ended, who sent that. It is only written, for the job's story.
    pub sender: Option<String>,
    /// When a wait ends at the latest. Once it is stored, this is a time.
    pub due: Option<Due>,
    /// Whether that time had come when the record was read, by the database's clock.
    pub is_due: bool,
    /// `None` until it has been read back.
    pub stored_at: Option<DateTime<Utc>>,
}

impl Record {
    /// A record with no value.
    pub fn new(kind: Kind, name: impl Into<String>) -> Self {
        Self {
            kind,
            name: name.into(),
            position: 0,
            value: None,
            sender: None,
            due: None,
            is_due: false,
            stored_at: None,
        }
    }

    /// The same with a value.
    pub fn with(self, value: impl Into<Arc<str>>) -> Self {
        Self { value: Some(value.into()), ..self }
    }

    /// Roughly its bytes.
    pub fn size(&self) -> usize {
        self.name.len() + self.value.as_deref().map_or(0, str::len)
    }
}

/// All the records of one job.
#[derive(Clone, Debug, Default)]
pub struct Records {
    by_kind: BTreeMap<Kind, BTreeMap<String, Record>>,
    last_position: i64,
}

impl Records {
    pub(crate) fn get(&self, kind: Kind, name: &str) -> Option<&Record> {
        self.by_kind.get(&kind)?.get(name)
    }

    pub(crate) fn has(&self, kind: Kind, name: &str) -> bool {
        self.get(kind, name).is_some()
    }

    pub(crate) fn value(&self, kind: Kind, name: &str) -> Option<Arc<str>> {
        self.get(kind, name)?.value.clone()
    }

    pub(crate) fn of(&self, kind: Kind) -> impl Iterator<Item = &Record> {
        self.by_kind.get(&kind).into_iter().flat_map(BTreeMap::values)
    }

    /// The records of one kind, oldest first.
    pub(crate) fn in_order(&self, kind: Kind) -> Vec<&Record> {
        let mut records: Vec<_> = self.of(kind).collect();
        records.sort_by_key(|record| record.position);
        records
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Record> {
        self.by_kind.values().flat_map(BTreeMap::values)
    }

    /// Gives a new record the next position, and returns it so.
    pub(crate) fn add(&mut self, record: Record) -> Record {
        let record = Record { position: self.last_position + 1, ..record };
        self.insert(record.clone());
        record
    }

    pub(crate) fn insert(&mut self, record: Record) {
        self.last_position = self.last_position.max(record.position);
        self.by_kind.entry(record.kind).or_default().insert(record.name.clone(), record);
    }

    /// The last wait that the job has come to, where it resumes.
    pub(crate) fn place(&self) -> Option<&Record> {
        self.of(Kind::Wait).max_by_key(|wait| wait.position)
    }

    /// When the step began, if it has and is not yet undone. A step that was given its undo by a later deploy has only
    /// its value or its wait to show.
    pub(crate) fn owed_undo(&self, name: &str) -> Option<i64> {
        let first = [Kind::Started, Kind::Value, Kind::Wait]
            .into_iter()
            .find_map(|kind| self.get(kind, name));
        Some(first?.position).filter(|_| !self.has(Kind::Undone, name))
    }

    /// A hash of which steps the job has passed. Whether new code can go on with a job depends on little else, so one
    /// job can be looked at for all that share it.
    pub(crate) fn shape(&self, salt: &str) -> i64 {
        let kinds = [Kind::Value, Kind::Arm, Kind::Wait, Kind::Started, Kind::Undone];
        let records = kinds.into_iter().flat_map(|kind| self.of(kind)).chain(self.place());
        let words: Vec<_> =
            records.flat_map(|record| [record.kind.as_str(), &record.name]).chain([salt]).collect();
        Uuid::new_v5(&Uuid::nil(), words.join("\0").as_bytes()).as_u64_pair().0.cast_signed()
    }
}

impl FromIterator<Record> for Records {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        let mut all = Self::default();
        records.into_iter().for_each(|record| all.insert(record));
        all
    }
}
