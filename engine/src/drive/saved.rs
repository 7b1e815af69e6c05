//! A running job's records, and the way to the place where they are kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use serde_json::value::RawValue;
use uuid::Uuid;

use super::change::{Awaited, StepChange};
use super::records::{Kind, Record, Records};
use crate::chain::codec::CodecError;
use crate::chain::inheritance::Keeper;
use crate::chain::step::ChildResult;
use crate::error::Fault;
use crate::error::failure::FailureKind;
use crate::model::phase::Phase;
use crate::model::principal::Principal;

/// Checkpoints are one object in the job's own row, which each new one rewrites. Beyond this size they become rows.
const MAX_REWRITTEN_BYTES: usize = 4096;
/// The most that a job keeps for the runs below it.
const MAX_CHILD_BYTES: usize = 16 << 20;
/// What the names of those start with in that object.
const CHILD_PREFIX: &str = "run:";

/// Where a job's steps are kept. The chain goes on only after a write has succeeded.
pub trait StepStore: Send + Sync {
    /// Replaces the object of checkpoints in the job's own row.
    fn store_checkpoints(&self, json: String) -> BoxFuture<'_, Result<(), Fault>>;

    /// Stores a change that keeps the job's claim.
    fn change(&self, change: StepChange) -> BoxFuture<'_, Result<(), Fault>>;

    /// The oldest signal of this name that was sent by this time, and has not been refused.
    fn next_signal(
        &self,
        name: &'static str,
        until: Option<DateTime<Utc>>,
    ) -> BoxFuture<'_, Result<Option<Mail>, Fault>>;

    /// What became of each child of the step with this name, in order. `None` while some have yet to end.
    fn children(&self, name: String) -> BoxFuture<'_, Result<Option<Vec<ChildResult>>, Fault>>;

    /// Whether any child of any of the job's steps has yet to end.
    fn has_unfinished_children(&self) -> BoxFuture<'_, Result<bool, Fault>>;
}

/// A signal in a job's mailbox.
#[derive(Clone, Debug)]
pub struct Mail {
    /// Its row.
    pub id: i64,
    /// As JSON.
    pub payload: String,
    /// Whether its sender made sure that it fits its type. SQL cannot.
    pub is_checked: bool,
    /// Who sent it.
    pub sender: Option<Principal>,
    /// By the database's clock.
    pub sent_at: DateTime<Utc>,
}

/// What a job had stored when its run began.
pub enum Stored {
    /// The object of checkpoints in its own row, if it has one.
    Checkpoints(Option<String>),
    /// Its rows.
    Steps(Phase, Records),
}

/// The records of the job that is running. Those of steps that this code lacks are kept, in case of a rollback.
pub struct SavedSteps {
    pub(super) store: Box<dyn StepStore>,
    /// Whether the chain has any undo.
    undoes: bool,
    state: Mutex<State>,
    /// Parallel branches and child runs write one after another.
    turn: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct State {
    /// `None` while the records are an object in the job's own row.
    phase: Option<Phase>,
    records: Records,
    /// They go with the next change.
    unwritten: Vec<Record>,
    child_bytes: usize,
}

impl SavedSteps {
    /// `undoes` says whether the chain has any undo.
    pub fn open(
        store: Box<dyn StepStore>,
        stored: Stored,
        undoes: bool,
    ) -> Result<Arc<Self>, Fault> {
        let (phase, records) = match stored {
            Stored::Checkpoints(None) => (None, Records::default()),
            Stored::Checkpoints(Some(json)) => (None, read_object(&json)?),
            Stored::Steps(phase, records) => (Some(phase), records),
        };
        let child_bytes = records.of(Kind::ChildValue).map(Record::size).sum();
        let state = Mutex::new(State { phase, records, child_bytes, unwritten: Vec::new() });
        Ok(Arc::new(Self { store, undoes, state, turn: tokio::sync::Mutex::default() }))
    }

    pub(super) fn phase(&self) -> Option<Phase> {
        self.state.lock().phase
    }

    pub(super) fn records(&self) -> MappedMutexGuard<'_, Records> {
        MutexGuard::map(self.state.lock(), |state| &mut state.records)
    }

    pub(super) fn value(&self, name: &str) -> Option<Arc<str>> {
        self.records().value(Kind::Value, name)
    }

    pub(super) fn seed(&self) -> Option<Uuid> {
        self.records().value(Kind::Seed, "")?.parse().ok()
    }

    /// Whether [`prepare`](Self::prepare) has anything to do.
    pub(super) fn needs_preparing(&self) -> bool {
        let State { phase, records, .. } = &*self.state.lock();
        match phase {
            Some(Phase::Undone) => true,
            None | Some(Phase::Stored) => self.undoes && records.all().next().is_some(),
            _ => false,
        }
    }

    /// A job that has been undone forgets its steps and gets new keys. One whose train has gained an undo since it
    /// stored some is marked as having something to take back.
    pub(super) async fn prepare(&self) -> Result<(), Fault> {
        if self.phase() != Some(Phase::Undone) {
            return self.change(StepChange::of([])).await;
        }
        *self.state.lock() = State { phase: Some(Phase::Fresh), ..State::default() };
        let seed = Record::new(Kind::Seed, "").with(Uuid::now_v7().to_string());
        self.change(StepChange { starts_afresh: true, ..StepChange::of([seed]) }).await
    }

