//! Calls a job's undos, last started first.

use std::cmp::Reverse;
use std::sync::Arc;

use tracing::Instrument;

use super::calls::{span, timed};
use super::change::{Awaited, MailChange, Rest, StepChange};
use super::records::{Kind, Record};
use super::replay::{OwedUndo, Replay};
use super::run::{DriveOptions, Halt, JobActivity, Run, Unwound, contained};
use super::saved::SavedSteps;
use super::wrapping::wrapped;
use crate::chain::memory::Memory;
use crate::chain::step::{Step, Undo};
use crate::error::Fault;
use crate::error::failure::{Failure, FailureKind};
use crate::model::phase::Phase;
use crate::model::progress::JunctionTime;
use crate::model::text::bounded;

/// A dead letter's reason has 1,000 characters, and must have room for both errors.
const UNDO_ERROR_BYTES: usize = 400;

impl<'a> Run<'a> {
    pub(super) async fn unwind(
        &self,
        steps: &'a [Step],
        memory: &mut Memory,
    ) -> Result<Unwound, Halt> {
        let saved = self.saved()?;
        if saved.store.has_unfinished_children().await? {
            return Err(StepChange::of([]).resting(Rest::new(Awaited::Children, "")).into());
        }
        let quiet = DriveOptions { progress: None, ..*self.options };
        let mut replay = Replay::new(Run { options: &quiet, ..*self }, true);
        replay.steps(steps, memory).await.map_err(|halt| cannot_begin(halt, saved))?;
        let mut undos = replay.undos.unwrap_or_default();
        undos.sort_by_key(|owed| Reverse(owed.position));
        for done in saved.records().in_order(Kind::Undone) {
            self.note_undo(done.value.as_deref().unwrap_or_default(), &done.name, true);
        }
        for owed in undos {
            self.undo(saved, owed).await?;
        }
        let has_undone = saved.records().of(Kind::Undone).next().is_some();
        Ok(Unwound { cause: cause(saved), has_undone })
    }

    async fn undo(&self, saved: &SavedSteps, owed: OwedUndo<'_>) -> Result<(), Halt> {
        let OwedUndo { step, undo, context, call, .. } = owed;
        if self.must_stop() {
            return Err(Halt::Cancelled);
        }
        self.context.set_junction(Some(step.index));
        self.note_undo(&undo.name, &step.name, false);
        self.announce(&step.name, JobActivity::Undoing);
        let timeout = undo.budget.timeout.or(self.options.undo_timeout);
        let call =
            wrapped(&self.chain.middleware, Some(&undo.name), &context, Box::pin(contained(call)));
        if let Err(fault) = timed(timeout, &context, call.instrument(span(&undo.name))).await {
            self.context.forget_last_time();
            return Err(self.after_failed_undo(saved, step, undo, fault));
        }
        let done = Record::new(Kind::Undone, &step.name).with(undo.name.as_str());
        Ok(saved
            .change(StepChange { mail: Some(MailChange::Clear), ..StepChange::of([done]) })
            .await?)
    }

    /// An undo is always retried from the queue, where it gets its arguments and its token anew.
    fn after_failed_undo(
        &self,
        saved: &SavedSteps,
        step: &Step,
        undo: &Undo,
        fault: Fault,
    ) -> Halt {
        if self.must_stop() {
            return Halt::Cancelled;
        }
        if let Some(delay) = fault.snooze {
            return StepChange::of([]).resting(Rest::pause(&undo.name, delay)).into();
        }
        let name = format!("undo of {}", step.name);
        let mut failures = self.failures(&name);
        failures.count += 1;
        let delay = self.delay_after(undo.budget.retries.unwrap_or_default(), failures);
        let Some(delay) = delay.filter(|_| !fault.failure.is_permanent) else {
            return Fault::from(both(&fault.failure, &step.name, cause(saved).as_deref()))
                .at(Some(&undo.name))
                .into();
        };
        let error = &fault.failure.message;
        tracing::warn!(target: "trax::junction", junction = undo.name, error, ?delay, "undo will be retried");
        StepChange::of([failures.record(&name)]).resting(Rest::pause(&undo.name, delay)).into()
    }

    /// The job's record always says what was undone, whether or not junction times are kept.
    fn note_undo(&self, undo: &str, step: &str, is_restored: bool) {
        let (junction, undoes) = (undo.to_owned(), Some(step.to_owned()));
        let times = self.context.enter(JunctionTime {
            junction,
            undoes,
            is_restored,
            ..JunctionTime::default()
        });
        if let Some(progress) = self.options.progress {
            progress(undo, times);
        }
    }
}

/// The failure for which the job is being undone. `None` if it was cancelled.
fn cause(saved: &SavedSteps) -> Option<Arc<Failure>> {
    if saved.phase() == Some(Phase::Cancelling) {
        return None;
    }
    let stored =
        saved.records().value(Kind::Cause, "").and_then(|json| serde_json::from_str(&json).ok());
    Some(Arc::new(
        stored.unwrap_or_else(|| Failure::new(FailureKind::Error, "its failure is not recorded")),
    ))
}

/// Says that the job is not undone, since the fault alone would read like the failure of a step.
fn cannot_begin(halt: Halt, saved: &SavedSteps) -> Halt {
    let Halt::Failed(fault) = halt else { return halt };
    let step = fault.failure.junction.as_deref().unwrap_or_default();
    Fault::from(both(&fault.failure, step, cause(saved).as_deref())).into()
}

fn both(of_undo: &Failure, step: &str, cause: Option<&Failure>) -> Failure {
    let why =
        cause.map_or_else(|| "it was cancelled".to_owned(), |cause| format!("it failed: {cause}"));
    let error = bounded(&of_undo.message, UNDO_ERROR_BYTES);
    let message =
        format_args!("cannot undo {step}: {error}. The job is being undone because {why}");
    let whole = (error != of_undo.message).then(|| of_undo.message.clone());
    Failure {
        message: Failure::new(of_undo.kind, message).message,
        sources: whole.into_iter().chain(of_undo.sources.iter().cloned()).collect(),
        is_permanent: true,
        is_internal: of_undo.is_internal || cause.is_some_and(|cause| cause.is_internal),
        ..of_undo.clone()
    }
}
