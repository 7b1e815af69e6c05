//! The part of a job that is kept as JSON, in the column `memo`.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::error::{Error, check};
use crate::model::batch::Batch;
use crate::model::trace::TraceContext;
use crate::train::entry::Accepted;

/// Fields that few jobs have and that no query needs. They are stored as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct JobExtras {
    /// The trace in which the job was queued, which its run continues.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Arc<TraceContext>>,
    /// Whether the output must be saved, because a caller may wait for it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub saves_output: bool,
    /// For a batch's follow-up: that batch with its final counts, set when the batch finishes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub batch: Option<Batch>,
    /// A trigger indexes them, which looks for this name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// For a child of a fan-out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ancestry: Option<Ancestry>,
    /// The train to queue if the job becomes a dead letter, for a process that does not know its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_dead_letter: Option<String>,
    /// Whether its train promotes jobs that wait for long. An index holds those, which looks for this name.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_promotable: bool,
    /// For an unchecked job.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<SqlRequest>,
}

/// What the caller of the function `trax.enqueue` has chosen. The rest is left to the train.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SqlRequest {
    /// From 0 to 31.
    pub priority: Option<i32>,
    /// The earliest time at which it may start.
    pub run_at: Option<DateTime<Utc>>,
    /// It takes the place of the input's.
    pub unique_key: Option<String>,
}

/// What a child of a fan-out knows of the jobs that wait for it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Ancestry {
    /// How many there are.
    pub depth: usize,
}

impl JobExtras {
    /// For a job that has nothing but its input.
    pub(crate) fn of(input: &Accepted) -> Self {
        Self {
            tags: input.tags.clone(),
            on_dead_letter: input.on_dead_letter.map(str::to_owned),
            is_promotable: input.is_promotable,
            ..Self::default()
        }
    }

    /// The same for a job with these tags of its own, which inherits the present ones.
    pub fn tagged(&self, tags: Vec<String>) -> Result<Self, Error> {
        Ok(Self { tags: check::tags_with(tags, &self.tags)?, ..self.clone() })
    }

    /// The text for the column `memo`. `None` if every field has its default, so that most jobs store nothing.
    pub fn to_json(&self) -> Option<String> {
        serde_json::to_string(Some(self).filter(|extras| **extras != Self::default())?).ok()
    }
}
