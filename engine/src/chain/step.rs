//! One junction of a chain, with its types erased.

use std::any::TypeId;
use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::checkpoint::{Checkpoints, refusal};
use super::codec::CodecError;
use super::context::Context;
use super::memory::Memory;
use crate::error::Fault;
use crate::error::cause::Cause;
use crate::error::failure::FailureKind;

type Restore = dyn Fn(&str, &mut Memory) -> Result<ControlFlow<()>, CodecError> + Send + Sync;

pub(super) struct Step {
    pub(super) name: String,
    /// The id and the name of each `Service<T>` that it takes.
    pub(super) services: Vec<(TypeId, &'static str)>,
    /// Whether it is a short circuit.
    pub(super) may_end: bool,
    pub(super) action: Box<dyn Action>,
    /// Puts a stored value into memory. Only a checkpoint has this.
    pub(super) restore: Option<Box<Restore>>,
}

pub(super) trait Action: Send + Sync {
    /// Calls the junction and keeps its value.
    fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        notes: &'a mut Notes,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>>;
}

/// The text forms of a junction's value, for the log and the checkpoint. Set a field to `Some` to have it filled in.
#[derive(Default)]
pub(super) struct Notes {
    pub(super) description: Option<String>,
    pub(super) json: Option<Result<String, CodecError>>,
}

/// How much is logged about each junction, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub enum JunctionLog {
    /// No events.
    #[default]
    Off,
    /// An event as each junction starts and ends.
    Names,
    /// The same events, with what each junction returned.
    Data,
}

impl Step {
    pub(super) async fn run(
        &self,
        memory: &mut Memory,
        context: &Context,
        log: JunctionLog,
        checkpoints: Option<&mut Checkpoints<'_>>,
    ) -> Result<ControlFlow<()>, Fault> {
        let description = (log == JunctionLog::Data).then(String::new);
        let Some((restore, checkpoints)) = self.restore.as_ref().zip(checkpoints) else {
            return self.call(memory, context, log, &mut Notes { description, json: None }).await;
        };
        // A value that does not decode fails the attempt: calling the junction would repeat its effect.
        if let Some(json) = checkpoints.get(&self.name) {
            if log != JunctionLog::Off {
                tracing::info!(target: "trax::junction", junction = self.name, "junction restored");
            }
            return restore(json, memory).map_err(|error| refusal("cannot be read", error));
        }
        let mut notes = Notes { description, json: Some(Ok(String::new())) };
        let flow = Box::pin(self.call(memory, context, log, &mut notes)).await?;
        if let Some(json) = notes.json {
            checkpoints.add(&self.name, json).await?;
        }
        Ok(flow)
    }

    async fn call(
        &self,
        memory: &mut Memory,
        context: &Context,
        log: JunctionLog,
        notes: &mut Notes,
    ) -> Result<ControlFlow<()>, Fault> {
        if log == JunctionLog::Off {
            return self.perform(memory, context, notes).await;
        }
        let (junction, started) = (self.name.as_str(), Instant::now());
        tracing::info!(target: "trax::junction", junction, "junction started");
        let result = self.perform(memory, context, notes).await;
        let elapsed = started.elapsed();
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

    #[inline]
    pub(super) fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        notes: &'a mut Notes,
    ) -> impl Future<Output = Result<ControlFlow<()>, Fault>> {
        // The memory is dropped unread after a panic, so its state does not matter.
        AssertUnwindSafe(self.action.perform(memory, context, notes)).catch_unwind().map(|result| {
            match result {
                Ok(result) => result.map_err(|cause| Fault::caused(FailureKind::Error, cause)),
                Err(panic) => Err(Fault::panic(&*panic)),
            }
        })
    }
}
