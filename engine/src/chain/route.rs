//! A checked chain, and the loop that drives it.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::memory::Memory;
use crate::cause::Cause;
use crate::context::Context;
use crate::error::Error;
use crate::failure::{FailureKind, Fault, TrainError};
use crate::gateway::AnyValue;
use crate::service::Services;
use crate::text::short_type_name;

/// The junctions of train `T`, in order. Make one with [`chain!`](crate::chain!).
pub struct Route<T> {
    pub(crate) chain: Chain,
    pub(super) train: PhantomData<fn() -> T>,
}

impl<T> Route<T> {
    /// The names of the junctions.
    pub fn junctions(&self) -> impl Iterator<Item = &str> {
        self.chain.junctions()
    }
}

impl<T> fmt::Debug for Route<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.junctions()).finish()
    }
}

/// A route with its types erased.
pub struct Chain {
    pub(super) steps: Vec<Step>,
    pub(super) output: TypeId,
}

pub(super) struct Step {
    pub(super) name: String,
    /// The id and the name of each `Service<T>` that it takes.
    pub(super) services: Vec<(TypeId, &'static str)>,
    pub(super) action: Box<dyn Action>,
}

pub(super) trait Action: Send + Sync {
    /// Calls the junction and keeps its value, describing that in `data` if there is one.
    fn perform<'a>(
        &'a self,
        memory: &'a mut Memory,
        context: &'a Context,
        data: Option<&'a mut String>,
    ) -> BoxFuture<'a, Result<ControlFlow<()>, Cause>>;
}

/// Why a run has no output.
#[derive(Debug)]
#[doc(hidden)]
pub enum Halt {
    Failed(Fault),
    Cancelled,
}

impl Halt {
    pub fn into_error(self, context: &Context) -> Error {
        match self {
            Self::Failed(fault) => TrainError::new(context.train(), context.job(), fault).into(),
            Self::Cancelled => Error::Cancelled(context.job()),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub enum JunctionLog {
    #[default]
    Off,
    Names,
    Data,
}

/// Who is told how a run gets on.
#[derive(Clone, Copy, Default)]
#[doc(hidden)]
pub struct Watch<'a> {
    pub log: JunctionLog,
    pub progress: Option<&'a (dyn Fn(&str) + Sync)>,
}

impl Chain {
    pub fn junctions(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().map(|step| step.name.as_str())
    }

    /// The junction that a run is in, or was in when it stopped.
    pub fn junction_of(&self, context: &Context) -> Option<&str> {
        self.junctions().nth(context.junction()?)
    }

    pub(crate) fn check_services(
        &self,
        train: &'static str,
        services: &Services,
    ) -> Result<(), Error> {
        for step in &self.steps {
            if let Some((_, name)) = step.services.iter().find(|(id, _)| !services.contains(*id)) {
                let (junction, service) = (step.name.clone(), short_type_name(name));
                return Err(Error::MissingService { train, junction, service });
            }
        }
        Ok(())
    }

    pub async fn drive(
        &self,
        input: AnyValue,
        context: &Context,
        watch: Watch<'_>,
    ) -> Result<AnyValue, Halt> {
        let mut memory = Memory::new(input, self.steps.len());
        for (index, step) in self.steps.iter().enumerate() {
            if context.is_cancelled() {
                return Err(Halt::Cancelled);
            }
            context.set_junction(Some(index));
            if step.run(&mut memory, context, watch).await.map_err(Halt::Failed)?.is_break() {
                break;
            }
        }
        context.set_junction(None);
        let missing =
            || Halt::Failed(Fault::new(FailureKind::Error, "the chain produced no output"));
        memory.into_value(self.output).ok_or_else(missing)
    }
}

impl Step {
    async fn run(
        &self,
        memory: &mut Memory,
        context: &Context,
        watch: Watch<'_>,
    ) -> Result<ControlFlow<()>, Fault> {
        if let Some(progress) = watch.progress {
            progress(&self.name);
        }
        if watch.log == JunctionLog::Off {
            return self.perform(memory, context, None).await;
        }
        let (junction, started) = (self.name.as_str(), Instant::now());
        let mut data = (watch.log == JunctionLog::Data).then(String::new);
        tracing::info!(target: "trax::junction", junction, "junction started");
        let result = self.perform(memory, context, data.as_mut()).await;
        let elapsed = started.elapsed();
        match &result {
            Ok(_) => {
                tracing::info!(target: "trax::junction", junction, ?elapsed, output = data, "junction finished")
            }
            Err(fault) => {
                let error = &fault.failure.message;
                tracing::warn!(target: "trax::junction", junction, ?elapsed, error, "junction failed");
            }
        }
        result
    }

    async fn perform(
        &self,
        memory: &mut Memory,
        context: &Context,
        data: Option<&mut String>,
    ) -> Result<ControlFlow<()>, Fault> {
        // The memory is dropped unread after a panic, so its state does not matter.
        let fault =
            match AssertUnwindSafe(self.action.perform(memory, context, data)).catch_unwind().await
            {
                Ok(Ok(flow)) => return Ok(flow),
                Ok(Err(cause)) => Fault::caused(FailureKind::Error, cause),
                Err(panic) => Fault::panic(&*panic),
            };
        Err(fault.at(Some(&self.name)))
    }
}
