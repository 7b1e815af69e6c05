//! Passes over steps that a job has left behind: it calls no junction, and puts their stored values into memory.

use futures_util::future::BoxFuture;

use super::lack::Lack;
use super::records::{Kind, Records};
use super::run::{Halt, Run};
use super::saved::unreadable;
use super::waits::lacking;
use crate::chain::context::Context;
use crate::chain::gateway::AnyValue;
use crate::chain::memory::Memory;
use crate::chain::step::{Arm, FanOut, Form, Step, Undo, UndoCall, flatten};
use crate::error::Fault;
use crate::error::failure::FailureKind;

/// An undo that has yet to run, with its arguments as they were at its step.
pub(super) struct OwedUndo<'a> {
    pub(super) step: &'a Step,
    pub(super) undo: &'a Undo,
    /// Higher for a step that began later.
    pub(super) position: i64,
    pub(super) context: Context,
    pub(super) call: UndoCall,
}

pub(super) struct Replay<'a> {
    run: Run<'a>,
    /// `Some` if the job is being undone.
    pub(super) undos: Option<Vec<OwedUndo<'a>>>,
}

/// The name under which a section's output is stored. Its input has the section's own.
pub(super) fn output_name(section: &Step) -> String {
    format!("{}/", section.name)
}

/// Whether a job has been in this arm. A deploy may have put a choice around steps that the job has passed.
pub(super) fn has_entered(arm: &Arm, records: &Records) -> bool {
    let kinds = [Kind::Value, Kind::Wait, Kind::Started];
    flatten(&arm.steps)
        .iter()
        .any(|step| step.is_stored() && kinds.iter().any(|kind| records.has(*kind, &step.name)))
}

/// The arm that a job took: the one with its records, or else the one that the restored choice matches.
pub(super) fn arm_taken<'a>(
    arms: &'a [Arm],
    records: &Records,
    choice: Option<&Memory>,
) -> Option<&'a Arm> {
    let chosen = || arms.iter().find(|arm| choice.is_some_and(|memory| (arm.is_chosen)(memory)));
    arms.iter().find(|arm| has_entered(arm, records)).or_else(chosen)
}

impl<'a> Replay<'a> {
    pub(super) fn new(run: Run<'a>, collects_undos: bool) -> Self {
        Self { run, undos: collects_undos.then(Vec::new) }
    }

    pub(super) fn steps<'s>(
        &'s mut self,
        steps: &'a [Step],
        memory: &'s mut Memory,
    ) -> BoxFuture<'s, Result<(), Halt>> {
        Box::pin(async move {
            for step in steps {
                self.step(step, memory).await.map_err(|halt| halt.at(step))?;
            }
            Ok(())
        })
    }

    async fn step(&mut self, step: &'a Step, memory: &mut Memory) -> Result<(), Halt> {
        let saved = self.run.saved()?;
        self.note_undo(step, memory).await?;
        let is_restored = self.restore(step, memory)?;
        match &step.form {
            Form::Junction | Form::Sleep => {}
            Form::Signal(wait) => {
                saved
                    .value(&step.name)
                    .map(|json| (wait.keep)(&json, memory))
                    .transpose()
                    .map_err(unreadable)?;
            }
            Form::FanOut(fan_out) if saved.records().has(Kind::Wait, &step.name) => {
                match restore_outputs(self.run, step, fan_out, memory).await {
                    // They may be why the job has failed, and must not stop the undos that can do without them.
                    Err(_) if self.undos.is_some() => {
                        step.gives.iter().for_each(|id| drop(memory.remove(*id)))
                    }
                    restored => restored?,
                }
            }
            Form::FanOut(_) => {}
            Form::Choice(arms) => {
                let arm = arm_taken(arms, &saved.records(), is_restored.then_some(memory));
                self.steps(arm.map_or(&[], |arm| &arm.steps), memory).await?;
            }
            Form::Parallel(branches) => {
                let mut memories = memory.fork(branches.len());
                for (branch, own) in branches.iter().zip(&mut memories) {
                    self.steps(branch, own).await?;
                }
                memory.join(memories);
            }
            Form::Section(section) => {
                let mut inner = (section.enter)(memory);
                if self.undos.is_some() {
                    self.steps(&section.steps, &mut inner).await?;
                }
                let output = saved.value(&output_name(step));
                output
                    .map(|json| (section.restore)(&json, memory))
                    .transpose()
                    .map_err(unreadable)?;
            }
        }
        Ok(())
    }

    /// Puts the stored value of the step's own junction into memory, and says whether there was one.
    pub(super) fn restore(&self, step: &Step, memory: &mut Memory) -> Result<bool, Halt> {
        let Some((restore, json)) = step.restore.as_ref().zip(self.run.stored(&step.name)) else {
            return Ok(false);
        };
        self.run.enter(step, true);
        Ok(restore(&json, memory).map(|_| true).map_err(unreadable)?)
    }

    async fn note_undo(&mut self, step: &'a Step, memory: &mut Memory) -> Result<(), Halt> {
        let Some(undo) = step.undo.as_deref().filter(|_| self.undos.is_some()) else {
            return Ok(());
        };
        let Some(position) = self.run.saved()?.records().owed_undo(&step.name) else {
            return Ok(());
        };
        let context = self.run.context.for_call(step.index, true);
        self.run.open_scopes(&undo.needs).await?;
        let prepare = |memory: &Memory| (undo.prepare)(memory, &context);
        let missing = || {
            Fault::new(
                FailureKind::Checkpoint,
                "an argument of its undo is not stored, or cannot be read",
            )
        };
        let call = match undo_value(self.run, step).await {
            Ok(value) => memory.with(value, prepare).ok_or_else(missing)?,
            // An undo that takes none of the children's outputs can still run.
            Err(_) if !needs_own_value(step, undo) => prepare(memory).ok_or_else(missing)?,
            Err(halt) => return Err(halt),
        };
        self.undos.get_or_insert_default().push(OwedUndo { step, undo, position, context, call });
        Ok(())
    }
}

async fn restore_outputs(
    run: Run<'_>,
    step: &Step,
    fan_out: &FanOut,
    memory: &mut Memory,
) -> Result<(), Halt> {
    let has_value =
        |results: &Vec<_>| !fan_out.stops_at_failure || results.iter().all(Result::is_ok);
    let Some(results) = run.children(step).await?.filter(has_value) else { return Ok(()) };
    (fan_out.keep)(results, memory).map_err(|_| lacking(&Lack::Type(step.name.clone())))
}

fn needs_own_value(step: &Step, undo: &Undo) -> bool {
    !matches!(&step.form, Form::FanOut(fan_out) if !undo.needs.arguments.contains(&fan_out.undo_type))
}

async fn undo_value(run: Run<'_>, step: &Step) -> Result<AnyValue, Halt> {
    let value = match (&step.form, step.undo_value) {
        (Form::FanOut(fan_out), _) => {
            (fan_out.undo_value)(run.children(step).await?.unwrap_or_default())
        }
        (_, Some(make)) => make(run.stored(&step.name).as_deref()),
        (_, None) => Ok(Box::new(()) as AnyValue),
    };
    Ok(value.map_err(unreadable)?)
}
