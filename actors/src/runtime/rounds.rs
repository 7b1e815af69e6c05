//! Work that an actor does again and again, one round at a time.

use std::mem;
use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use actix::prelude::*;
use futures_util::FutureExt;
use trax_engine::__internal::text::panic_message;
use trax_engine::{HealthReason, HealthReasonKind, StoreError};

use super::health::Failures;

/// The least time from the end of one round to the start of the next, for when wake-ups stream in.
const MIN_PAUSE: Duration = Duration::from_millis(2);

/// When the next round is due, and how the last one went. The actor gets the message `M` when it is time.
pub(crate) struct Rounds<M> {
    name: String,
    start: M,
    /// `None` while nobody has asked for a round.
    wanted_at: Option<Instant>,
    timer: Option<SpawnHandle>,
    is_running: bool,
    ended_at: Option<Instant>,
    failures: Failures,
}

impl<M: Message + Copy + 'static> Rounds<M> {
    pub(crate) fn new(name: impl Into<String>, start: M) -> Self {
        Self {
            name: name.into(),
            start,
            wanted_at: None,
            timer: None,
            is_running: false,
            ended_at: None,
            failures: Failures::default(),
        }
    }

    /// Forgets all but its name, for an actor that restarts and so has lost its timers.
    pub(crate) fn reset(&mut self) {
        *self = Self::new(mem::take(&mut self.name), self.start);
    }

    /// Asks for a round as soon as possible. If one is running, another follows it.
    pub(crate) fn request<A: Actor<Context = Context<A>> + Handler<M>>(
        &mut self,
        ctx: &mut Context<A>,
    ) {
        self.request_in(Duration::ZERO, ctx);
    }

    /// Asks for a round after `delay` at the latest.
    pub(crate) fn request_in<A: Actor<Context = Context<A>> + Handler<M>>(
        &mut self,
        delay: Duration,
        ctx: &mut Context<A>,
    ) {
        let Some(time) = Instant::now().checked_add(delay) else { return };
        if self.wanted_at.is_none_or(|wanted_at| time < wanted_at) {
            self.wanted_at = Some(time);
            self.set_timer(ctx);
        }
    }

    /// Whether the actor should start a round now that it has got `M`. If so, it must later call [`end`](Self::end).
    pub(crate) fn begin(&mut self) -> bool {
        let may_begin = !self.is_running && self.wanted_at.is_some();
        if may_begin {
            (self.is_running, self.wanted_at, self.timer) = (true, None, None);
        }
        may_begin
    }

    /// Notes how the round went, and gives its value if it succeeded.
    pub(crate) fn end<T, A: Actor<Context = Context<A>> + Handler<M>>(
        &mut self,
        result: Result<T, String>,
        ctx: &mut Context<A>,
    ) -> Option<T> {
        (self.is_running, self.ended_at) = (false, Some(Instant::now()));
        self.set_timer(ctx);
        result.map_err(|cause| self.note_failure(cause)).inspect(|_| self.note_success()).ok()
    }

    pub(crate) fn trouble(&self) -> Option<HealthReason> {
        self.failures.reason(HealthReasonKind::FailingWork, &self.name)
    }

    fn set_timer<A: Actor<Context = Context<A>> + Handler<M>>(&mut self, ctx: &mut Context<A>) {
        let Some(wanted_at) = self.wanted_at.filter(|_| !self.is_running) else { return };
        if let Some(timer) = self.timer.take() {
            ctx.cancel_future(timer);
        }
        let due = self.ended_at.map_or(wanted_at, |ended_at| wanted_at.max(ended_at + MIN_PAUSE));
        match due.saturating_duration_since(Instant::now()) {
            // Even a timer of zero would take a millisecond.
            Duration::ZERO => ctx.notify(self.start),
            wait => self.timer = Some(ctx.notify_later(self.start, wait)),
        }
    }

    /// Only the first failure in a row is a warning. The check-up repeats it while it lasts.
    fn note_failure(&mut self, cause: String) {
        let (part, count) = (&self.name, self.failures.add(&self.name, cause.clone()));
        if count == 1 {
            tracing::warn!(
                part,
                cause,
                "a round of background work failed, and will be tried again"
            );
        } else {
            tracing::debug!(part, cause, count, "a round of background work failed again");
        }
    }

    fn note_success(&mut self) {
        if self.failures.clear() {
            tracing::info!(part = self.name, "background work succeeds again");
        }
    }
}

/// Runs a round, and gives the cause if it fails. A panic fails that round alone, and not its actor.
pub(crate) async fn contained<T>(
    round: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, String> {
    match AssertUnwindSafe(round).catch_unwind().await {
        Ok(result) => result.map_err(|error| error.to_string()),
        Err(panic) => Err(format!("it panicked: {}", panic_message(&*panic))),
    }
}
