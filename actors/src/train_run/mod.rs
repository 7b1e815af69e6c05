//! One run of a train. Its actor holds the token and the deadline, and [`attempt`] says what happens in what order.

mod attempt;
pub(crate) mod chain_task;
pub(crate) mod checkpoint_writer;
mod control;
mod ending;
mod fan_out;
pub(crate) mod job_steps;
pub(crate) mod launcher;
pub(crate) mod lending;
pub(crate) mod log_writer;
pub(crate) mod owner;
pub(crate) mod starter;

use std::mem;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::prelude::*;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::request::any_cancelled;

use self::control::Control;
use crate::cancellation_registry::active_runs::{ActiveRun, Stop};
use crate::outcomes::guard::JobGuard;

/// A run that a shutdown cuts short has already had the whole shutdown timeout.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(500);
const LEAST_CHECK_GAP: Duration = Duration::from_millis(10);

/// It is never restarted. If it dies, the manifest manager takes its job over.
pub(crate) struct TrainRun {
    control: Rc<Control>,
    job: Arc<JobGuard>,
    began: Instant,
    timeout: Duration,
    /// Whether the timeout stands still while a checkpoint is stored. One that comes from a deadline cannot.
    may_pause: bool,
    /// How long the user's code has to end after its token fires.
    grace: Duration,
    /// The tokens of its caller and its parent.
    cancel_on: Vec<CancellationToken>,
    _entry: ActiveRun,
}

impl Actor for TrainRun {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        #[cfg(all(test, feature = "sqlite"))]
        crate::supervision_tests::tree::note_run(ctx);
        ctx.run_later(self.timeout, Self::check_time);
        let tokens = mem::take(&mut self.cancel_on);
        if !tokens.is_empty() {
            let cancelled = async move { any_cancelled(&tokens).await };
            ctx.spawn(cancelled.into_actor(self).map(|(), _, ctx| ctx.notify(Stop::Cancelled)));
        }
    }
}

impl TrainRun {
    fn check_time(&mut self, ctx: &mut Context<Self>) {
        let paused =
            if self.may_pause { self.job.checkpoint_writes.elapsed() } else { Duration::ZERO };
        match (self.timeout + paused).saturating_sub(self.began.elapsed()) {
            Duration::ZERO => ctx.notify(Stop::TimedOut),
            left => {
                ctx.run_later(left.max(LEAST_CHECK_GAP), Self::check_time);
            }
        }
    }
}

impl Handler<Stop> for TrainRun {
    type Result = ();

    /// Only a shutdown counts after an earlier stop, because it shortens the grace.
    fn handle(&mut self, why: Stop, ctx: &mut Context<Self>) {
        let earlier = self.control.stop.get();
        if self.control.is_over.get() || (earlier.is_some() && why != Stop::Shutdown) {
            return;
        }
        self.control.stop.set(earlier.or(Some(why)));
        self.control.token.cancel();
        let grace = if why == Stop::Shutdown { self.grace.min(SHUTDOWN_GRACE) } else { self.grace };
        ctx.run_later(grace, |run, _| run.control.abort());
    }
}

/// An actor that dies takes its user code with it, since nothing else could stop that.
impl Drop for TrainRun {
    fn drop(&mut self) {
        if !self.control.is_over.get() {
            self.control.token.cancel();
            self.control.abort();
        }
    }
}
