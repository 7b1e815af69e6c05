//! How an attempt ended, on its way into the history.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::held::{HeldJob, Watchers};
use crate::error::failure::Failure;
use crate::model::claim::Claim;
use crate::records::execution::TrainState;

/// What follows a finished attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Nothing,
    Retry(Duration),
    /// Retry at once, but apart from other suspects.
    RetryAsSuspect,
    DeadLetter,
}

/// When an attempt ran. The store turns these into the database's time.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub started: Instant,
    pub ended: Instant,
}

#[derive(Clone, Debug)]
pub enum SavedOutput {
    No,
    Json(Arc<str>),
    Omitted(String),
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub claim: Claim,
    pub watchers: Watchers,
    pub state: TrainState,
    pub next: Next,
    /// `None` if it never started, or if its node did not live to say.
    pub timing: Option<Timing>,
    pub save_input: bool,
    pub output: SavedOutput,
    /// As JSON, if junctions are recorded.
    pub junction_times: Option<Arc<str>>,
    pub failure: Option<Arc<Failure>>,
}

impl Outcome {
    pub fn new(job: &HeldJob, state: TrainState) -> Self {
        Self {
            claim: job.claim,
            watchers: job.watchers,
            state,
            next: Next::Nothing,
            timing: None,
            save_input: false,
            output: SavedOutput::No,
            junction_times: None,
            failure: None,
        }
    }

    pub fn failed(job: &HeldJob, failure: Arc<Failure>, next: Next) -> Self {
        Self { next, failure: Some(failure), ..Self::new(job, TrainState::Failed) }
    }

    pub fn size(&self) -> usize {
        let output = if let SavedOutput::Json(json) = &self.output { json.len() } else { 0 };
        output + self.failure.as_ref().map_or(0, |failure| failure.message.len())
    }

    /// The same outcome with nothing that a database could refuse, such as text outside its encoding.
    pub fn stripped(&self, why: &str) -> Self {
        let ascii = |text: &str| {
            text.chars().take(1000).map(|c| if c.is_ascii() { c } else { '?' }).collect::<String>()
        };
        let output = match self.output {
            SavedOutput::No => SavedOutput::No,
            _ => SavedOutput::Omitted(ascii(why)),
        };
        let failure = self.failure.as_deref().map(|failure| Failure {
            junction: failure.junction.as_deref().map(ascii),
            is_permanent: failure.is_permanent,
            is_internal: failure.is_internal,
            ..Failure::new(failure.kind, ascii(&failure.message))
        });
        Self { output, junction_times: None, failure: failure.map(Arc::new), ..self.clone() }
    }
}

/// What the store made of an outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recorded {
    /// A failure is recorded as cancelled if a cancellation was asked for in the meantime.
    As(TrainState),
    /// The claim was no longer good: the job has gone to someone else.
    Refused,
}

impl Watchers {
    pub fn of_any<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Self {
        outcomes.into_iter().fold(Self::default(), |all, Outcome { watchers: one, .. }| Self {
            manifest: all.manifest || one.manifest,
            limit: all.limit || one.limit,
            batch: all.batch || one.batch,
            caller: all.caller || one.caller,
        })
    }
}
