//! Calls a chain's middleware and its scopes around a run and around each junction.

use std::mem;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::run::{Halt, Run, contained};
use crate::chain::context::Context;
use crate::chain::middleware::{AnyMiddleware, Halted, Next};
use crate::chain::step::Needs;
use crate::error::Fault;
use crate::error::cause::{BoxError, Cause};
use crate::error::failure::FailureKind;
use crate::model::text::short_type_name;

/// How a run or a junction ends if it has no value.
pub(super) trait Ending: From<Fault> + Send {
    /// `None` if that is no setback, as at a wait.
    fn halted(&self) -> Option<Halted>;
}

impl Ending for Fault {
    fn halted(&self) -> Option<Halted> {
        Some(Halted(self.snooze.is_none().then(|| Arc::clone(&self.failure))))
    }
}

impl Ending for Halt {
    fn halted(&self) -> Option<Halted> {
        match self {
            Self::Failed(fault) => fault.halted(),
            Self::Cancelled => Some(Halted(None)),
            Self::Suspended(suspension) => {
                suspension.change.rest.as_ref()?.is_setback().then_some(Halted(None))
            }
            Self::Unwound(_) => None,
        }
    }
}

fn outcome<T>(result: &Result<T, impl Ending>) -> Result<(), Halted> {
    result.as_ref().err().and_then(Ending::halted).map_or(Ok(()), Err)
}

/// Runs `inner` inside the middleware: as the junction with this name, or else as the run.
pub(super) fn wrapped<'a, T: Send + 'a, E: Ending + 'a>(
    middleware: &'a [Arc<dyn AnyMiddleware>],
    junction: Option<&'a str>,
    context: &'a Context,
    inner: BoxFuture<'a, Result<T, E>>,
) -> BoxFuture<'a, Result<T, E>> {
    let Some((outer, rest)) = middleware.split_first() else { return inner };
    Box::pin(async move {
        let mut returned = None;
        let next =
            async { outcome(returned.insert(wrapped(rest, junction, context, inner).await)) };
        let own = users(outer.around(junction, context, Next(next.boxed()))).await;
        match (returned, own) {
            (Some(result), Ok(())) => result,
            (Some(result), _) if outcome(&result).is_err() => result,
            (_, Err(fault)) => Err(fault.into()),
            (None, Ok(())) => {
                let why = format_args!(
                    "middleware {} did not await what it goes around",
                    short_type_name(outer.name())
                );
                Err(Fault::new(FailureKind::Error, why).into())
            }
        }
    })
}

async fn users<T>(code: BoxFuture<'_, Result<T, BoxError>>) -> Result<T, Fault> {
    contained(code.map(|result| result.map_err(Cause::new))).await
}

impl Run<'_> {
    /// Opens the scoped services among these arguments that the run does not have yet.
    pub(super) async fn open_scopes(&self, needs: &Needs) -> Result<(), Fault> {
        let opened = self.context.scoped();
        for scope in
            self.chain.scopes.iter().filter(|scope| needs.arguments.contains(&scope.gives()))
        {
            // Parallel branches must get the same one.
            let _turn = self.opening.lock().await;
            if !opened.contains(scope.gives()) {
                let service = users(scope.begin(self.context)).await?;
                opened.0.lock().push((scope.gives(), service));
            }
        }
        Ok(())
    }

    /// Finishes them, last opened first. Once one fails, the rest are told of that failure.
    pub(super) async fn finish_scopes<T: Send>(
        &self,
        mut result: Result<T, Halt>,
    ) -> Result<T, Halt> {
        let opened = mem::take(&mut *self.context.scoped().0.lock());
        for (id, service) in opened.into_iter().rev() {
            let Some(scope) = self.chain.scopes.iter().find(|scope| scope.gives() == id) else {
                continue;
            };
            let outcome = outcome(&result);
            match users(scope.end(service, outcome.as_ref().copied())).await {
                Ok(()) => {}
                Err(fault) if outcome.is_ok() => result = Err(fault.into()),
                Err(fault) => {
                    tracing::warn!(error = %fault.failure, "cannot finish a service of a run that has failed")
                }
            }
        }
        result
    }
}