    /// Stores a checkpoint's value, in the job's own row for as long as that is cheap.
    pub(super) async fn add(&self, record: Record) -> Result<(), Fault> {
        let _turn = self.turn.lock().await;
        let object = {
            let State { phase, records, .. } = &mut *self.state.lock();
            let is_small = || records.all().map(Record::size).sum::<usize>() <= MAX_REWRITTEN_BYTES;
            (phase.is_none() && !self.undoes && is_small()).then(|| {
                records.add(record.clone());
                write_object(records)
            })
        };
        match object {
            Some(json) => self.store.store_checkpoints(json?).await,
            None => self.store.change(self.apply(StepChange::of([record]))).await,
        }
    }

    /// Adds a record that is not worth a write of its own.
    pub(super) fn note(&self, record: Record) {
        let State { records, unwritten, .. } = &mut *self.state.lock();
        if !records.has(record.kind, &record.name) {
            unwritten.push(record);
        }
    }

    pub(super) async fn change(&self, change: StepChange) -> Result<(), Fault> {
        let _turn = self.turn.lock().await;
        self.store.change(self.apply(change)).await
    }

    /// Takes a change in, and completes it for the store. The first takes along any checkpoints of the job's own row.
    pub(super) fn apply(&self, mut change: StepChange) -> StepChange {
        let State { phase, records, unwritten, .. } = &mut *self.state.lock();
        let moved: Vec<_> = records.all().take_while(|_| phase.is_none()).cloned().collect();
        let added: Vec<_> =
            unwritten.drain(..).chain(change.records).map(|record| records.add(record)).collect();
        change.records = [moved, added].concat();
        change.phase = match *phase {
            Some(kept @ (Phase::Undoable | Phase::Undoing | Phase::Cancelling)) => kept,
            _ if self.undoes => Phase::Undoable,
            _ => change.phase,
        };
        *phase = Some(change.phase);
        let lack = change.rest.as_ref().filter(|rest| rest.awaited == Awaited::Code);
        change.shape = Some(records.shape(lack.map_or("", |rest| &rest.name)));
        change
    }
}

impl Keeper for SavedSteps {
    fn kept(&self, name: &str) -> Option<Arc<str>> {
        self.records().value(Kind::ChildValue, name)
    }

    fn keep(&self, name: String, json: String) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let record = Record::new(Kind::ChildValue, name).with(json);
            let total = {
                let mut state = self.state.lock();
                state.child_bytes += record.size();
                state.child_bytes
            };
            if total > MAX_CHILD_BYTES {
                return tracing::warn!(
                    "a child run's checkpoint is not kept: its job has 16 MiB of those"
                );
            }
            if let Err(fault) = self.add(record).await {
                tracing::debug!(error = %fault.failure, "a child run's checkpoint is not kept");
            }
        })
    }
}

fn read_object(json: &str) -> Result<Records, Fault> {
    let values: BTreeMap<String, &RawValue> = serde_json::from_str(json)
        .map_err(|_| Fault::new(FailureKind::Checkpoint, "the job's checkpoints are damaged"))?;
    let record = |(name, value): (String, &RawValue)| {
        let of_child = name
            .strip_prefix(CHILD_PREFIX)
            .filter(|rest| rest.get(..36).is_some_and(|seed| Uuid::try_parse(seed).is_ok()));
        of_child
            .map_or_else(
                || Record::new(Kind::Value, &name),
                |rest| Record::new(Kind::ChildValue, rest),
            )
            .with(value.get())
    };
    Ok(values.into_iter().map(record).collect())
}

fn write_object(records: &Records) -> Result<String, Fault> {
    let broken = |error| Fault::new(FailureKind::Checkpoint, error).permanent();
    let mut values = BTreeMap::<_, &RawValue>::new();
    for record in records.all() {
        let prefix = if record.kind == Kind::ChildValue { CHILD_PREFIX } else { "" };
        let value =
            serde_json::from_str(record.value.as_deref().unwrap_or("null")).map_err(broken)?;
        values.insert([prefix, &record.name].concat(), value);
    }
    serde_json::to_string(&values).map_err(broken)
}

/// The fault for a stored value that does not decode. Calling its junction instead would repeat the effect.
pub(super) fn unreadable(error: CodecError) -> Fault {
    refusal("cannot be read", error)
}

/// The fault for a value that cannot be encoded. It is permanent, because a retry would repeat the junction's effect.
pub(super) fn unwritable(error: CodecError) -> Fault {
    refusal("cannot be written", error).permanent()
}

/// It quotes no value, which may be sensitive.
fn refusal(what: &str, error: CodecError) -> Fault {
    let why = match error {
        CodecError::Panic(message) => return Fault::new(FailureKind::Panic, message),
        CodecError::Invalid { path, .. } => format!("its JSON does not fit its type at `{path}`"),
        CodecError::TooLarge(_) => error.to_string(),
    };
    Fault::new(FailureKind::Checkpoint, format_args!("the checkpoint {what}: {why}"))
}
