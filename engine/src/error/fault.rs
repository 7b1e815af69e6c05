//! A failure while the error behind it is still in the process.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use super::cause::Cause;
use super::failure::{Failure, FailureKind};
use crate::model::ids::{ExecutionId, Job, JobId};
use crate::model::text::{bounded, panic_message};

const SOURCE_LIMIT: usize = 4 * 1024;
const BACKTRACE_LIMIT: usize = 32 * 1024;

/// A failure with the error behind it, while that is still in the process.
#[derive(Debug)]
#[doc(hidden)]
pub struct Fault {
    /// The part that is stored with the execution.
    pub failure: Arc<Failure>,
    /// `Some` if the junction snoozed: a queued job then waits this long instead of failing.
    pub snooze: Option<std::time::Duration>,
    cause: Option<Cause>,
}

impl Fault {
    /// A fault with no error value behind it, such as a timeout.
    pub fn new(kind: FailureKind, message: impl fmt::Display) -> Self {
        Failure::new(kind, message).into()
    }

    /// A fault from an error that user code returned. It calls the error's `Display`, which is user code too.
    pub fn caused(kind: FailureKind, cause: Cause) -> Self {
        let mut failure = Failure {
            error_type: Some(cause.type_name().to_owned()),
            sources: cause.chain().skip(1).map(|source| bounded(source, SOURCE_LIMIT)).collect(),
            backtrace: cause.backtrace().map(|trace| bounded(trace, BACKTRACE_LIMIT)),
            is_permanent: cause.is_permanent(),
            ..Failure::new(kind, cause.as_error())
        };
        failure.is_internal |= is_internal(&cause);
        Self { failure: Arc::new(failure), snooze: cause.snooze(), cause: Some(cause) }
    }

    /// A fault from the payload of a caught panic.
    pub fn panic(payload: &(dyn Any + Send)) -> Self {
        Self::new(FailureKind::Panic, panic_message(payload))
    }

    /// Notes the junction in which the run failed.
    pub fn at(mut self, junction: Option<&str>) -> Self {
        Arc::make_mut(&mut self.failure).junction = junction.map(str::to_owned);
        self
    }

    /// Drops the error value, which only the caller of a direct run can use. Dropping it runs user code.
    pub fn without_cause(self) -> Self {
        Self { cause: None, ..self }
    }

    /// Rules out a retry.
    pub fn permanent(mut self) -> Self {
        Arc::make_mut(&mut self.failure).is_permanent = true;
        self
    }
}

/// Whether an error's text is to be kept from API clients: it comes from a runner or a database, Trax's own included,
/// or from a child run whose failure was internal.
fn is_internal(cause: &Cause) -> bool {
    #[cfg(feature = "store")]
    if cause.downcast_ref::<sqlx::Error>().is_some() {
        return true;
    }
    cause.downcast_ref::<Internal>().is_some()
        || matches!(cause.downcast_ref(), Some(super::Error::Runner { .. }))
}

/// The last source of an error whose text is not for API clients.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("an internal error")]
pub(super) struct Internal;

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        Self { failure: Arc::new(failure), snooze: None, cause: None }
    }
}

/// The error of a run that failed.
#[derive(Debug)]
pub struct TrainError {
    train: &'static str,
    job: Job,
    fault: Fault,
}

impl TrainError {
    /// The error for a run of the train with this name.
    #[doc(hidden)]
    pub fn new(train: &'static str, job: Job, fault: Fault) -> Self {
        Self { train, job, fault }
    }

    /// The train's name.
    pub fn train(&self) -> &'static str {
        self.train
    }

    /// The id of the run's job.
    pub fn job_id(&self) -> JobId {
        self.job.id
    }

    /// The id of the run's execution record.
    pub fn execution_id(&self) -> ExecutionId {
        self.job.execution_id
    }

    /// The details, as the execution record has them.
    pub fn failure(&self) -> &Failure {
        &self.fault.failure
    }

    /// The junction's own error, or the first of its sources, that is an `E`.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        self.fault.cause.as_ref()?.downcast_ref()
    }
}

impl fmt::Display for TrainError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "train {} failed: {}", self.train, self.failure())
    }
}

impl StdError for TrainError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.fault
            .cause
            .as_ref()
            .map(Cause::as_error)
            .or(self.failure().is_internal.then_some(&Internal))
    }
}
