//! The error of every call into Trax.

pub(crate) mod cause;
pub(crate) mod check;
pub(crate) mod failure;
mod fault;

use std::error::Error as StdError;

use self::cause::BoxError;
use self::failure::Failure;
use self::fault::Internal;
pub use self::fault::{Fault, TrainError};
use crate::model::ids::{DeadLetterId, Job, JobId};
use crate::model::text::bounded;

/// Why a call into Trax did not succeed. No variant holds a password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say what the fields are")]
pub enum Error {
    /// The train ran and failed.
    #[error(transparent)]
    Train(Box<TrainError>),
    /// The run was cancelled, or cut short by a shutdown.
    #[error("job {} was cancelled", .0.id)]
    Cancelled(Job),

    /// The time to wait for a job has run out. The job goes on.
    #[error("job {job} has not finished within {timeout:?}")]
    #[non_exhaustive]
    StillWaiting { job: JobId, timeout: std::time::Duration },
    /// The job was never queued as this train, its transaction has not committed, or its records were deleted.
    #[error("there is no job {job} of train {train}")]
    #[non_exhaustive]
    UnknownJob { job: JobId, train: &'static str },
    /// The job completed, and its output cannot be had.
    #[error("job {job} completed, but its output is not available: {reason}")]
    #[non_exhaustive]
    OutputUnavailable { job: JobId, reason: String },

    /// A signal has no job to go to: there never was one, its transaction has not committed, or its records were deleted.
    #[error("there is no {addressee} to send a signal to")]
    #[non_exhaustive]
    NoAddressee { addressee: String },
    /// A signal's job has ended, is a dead letter, or is being cancelled or undone.
    #[error("job {job} has finished or is ending, and takes no more signals")]
    #[non_exhaustive]
    JobFinished { job: JobId },
    /// A signal's job is of a train that never waits for it.
    #[error("train {train} does not take the signal {signal:?}")]
    #[non_exhaustive]
    SignalNotTaken { train: String, signal: String },
    /// A signal does not fit its type. `path` leads to the field.
    #[error("invalid signal {signal} at `{path}`: {reason}")]
    #[non_exhaustive]
    InvalidSignal { signal: String, path: String, reason: String },
    /// A train that waits or undoes was to run directly.
    #[error("train {train} waits or undoes, which a direct run cannot do; queue it instead")]
    #[non_exhaustive]
    MustBeQueued { train: &'static str },

    /// A [middleware](crate::middleware::Middleware::before_queue) has refused a job.
    #[error("a job of train {train} is refused: {reason}")]
    #[non_exhaustive]
    Refused { train: &'static str, reason: String },

    /// A direct run was sent to a runner, and no result came back. If the run has started, it has a record under `job`.
    #[error("runner {runner:?} gave no result for job {job}: {reason}")]
    #[non_exhaustive]
    Runner { runner: String, job: JobId, reason: String },

    /// No such train is registered in this process.
    #[error("unknown train {name:?}; register it on the builder")]
    #[non_exhaustive]
    UnknownTrain { name: String },
    /// The input does not fit the train's type. `path` leads to the field, as in `items[2].sku`,
    /// and is `.` for the input as a whole.
    #[error("invalid input for train {train} at `{path}`: {reason}")]
    #[non_exhaustive]
    InvalidInput { train: &'static str, path: String, reason: String },
    /// The input's JSON is over the limit.
    #[error("the input for train {train} is over the limit of {limit} bytes")]
    #[non_exhaustive]
    InputTooLarge { train: &'static str, limit: usize },
    /// A priority is outside 0 to 31.
    #[error("priority {priority} is out of range; it must be from 0 to 31")]
    #[non_exhaustive]
    InvalidPriority { priority: i32 },
    /// A setting or an argument has a value that cannot work.
    #[error("invalid {name}: {reason}")]
    #[non_exhaustive]
    InvalidOption { name: String, reason: String },
    /// The output of a run that completed cannot be given as JSON.
    #[error("train {train} completed, but its output cannot be written as JSON: {reason}")]
    #[non_exhaustive]
    InvalidOutput { train: &'static str, reason: String },
    /// A run tracked a value that no effect provider takes.
    #[error("no effect provider takes {item}; add one to the builder's effects")]
    #[non_exhaustive]
    NoEffectProvider { item: String },
    /// A fixed bound was reached.
    #[error("over the limit of {limit} {what}")]
    #[non_exhaustive]
    LimitReached { what: &'static str, limit: usize },
    /// There is no dead letter with this id that is still awaiting intervention.
    #[error("dead letter {id} does not exist or is already resolved")]
    #[non_exhaustive]
    DeadLetterNotOpen { id: DeadLetterId },

    /// There is no manifest with this external id.
    #[error("unknown manifest {id:?}")]
    #[non_exhaustive]
    UnknownManifest { id: String },
    /// There is no group with this name.
    #[error("unknown manifest group {name:?}")]
    #[non_exhaustive]
    UnknownGroup { name: String },
    /// One declaration has the id twice.
    #[error("manifest {id:?} is declared twice")]
    #[non_exhaustive]
    DuplicateManifest { id: String },
    /// A dependent names a parent that is not declared, or is retired.
    #[error("manifest {manifest:?} depends on {parent:?}, which does not exist")]
    #[non_exhaustive]
    UnknownParent { manifest: String, parent: String },
    /// Manifests wait for each other. `path` is in running order, and ends where it starts.
    #[error("manifests depend on each other in a cycle: {}", path.join(" → "))]
    #[non_exhaustive]
    DependencyCycle { path: Vec<String> },
    /// A junction tried to activate a manifest that is not its to activate.
    #[error("cannot activate manifest {manifest:?}: {reason}")]
    #[non_exhaustive]
    InvalidActivation { manifest: String, reason: &'static str },

    /// Two types were registered under one name.
    #[error("two trains are named {name:?}: {first} and {second}")]
    #[non_exhaustive]
    DuplicateTrain { name: &'static str, first: &'static str, second: &'static str },
    /// A junction takes a service that the builder was not given.
    #[error(
        "junction {junction} of train {train} needs {service}, which was not added with `.service(…)`"
    )]
    #[non_exhaustive]
    MissingService { train: &'static str, junction: String, service: String },
    /// The database URL cannot be read. It is not repeated, because it may hold a password.
    #[error("invalid database URL: {reason}")]
    #[non_exhaustive]
    InvalidUrl { reason: String },
    /// No connection could be made at start-up.
    #[error("cannot connect to {database}: {reason}")]
    #[non_exhaustive]
    Unreachable { database: String, reason: String },
    /// The database's schema is not one that this version can use, or could not be made so.
    #[error(transparent)]
    Migration(BoxError),
    /// The database failed or refused a statement.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The operating system refused a thread or a signal handler.
    #[error("cannot set up the runtime: {0}")]
    Runtime(#[source] std::io::Error),

    /// The call needs a started Trax, and the train is running on its own.
    #[error("cannot queue a job or send a signal from a standalone run")]
    Standalone,
    /// Trax is shutting down or has shut down.
    #[error("Trax has stopped")]
    Stopped,
    /// A shutdown left runs behind that block their thread, or whose outcome the database did not
    /// take. They are recovered like those of a killed process.
    #[error("shutdown gave up on {runs} unfinished runs or writes")]
    #[non_exhaustive]
    ShutdownIncomplete { runs: usize },
}

impl Error {
    /// The details, if a train ran and failed.
    pub fn failure(&self) -> Option<&Failure> {
        self.train_error().map(TrainError::failure)
    }

    /// The error that a junction returned, or the first of its sources, that is an `E`.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        self.train_error()?.downcast_ref()
    }

    fn train_error(&self) -> Option<&TrainError> {
        match self {
            Self::Train(error) => Some(error),
            _ => None,
        }
    }

    /// [`Error::InvalidOption`], which reads "invalid `name`: `reason`".
    #[doc(hidden)]
    pub fn invalid_option(name: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::InvalidOption { name: name.into(), reason: reason.into() }
    }

    /// [`Error::UnknownManifest`], with the id cut at 200 bytes because it may come from a client.
    #[doc(hidden)]
    pub fn unknown_manifest(id: &str) -> Self {
        Self::UnknownManifest { id: bounded(id, 200) }
    }

    /// [`Error::UnknownGroup`], with the name cut at 200 bytes because it may come from a client.
    #[doc(hidden)]
    pub fn unknown_group(name: &str) -> Self {
        Self::UnknownGroup { name: bounded(name, 200) }
    }

    /// Adds `owner`, such as a train or a manifest, to the name of a setting that was refused.
    pub(crate) fn about(self, owner: impl std::fmt::Display) -> Self {
        match self {
            Self::InvalidOption { name, reason } => {
                Self::invalid_option(format!("{name} of {owner}"), reason)
            }
            Self::InvalidPriority { .. } => {
                Self::invalid_option(format!("priority of {owner}"), "it must be from 0 to 31")
            }
            other => other,
        }
    }
}

/// Writes constructors for the other crates of Trax, which cannot build a `#[non_exhaustive]` variant themselves.
macro_rules! constructors {
    ($($function:ident => $variant:ident { $($field:ident: $type:ty),* })*) => {
        /// Constructors for the other crates of Trax.
        #[doc(hidden)]
        impl Error {$(
            /// Builds the variant of the same name from its fields.
            pub fn $function($($field: $type),*) -> Self {
                Self::$variant { $($field),* }
            }
        )*}
    };
}

constructors! {
    still_waiting => StillWaiting { job: JobId, timeout: std::time::Duration }
    unknown_job => UnknownJob { job: JobId, train: &'static str }
    output_unavailable => OutputUnavailable { job: JobId, reason: String }
    runner => Runner { runner: String, job: JobId, reason: String }
    must_be_queued => MustBeQueued { train: &'static str }
    refused => Refused { train: &'static str, reason: String }
    input_too_large => InputTooLarge { train: &'static str, limit: usize }
    unknown_train => UnknownTrain { name: String }
    invalid_output => InvalidOutput { train: &'static str, reason: String }
    limit_reached => LimitReached { what: &'static str, limit: usize }
    dead_letter_not_open => DeadLetterNotOpen { id: DeadLetterId }
    invalid_activation => InvalidActivation { manifest: String, reason: &'static str }
    shutdown_incomplete => ShutdownIncomplete { runs: usize }
}

impl From<TrainError> for Error {
    fn from(error: TrainError) -> Self {
        Self::Train(Box::new(error))
    }
}

/// A statement that the database failed or refused.
#[derive(Clone, Debug, thiserror::Error)]
#[error("database error: {message}")]
pub struct StoreError {
    message: String,
    kind: StoreErrorKind,
    source: Internal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum StoreErrorKind {
    Unavailable,
    Rejected,
    Locked,
}

impl StoreError {
    /// Whether the database refused the data itself, so that nothing was stored and sending it
    /// again is useless. After any other error, such as a lost connection, a write may or may not
    /// have happened.
    pub fn is_rejection(&self) -> bool {
        self.kind == StoreErrorKind::Rejected
    }

    /// An error after which the write may or may not have happened, and trying again may succeed.
    #[doc(hidden)]
    pub fn unavailable(message: impl ToString) -> Self {
        Self { message: message.to_string(), kind: StoreErrorKind::Unavailable, source: Internal }
    }

    /// An error for data that the database refused: nothing was stored, and trying again is useless.
    #[doc(hidden)]
    pub fn rejected(message: impl ToString) -> Self {
        Self { message: message.to_string(), kind: StoreErrorKind::Rejected, source: Internal }
    }

    /// An error for a statement that gave up waiting for a lock. Its transaction has stored nothing.
    #[doc(hidden)]
    pub fn locked(message: impl ToString) -> Self {
        Self { message: message.to_string(), kind: StoreErrorKind::Locked, source: Internal }
    }

    /// Whether it is [`locked`](Self::locked).
    #[doc(hidden)]
    pub fn is_locked(&self) -> bool {
        self.kind == StoreErrorKind::Locked
    }
}
