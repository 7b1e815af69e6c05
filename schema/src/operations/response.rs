//! What a mutation under `operations` answers.

use schemars::JsonSchema;
use serde::Serialize;
use trax_engine::Error;

use super::int;
use crate::error::ApiError;

pub(super) type Answer = Result<OperationResponse, ApiError>;

#[derive(Default, Serialize, JsonSchema)]
pub(super) struct OperationResponse {
    pub(super) success: bool,
    pub(super) count: Option<i32>,
    pub(super) message: Option<String>,
    /// The execution that it made, or the manifest or group that it changed.
    pub(super) id: Option<i64>,
    /// For `runTrain`, the train's output as JSON text.
    pub(super) output: Option<String>,
}

impl OperationResponse {
    /// Something that is not there is an answer, not an error.
    pub(super) fn of(result: Result<Option<usize>, Error>, done: &str) -> Answer {
        match result {
            Ok(count) => Ok(Self::done(done, count)),
            Err(
                error @ (Error::UnknownManifest { .. }
                | Error::UnknownGroup { .. }
                | Error::UnknownTrain { .. }),
            ) => Ok(Self::refused(error)),
            Err(error) => Err(error.into()),
        }
    }

    /// The same for what makes or changes one record, and gives its id. A value that cannot work is an answer too.
    pub(super) fn about(result: Result<impl Into<i64>, Error>, done: &str) -> Answer {
        match result {
            Ok(id) => Ok(Self { id: Some(id.into()), ..Self::done(done, Some(1)) }),
            Err(error) => Self::refusing(error),
        }
    }

    /// A refusal if the caller's values are the cause, and otherwise an error.
    pub(super) fn refusing(error: Error) -> Answer {
        match &error {
            Error::InvalidInput { reason, .. } | Error::InvalidSignal { reason, .. }
                if reason.starts_with("its serde code panicked") =>
            {
                Err(error.into())
            }
            Error::InvalidInput { .. }
            | Error::InputTooLarge { .. }
            | Error::InvalidOption { .. }
            | Error::InvalidPriority { .. }
            | Error::InvalidSignal { .. }
            | Error::JobFinished { .. }
            | Error::MustBeQueued { .. }
            | Error::NoAddressee { .. }
            | Error::Refused { .. }
            | Error::SignalNotTaken { .. }
            | Error::UnknownGroup { .. }
            | Error::UnknownManifest { .. } => Ok(Self::refused(error)),
            _ => Err(error.into()),
        }
    }

    pub(super) fn done(message: &str, count: Option<usize>) -> Self {
        Self {
            success: true,
            count: count.map(int),
            message: Some(message.to_owned()),
            ..Self::default()
        }
    }

    pub(super) fn refused(reason: impl ToString) -> Self {
        Self { message: Some(reason.to_string()), ..Self::default() }
    }
}
