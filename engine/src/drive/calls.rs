//! Calls one junction: within its budget, and once only if it is a checkpoint.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use tracing::Instrument;

use super::change::{Rest, StepChange};
use super::records::{Kind, Record};
use super::run::{Flow, Halt, JunctionLog, Run, contained};
use super::saved::unreadable;
use super::wrapping::wrapped;
use crate::chain::context::Context;
use crate::chain::memory::Memory;
use crate::chain::step::{Notes, Step};
use crate::error::Fault;
use crate::error::failure::FailureKind;
use crate::options::retry::RetryOptions;

/// A junction waits this long for its retry without freeing its worker.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Users' filters name it, so it stays whichever module makes the span.
pub(super) const SPAN_TARGET: &str = "trax_engine::chain::route";

/// The value of a record of [`Kind::Failures`]. It counts for one attempt, so a requeue brings a new budget.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Failures {
    pub(super) attempt: u32,
    pub(super) count: u32,
}

impl Failures {
    pub(super) fn record(self, name: &str) -> Record {
        Record::new(Kind::Failures, name).with(serde_json::to_string(&self).unwrap_or_default())
    }
}

impl Run<'_> {
    /// Gives a step its value: the stored one, or else its junction's.
    pub(super) async fn call(&self, step: &Step, memory: &mut Memory) -> Flow {
        let restore = step.restore.as_ref().filter(|_| self.keeps_values());
        if let Some((restore, json)) =
            restore.and_then(|restore| Some((restore, self.stored(&step.name)?)))
        {
            self.enter(step, true);
            if self.options.log != JunctionLog::Off {
                tracing::info!(target: "trax::junction", junction = step.name, "junction restored");
            }
            return Ok(restore(&json, memory).map_err(unreadable)?);
        }
        self.enter(step, false);
        if step.undo.is_some() && restore.is_some() {
            self.note_start(step).await?;
        }
        let description = (self.options.log == JunctionLog::Data).then(String::new);
        let mut notes = Notes { description, json: restore.map(|_| Ok(String::new())) };
        let flow = self.call_within_budget(step, memory, &mut notes).await?;
        if let Some(json) = notes.json {
            self.store(&step.name, json).await?;
        }
        Ok(flow)
    }

    /// The effect may happen even if the process dies in the middle, so its undo is owed from before the call.
    async fn note_start(&self, step: &Step) -> Result<(), Halt> {
        let saved = self.saved()?;
        if !saved.records().has(Kind::Started, &step.name) {
            saved.change(StepChange::of([Record::new(Kind::Started, &step.name)])).await?;
        }
        Ok(())
    }

    async fn call_within_budget(
        &self,
        step: &Step,
        memory: &mut Memory,
        notes: &mut Notes,
    ) -> Flow {
        if !step.budget.is_set() && self.has_halted.is_none() {
            return Ok(logged(*self, step, memory, self.context, notes).await?);
        }
        let name = self.context.label_of(step.index);
        let mut failures = self.failures(name);
        loop {
            let context = self.context.for_call(step.index, false);
            let call = logged(*self, step, memory, &context, notes);
            let fault = match timed(step.budget.timeout, &context, call).await {
                Ok(flow) => return Ok(flow),
                Err(fault) => fault,
            };
            let is_retried = !fault.failure.is_permanent
                && fault.snooze.is_none()
                && !self.context.is_cancelled();
            let Some(retries) = step.budget.retries.filter(|_| is_retried) else {
                return Err(fault.into());
            };
            context.stop_children().await;
            failures.count += 1;
            let Some(delay) = self.delay_after(retries, failures) else {
                return Err(fault.permanent().into());
            };
            let error = &fault.failure.message;
            tracing::warn!(target: "trax::junction", junction = step.name, error, ?delay, "junction will be retried");
            self.pause(step, failures.record(name), delay).await?;
        }
    }

    /// What has been spent of this attempt's budget under this name.
    pub(super) fn failures(&self, name: &str) -> Failures {
        let attempt = self.context.attempt();
        let stored = self.stored_failures(name).filter(|failures| failures.attempt == attempt);
        stored.unwrap_or(Failures { attempt, count: 0 })
    }

    pub(super) fn stored_failures(&self, name: &str) -> Option<Failures> {
        serde_json::from_str(&self.options.saved?.records().value(Kind::Failures, name)?).ok()
    }

    /// `None` if the budget is spent.
    pub(super) fn delay_after(&self, own: RetryOptions, failures: Failures) -> Option<Duration> {
        // Start-up has checked that they resolve.
        let policy = own.or(self.options.retries.copied().unwrap_or_default()).resolve().ok()?;
        (failures.count < policy.max_attempts)
            .then(|| policy.backoff(failures.count, fastrand::f64()))
    }

    async fn pause(&self, step: &Step, failures: Record, delay: Duration) -> Result<(), Halt> {
        let delay = if self.options.skips_delays { Duration::ZERO } else { delay };
        if let Some(saved) = self.options.saved {
            saved.change(StepChange::of([failures])).await?;
            if delay > LONGEST_PAUSE {
                return Err(StepChange::of([]).resting(Rest::pause(&step.name, delay)).into());
            }
        }
        if !delay.is_zero() {
            self.context.cancellation_token().run_until_cancelled(tokio::time::sleep(delay)).await;
        }
        if self.must_stop() { Err(Halt::Cancelled) } else { Ok(()) }
    }
}

/// Drops a call that outlasts its timeout, once its token has fired.
pub(super) async fn timed<T>(
    timeout: Option<Duration>,
    context: &Context,
    call: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    let Some(timeout) = timeout else { return call.await };
    tokio::time::timeout(timeout, call).await.unwrap_or_else(|_| {
        context.cancellation_token().cancel();
        Err(Fault::new(FailureKind::Timeout, format_args!("timed out after {timeout:?}")))
    })
}

async fn logged(
    run: Run<'_>,
    step: &Step,
    memory: &mut Memory,
    context: &Context,
    notes: &mut Notes,
) -> Result<ControlFlow<()>, Fault> {
    let (junction, span) = (step.name.as_str(), span(&step.name));
    let call = async {
        run.open_scopes(&step.needs).await?;
        contained(step.action.perform(memory, context, notes)).await
    };
    let call = wrapped(&run.chain.middleware, Some(junction), context, call.boxed());
    if run.options.log == JunctionLog::Off {
        return call.instrument(span).await;
    }
    let started = Instant::now();
    span.in_scope(|| tracing::info!(target: "trax::junction", junction, "junction started"));
    let result = call.instrument(span.clone()).await;
    let (elapsed, _entered) = (started.elapsed(), span.enter());
    match &result {
        Ok(_) => {
            tracing::info!(target: "trax::junction", junction, ?elapsed, output = notes.description, "junction finished")
        }
        Err(Fault { snooze: Some(_), .. }) => {
            tracing::info!(target: "trax::junction", junction, ?elapsed, "junction snoozed")
        }
        Err(fault) => {
            let error = &fault.failure.message;
            tracing::warn!(target: "trax::junction", junction, ?elapsed, error, "junction failed");
        }
    }
    result
}

pub(super) fn span(junction: &str) -> tracing::Span {
    tracing::info_span!(target: SPAN_TARGET, "junction", junction)
}
