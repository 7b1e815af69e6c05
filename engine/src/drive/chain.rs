//! One run of a chain, from its input to its output or its halt.

use std::sync::{Arc, Weak};

use super::change::Awaited;
use super::run::{DriveOptions, Halt, JobActivity, Run};
use super::saved::SavedSteps;
use super::waits::lacking;
use super::wrapping::wrapped;
use crate::chain::context::Context;
use crate::chain::gateway::AnyValue;
use crate::chain::inheritance::{Inheritance, Keeper};
use crate::chain::memory::Memory;
use crate::chain::route::Chain;
use crate::error::Fault;
use crate::error::failure::FailureKind;
use crate::model::phase::Phase;

impl Chain {
    /// Takes the steps in order, and returns the train's output.
    pub async fn drive(
        &self,
        input: AnyValue,
        context: &Context,
        options: DriveOptions<'_>,
    ) -> Result<AnyValue, Halt> {
        context.set_labels(&self.labels);
        let opening = tokio::sync::Mutex::default();
        let run = Run {
            chain: self,
            context,
            opening: &opening,
            options: &options,
            place: 0,
            has_halted: None,
        };
        if self.is_bare() {
            return self.drive_steps(run, input).await;
        }
        let steps = async move { run.finish_scopes(self.drive_steps(run, input).await).await };
        wrapped(&self.middleware, None, context, Box::pin(steps)).await
    }

    async fn drive_steps(&self, run: Run<'_>, input: AnyValue) -> Result<AnyValue, Halt> {
        let (Run { context, options, .. }, mut memory) =
            (run, Memory::new(input, self.steps.len()));
        let flow = match options.saved {
            Some(saved) if saved.phase().is_some() || saved.needs_preparing() => {
                Box::pin(self.resume(run, saved, &mut memory)).await
            }
            saved => {
                saved.into_iter().for_each(|saved| bequeath(context, saved));
                run.steps(&self.steps, &mut memory).await.map(drop)
            }
        };
        if let Err(halt) = flow {
            return Err(Box::pin(conclude(run, halt)).await);
        }
        context.set_junction(None);
        let missing = || Fault::new(FailureKind::Error, "the chain produced no output").into();
        memory.remove(self.output).ok_or_else(missing)
    }

    /// Goes on with a job whose steps are rows.
    async fn resume(
        &self,
        run: Run<'_>,
        saved: &Arc<SavedSteps>,
        memory: &mut Memory,
    ) -> Result<(), Halt> {
        if saved.needs_preparing() {
            saved.prepare().await?;
        }
        bequeath(run.context, saved);
        let is_unwinding = saved.phase().is_some_and(Phase::is_unwinding);
        let obstacle = self.obstacle(&saved.records(), is_unwinding);
        if let Some(lack) = obstacle {
            return Err(lacking(&lack));
        }
        if is_unwinding {
            return Err(Halt::Unwound(run.unwind(&self.steps, memory).await?));
        }
        let place = self.place(&saved.records()).ok().flatten().unwrap_or(0);
        Run { place, ..run }.steps(&self.steps, memory).await.map(drop)
    }
}

fn bequeath(context: &Context, saved: &Arc<SavedSteps>) {
    let keeper: Weak<dyn Keeper> = Arc::<SavedSteps>::downgrade(saved);
    let seed = saved.seed().unwrap_or_else(|| context.job_id().into());
    context.set_inheritance(Inheritance { seed, keeper: Some(keeper) });
}

/// A suspension is the job's last write, so no child run may be left to make another.
async fn conclude(run: Run<'_>, halt: Halt) -> Halt {
    match (halt, run.options.saved) {
        (Halt::Suspended(mut suspension), Some(saved)) => {
            run.context.stop_children().await;
            if let Some(rest) =
                suspension.change.rest.as_ref().filter(|rest| rest.awaited != Awaited::Code)
            {
                run.announce(&rest.name, JobActivity::Waiting);
            }
            suspension.change = saved.apply(suspension.change);
            Halt::Suspended(suspension)
        }
        (halt, _) => halt,
    }
}
