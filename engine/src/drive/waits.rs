//! Ends a wait if what it waits for has come, and otherwise suspends the job.

use serde_json::value::RawValue;

use super::change::{Awaited, MailChange, Rest, StepChange};
use super::lack::Lack;
use super::records::{Kind, Record, sender_name};
use super::run::{Children, Flow, GO_ON, Halt, Run, Suspension};
use super::saved::{Mail, unreadable};
use crate::chain::codec::{self, CodecError};
use crate::chain::gateway::Due;
use crate::chain::memory::Memory;
use crate::chain::signal::Delivery;
use crate::chain::step::{ChildInputs, ChildResult, FanOut, Form, SignalWait, Step};
use crate::error::Fault;
use crate::error::failure::{Failure, FailureKind};
use crate::model::phase::Phase;

/// What a wait stores as its value if its time ran out, and a fan-out if it had no children.
pub(super) const NOTHING: &str = "null";

/// The word that a wait's record has as its value, so that a deploy cannot turn one sort into another.
pub(super) fn sort_of(step: &Step) -> Option<&'static str> {
    match step.form {
        Form::Sleep => Some("sleep"),
        Form::Signal(_) => Some("signal"),
        Form::FanOut(_) => Some("for_each"),
        _ => None,
    }
}

/// A wait that the job has come to, in this run or an earlier one.
struct Arrival {
    record: Record,
    is_stored: bool,
}

impl Arrival {
    /// A change with these records, and with the wait's own if that is new.
    fn change(&self, records: impl IntoIterator<Item = Record>) -> StepChange {
        StepChange::of((!self.is_stored).then(|| self.record.clone()).into_iter().chain(records))
    }

    fn rest(&self, awaited: Awaited) -> StepChange {
        let Record { name, due, stored_at, .. } = &self.record;
        self.change([]).resting(Rest { due: *due, since: *stored_at, ..Rest::new(awaited, name) })
    }

    fn value(&self, json: &str) -> StepChange {
        self.change([Record::new(Kind::Value, &self.record.name).with(json)])
    }
}

