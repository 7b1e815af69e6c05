//! Judges how a run has ended, from what its code returned and whether it was told to stop.

use std::any::Any;
use std::time::Duration;

use trax_engine::__internal::chain::{Fault, Halt};
use trax_engine::__internal::steps::{StepChange, Unwound};
use trax_engine::FailureKind;

use super::chain_task::Success;
use crate::cancellation_registry::active_runs::Stop;

/// What the task of a run's user code gives. The outer error is its panic, or `None` if it was dropped.
pub(super) type Returned = Result<Result<Success, Halt>, Option<Box<dyn Any + Send>>>;

pub(super) enum Ending {
    Completed(Success),
    Failed(Fault),
    Cancelled,
    Snoozed(Duration),
    /// The job is to wait, once this is stored.
    Suspended(Box<StepChange>),
    /// The job has been undone, and can now fail or be cancelled.
    Unwound(Unwound),
    /// Cut short by a shutdown: the job goes back, and loses no attempt.
    Interrupted,
    /// The job is no longer this node's. Whoever has recovered it decides what becomes of it.
    Lost,
}

/// What is known of a run besides what it returned.
pub(super) struct Circumstances<'a> {
    pub(super) stop: Option<Stop>,
    pub(super) is_direct: bool,
    /// Its train's `max_snoozes`, if it has reached that.
    pub(super) spent_snoozes: Option<u32>,
    pub(super) timeout: Duration,
    /// The junction that it was in.
    pub(super) junction: Option<&'a str>,
}

impl Ending {
    /// A chain that got to its end has completed, even if it was told to stop: its work is done, and
    /// doing it again could charge a card twice. The same goes for one that got to a wait. Any other ending after a stop
    /// is put down to the stop.
    pub(super) fn of(returned: Returned, circumstances: Circumstances<'_>) -> Self {
        let Circumstances { stop, is_direct, spent_snoozes, timeout, junction } = circumstances;
        match (returned, stop) {
            (Ok(Ok(success)), _) => Self::Completed(success),
            (_, Some(Stop::NodeLost)) => Self::Lost,
            (Ok(Err(Halt::Suspended(suspension))), _) => {
                Self::Suspended(Box::new(suspension.change))
            }
            (Ok(Err(Halt::Unwound(unwound))), _) => Self::Unwound(unwound),
            (_, Some(Stop::Shutdown)) if !is_direct => Self::Interrupted,
            (_, Some(Stop::Shutdown | Stop::Cancelled)) | (Ok(Err(Halt::Cancelled)), None) => {
                Self::Cancelled
            }
            (_, Some(Stop::TimedOut)) => {
                let message = format_args!("timed out after {timeout:?}");
                Self::Failed(Fault::new(FailureKind::Timeout, message).at(junction))
            }
            (Ok(Err(Halt::Failed(Fault { snooze: Some(delay), .. }))), None) if !is_direct => {
                spent_snoozes.map_or(Self::Snoozed(delay), |limit| {
                    let message =
                        format_args!("it would snooze more than `max_snoozes`, which is {limit}");
                    Self::Failed(Fault::new(FailureKind::Error, message).at(junction))
                })
            }
            (Ok(Err(Halt::Failed(fault))), None) => Self::Failed(fault),
            (Err(Some(panic)), None) => Self::Failed(Fault::panic(&*panic).at(junction)),
            (Err(None), None) => Self::Lost,
        }
    }

    /// Roughly the bytes that recording it holds.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Completed(success) => {
                success.json.iter().chain(&success.report).map(|json| json.len()).sum()
            }
            Self::Suspended(change) => change.size(),
            Self::Failed(fault) => fault.failure.size(),
            _ => 0,
        }
    }

    pub(super) fn is_success(&self) -> bool {
        matches!(self, Self::Completed(_))
    }

    pub(super) fn has_effects_to_commit(&self) -> bool {
        matches!(self, Self::Completed(success) if !success.staged.is_empty())
    }
}
