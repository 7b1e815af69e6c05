//! Takes a chain's steps in order, and its branches as they come.

use std::ops::ControlFlow;
use std::slice;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::{BoxFuture, join_all};

use super::calls::SPAN_TARGET;
use super::records::{Kind, Record};
use super::replay::{Replay, output_name};
use super::run::{Flow, GO_ON, Halt, JunctionLog, Run, contained};
use super::saved::unreadable;
use crate::chain::memory::Memory;
use crate::chain::step::{Arm, Form, Notes, Section, Step};

impl<'a> Run<'a> {
    /// Cancellation is checked before each step.
    pub(super) async fn steps(&self, steps: &'a [Step], memory: &mut Memory) -> Flow {
        for step in steps {
            if self.must_stop() {
                return Err(Halt::Cancelled);
            }
            // Most junctions are neither logged nor stored, so they skip the larger, boxed future of `step`.
            let flow = if self.is_plain(step) {
                self.enter(step, false);
                contained(step.action.perform(memory, self.context, &mut Notes::default()))
                    .await
                    .map_err(Halt::from)
            } else {
                self.step(step, memory).await
            };
            if flow.map_err(|halt| halt.at(step))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        GO_ON
    }

    #[inline]
    fn is_plain(&self, step: &Step) -> bool {
        step.is_bare()
            && self.chain.is_bare()
            && step.index >= self.place
            && self.has_halted.is_none()
            && self.options.log == JunctionLog::Off
            && !tracing::span_enabled!(target: SPAN_TARGET, tracing::Level::INFO)
    }

    fn step<'s>(&'s self, step: &'a Step, memory: &'s mut Memory) -> BoxFuture<'s, Flow> {
        Box::pin(async move {
            if step.last < self.place {
                Replay::new(*self, false).steps(slice::from_ref(step), memory).await?;
                return GO_ON;
            }
            match &step.form {
                Form::Junction => self.call(step, memory).await,
                Form::Sleep => self.sleep(step, memory).await,
                Form::Signal(wait) => self.receive(step, wait, memory).await,
                Form::FanOut(fan_out) => self.fan_out(step, fan_out, memory).await,
                Form::Choice(arms) => self.choose(step, arms, memory).await,
                Form::Parallel(branches) => self.parallel(branches, memory).await,
                Form::Section(section) => self.section(step, section, memory).await,
            }
        })
    }

    async fn choose(&self, step: &Step, arms: &'a [Arm], memory: &mut Memory) -> Flow {
        let has_place = |arm: &&Arm| {
            arm.steps.iter().any(|inner| (inner.index..=inner.last).contains(&self.place))
        };
        if let Some(arm) = arms.iter().find(has_place) {
            Replay::new(*self, false).restore(step, memory)?;
            return self.steps(&arm.steps, memory).await;
        }
        let _ = self.call(step, memory).await?;
        let chosen = arms.iter().enumerate().find(|(_, arm)| (arm.is_chosen)(memory));
        let Some((index, arm)) = chosen else { return GO_ON };
        if let Some(saved) = self.options.saved {
            saved.note(Record::new(Kind::Arm, format!("{}/{index}", step.name)));
        }
        self.steps(&arm.steps, memory).await
    }

    /// It waits for every branch, so that whatever has taken effect is stored before a retry or an undo.
    async fn parallel(&self, branches: &'a [Vec<Step>], memory: &mut Memory) -> Flow {
        let own_flag = AtomicBool::new(false);
        let has_halted = self.has_halted.unwrap_or(&own_flag);
        let run = Run { has_halted: Some(has_halted), ..*self };
        let mut memories = memory.fork(branches.len());
        let branch = |(steps, own)| async move {
            let flow = run.steps(Vec::as_slice(steps), own).await;
            has_halted.fetch_or(flow.is_err(), Ordering::Relaxed);
            flow.err()
        };
        let running: Vec<_> = branches.iter().zip(&mut memories).map(branch).collect();
        let halts = join_all(running).await;
        memory.join(memories);
        halts.into_iter().flatten().min_by_key(precedence).map_or(GO_ON, Err)
    }

    async fn section(&self, step: &Step, section: &'a Section, memory: &mut Memory) -> Flow {
        let name = output_name(step);
        if let Some(json) = self.stored(&name) {
            self.enter(step, true);
            (section.restore)(&json, memory).map_err(unreadable)?;
            return GO_ON;
        }
        let _ = self.call(step, memory).await?;
        let mut inner = (section.enter)(memory);
        let _ = self.steps(&section.steps, &mut inner).await?;
        self.store(&name, (section.leave)(inner, memory)).await?;
        GO_ON
    }
}

/// Which of several branches' halts decides for the job: the lowest.
fn precedence(halt: &Halt) -> u8 {
    match halt {
        Halt::Failed(fault) if fault.failure.is_permanent => 0,
        Halt::Failed(fault) if fault.snooze.is_none() => 1,
        Halt::Failed(_) | Halt::Suspended(_) => 2,
        Halt::Cancelled | Halt::Unwound(_) => 3,
    }
}