impl Run<'_> {
    /// The step's junction is called only the first time, so the deadline is set once.
    async fn arrive(&self, step: &Step, memory: &mut Memory) -> Result<Arrival, Halt> {
        let stored = self.saved()?.records().get(Kind::Wait, &step.name).cloned();
        if let Some(record) = stored.filter(|record| record.value.as_deref() == sort_of(step)) {
            self.enter(step, false);
            return Ok(Arrival { record, is_stored: true });
        }
        let _ = self.call(step, memory).await?;
        let record = Record::new(Kind::Wait, &step.name).with(sort_of(step).unwrap_or_default());
        Ok(Arrival { record: Record { due: memory.take::<Due>(), ..record }, is_stored: false })
    }

    pub(super) async fn sleep(&self, step: &Step, memory: &mut Memory) -> Flow {
        let arrival = self.arrive(step, memory).await?;
        if arrival.record.is_due { GO_ON } else { Err(arrival.rest(Awaited::Time).into()) }
    }

    pub(super) async fn receive(
        &self,
        step: &Step,
        wait: &SignalWait,
        memory: &mut Memory,
    ) -> Flow {
        let (saved, arrival) = (self.saved()?, self.arrive(step, memory).await?);
        if let Some(json) = saved.value(&step.name) {
            (wait.keep)(&json, memory).map_err(unreadable)?;
            return GO_ON;
        }
        let until = if let Some(Due::At(time)) = arrival.record.due { Some(time) } else { None };
        while let Some(mail) = saved.store.next_signal(wait.signal.name, until).await? {
            let (id, is_checked) = (mail.id, mail.is_checked);
            let sender = Some(sender_name(mail.sender.as_ref()));
            match deliver(wait, mail, memory) {
                Ok(json) => {
                    let value =
                        Record { sender, ..Record::new(Kind::Value, &step.name).with(json) };
                    saved
                        .change(StepChange {
                            mail: Some(MailChange::Take(id)),
                            ..arrival.change([value])
                        })
                        .await?;
                    return GO_ON;
                }
                // It did fit when it was accepted, so it must not be lost.
                Err(_) if is_checked => return Err(lacking_at(&arrival, step)),
                Err(error) => self.refuse(wait, id, &error).await?,
            }
        }
        if !arrival.record.is_due {
            return Err(arrival.rest(Awaited::Signal(wait.signal.name)).into());
        }
        (wait.keep)(NOTHING, memory).map_err(unreadable)?;
        saved.change(arrival.value(NOTHING)).await?;
        GO_ON
    }

    /// Failing the job instead would let one bad message undo it. The reason quotes no value, which may be sensitive.
    async fn refuse(&self, wait: &SignalWait, id: i64, error: &CodecError) -> Result<(), Halt> {
        let reason = match error {
            CodecError::Invalid { path, .. } => format!("it does not fit its type at `{path}`"),
            other => other.to_string(),
        };
        tracing::warn!(signal = wait.signal.name, job = %self.context.job_id(), reason, "a signal is refused");
        let change =
            StepChange { mail: Some(MailChange::Refuse(id, reason)), ..StepChange::of([]) };
        Ok(self.saved()?.change(change).await?)
    }

    pub(super) async fn fan_out(&self, step: &Step, fan_out: &FanOut, memory: &mut Memory) -> Flow {
        let (saved, arrival) = (self.saved()?, self.arrive(step, memory).await?);
        let mut rest = arrival.rest(Awaited::Children);
        match memory.take::<ChildInputs>() {
            Some(ChildInputs(inputs)) if inputs.is_empty() => {
                saved.change(arrival.value(NOTHING)).await?
            }
            Some(ChildInputs(inputs)) => {
                rest.records
                    .extend(step.undo.as_ref().map(|_| Record::new(Kind::Started, &step.name)));
                let children = Some(Children {
                    name: step.name.clone(),
                    train: fan_out.train.clone(),
                    inputs,
                    max_concurrent: step.max_concurrent,
                    stops_at_failure: fan_out.stops_at_failure,
                });
                let change = StepChange { phase: Phase::Undoable, ..rest };
                return Err(Halt::Suspended(Box::new(Suspension { change, children })));
            }
            None => {}
        }
        let Some(results) = self.children(step).await? else { return Err(rest.into()) };
        if let Some(fault) = first_failure(&results).filter(|_| fan_out.stops_at_failure) {
            return Err(fault.permanent().into());
        }
        (fan_out.keep)(results, memory).map_err(|_| lacking(&Lack::Type(step.name.clone())))?;
        GO_ON
    }

    /// What became of the children of a fan-out that the job has come to. `None` while some have yet to end.
    pub(super) async fn children(&self, step: &Step) -> Result<Option<Vec<ChildResult>>, Halt> {
        let saved = self.saved()?;
        if saved.value(&step.name).is_some() {
            return Ok(Some(Vec::new()));
        }
        Ok(saved.store.children(step.name.clone()).await?)
    }
}

/// Has the job wait for other code.
pub(super) fn lacking(lack: &Lack) -> Halt {
    StepChange::lacking(Phase::Stored, lack).into()
}

/// The same for a signal that does not fit the type of this wait, whose deadline is stored all the same.
fn lacking_at(arrival: &Arrival, step: &Step) -> Halt {
    let change = StepChange::lacking(Phase::Stored, &Lack::Type(step.name.clone()));
    StepChange { records: arrival.change([]).records, ..change }.into()
}

/// Puts a signal into memory, and gives what to store.
fn deliver(wait: &SignalWait, mail: Mail, memory: &mut Memory) -> Result<String, CodecError> {
    (wait.signal.check)(&mail.payload)?;
    let signal =
        RawValue::from_string(mail.payload).map_err(|error| CodecError::invalid(".", error))?;
    let json = codec::encode(
        &Delivery { signal, sender: mail.sender, sent_at: mail.sent_at },
        usize::MAX,
    )?;
    (wait.keep)(&json, memory).map(|()| json)
}

/// A failure says more than the cancellations that it has caused.
fn first_failure(results: &[ChildResult]) -> Option<Fault> {
    let ends =
        || (1..).zip(results).filter_map(|(number, result)| Some((number, result.as_ref().err()?)));
    let (number, failure): (usize, _) =
        ends().find(|(_, failure)| failure.is_some()).or_else(|| ends().next())?;
    let how = failure
        .as_ref()
        .map_or_else(|| "was cancelled".to_owned(), |failure| format!("failed: {failure}"));
    let own =
        Failure::new(FailureKind::Error, format_args!("child {number} of {} {how}", results.len()));
    Some(
        Failure { is_internal: failure.as_ref().is_some_and(|failure| failure.is_internal), ..own }
            .into(),
    )
}
