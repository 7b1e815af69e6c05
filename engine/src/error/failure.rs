//! What went wrong in a run, as data to store.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::text::bounded;

/// What API clients read in place of an internal error.
pub const MASKED: &str = "an internal error occurred";
const MESSAGE_LIMIT: usize = 128 * 1024;

/// How a run failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FailureKind {
    /// User code panicked.
    Panic,
    /// The run outlasted its timeout.
    Timeout,
    /// The process that held the job died, or lost its lease.
    WorkerLost,
    /// The stored input does not decode as the train's type.
    Input,
    /// An effect provider could not commit what the run tracked.
    Effect,
    /// A checkpoint could not be stored, or no longer fits its junction.
    Checkpoint,
    /// No runner took the job.
    Dispatch,
    /// A junction returned an error. Also stands for kinds that only a newer version knows.
    #[serde(other)]
    Error,
}

/// The details of a failed run.
///
/// Long texts are cut and marked: the message at 128 KiB, each source at 4 KiB.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Failure {
    /// How it failed.
    pub kind: FailureKind,
    /// The junction that it failed in, if it was in one.
    pub junction: Option<String>,
    /// The Rust type of the error, if one was returned.
    pub error_type: Option<String>,
    /// The error's or the panic's text.
    pub message: String,
    /// The texts of the error's sources, outermost first.
    pub sources: Vec<String>,
    /// The error's backtrace, where `RUST_BACKTRACE` or `RUST_LIB_BACKTRACE` enables them.
    pub backtrace: Option<String>,
    /// Whether the failure rules out a retry.
    #[serde(rename = "permanent")]
    pub is_permanent: bool,
    /// Whether its text comes from a panic, a database or a transport, and so is not for the eyes of API clients.
    #[serde(default, rename = "internal")]
    pub is_internal: bool,
}

impl Failure {
    /// Roughly the bytes of its text.
    #[doc(hidden)]
    pub fn size(&self) -> usize {
        let parts = self.sources.iter().chain(&self.backtrace).chain([&self.message]);
        parts.map(String::len).sum()
    }

    /// A failure with only a message, cut at 128 KiB. The kind decides whether it is internal.
    #[doc(hidden)]
    pub fn new(kind: FailureKind, message: impl fmt::Display) -> Self {
        Self {
            kind,
            junction: None,
            error_type: None,
            message: bounded(message, MESSAGE_LIMIT),
            sources: Vec::new(),
            backtrace: None,
            is_permanent: false,
            is_internal: matches!(
                kind,
                FailureKind::Panic
                    | FailureKind::Effect
                    | FailureKind::Input
                    | FailureKind::Dispatch
            ),
        }
    }

    /// A copy that an API client may read: only the kind, the junction and the public message.
    #[doc(hidden)]
    pub fn public(&self) -> Self {
        Self { junction: self.junction.clone(), ..Self::new(self.kind, self.public_message()) }
    }

    /// Its message, unless that is [internal](Self::is_internal).
    pub fn public_message(&self) -> &str {
        if self.is_internal { MASKED } else { &self.message }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(junction) = &self.junction {
            write!(f, "{junction}: ")?;
        }
        if self.kind == FailureKind::Panic {
            f.write_str("panicked: ")?;
        }
        f.write_str(&self.message)
    }
}
