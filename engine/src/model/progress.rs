//! How far a run says that it has got.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::text::bounded;

const MAX_MESSAGE_BYTES: usize = 1000;

/// What a junction last gave to [`Context::report_progress`](crate::Context::report_progress).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// From 0 to 1.
    pub fraction: f64,
    /// What it is doing, cut at 1,000 bytes.
    pub message: String,
}

impl Progress {
    /// Clamps `fraction`. NaN, which 0 done out of 0 gives, counts as 0.
    pub(crate) fn new(fraction: f64, message: &str) -> Self {
        let fraction = if fraction.is_nan() { 0.0 } else { fraction.clamp(0.0, 1.0) };
        Self { fraction, message: bounded(message, MAX_MESSAGE_BYTES) }
    }
}

/// One junction that an attempt went through. It is stored as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[doc(hidden)]
pub struct JunctionTime {
    /// The junction's name.
    pub junction: String,
    /// Its place in its chain. 0.1.0 did not record it, and an undo has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<usize>,
    /// How long the junction took, in microseconds. `None` until it has ended.
    pub micros: Option<u64>,
    /// Whether the value came from a checkpoint, so that the junction was not called.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_restored: bool,
    /// For an undo, the name of the step that it undid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undoes: Option<String>,
    #[serde(skip)]
    pub(crate) entered: Option<Instant>,
}

impl JunctionTime {
    pub(crate) fn leave(&mut self) {
        let took =
            self.entered.take().and_then(|entered| entered.elapsed().as_micros().try_into().ok());
        self.micros = self.micros.or(took);
    }
}
