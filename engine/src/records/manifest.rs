//! The records of manifests and their groups.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::model::ids::{GroupId, ManifestId};
use crate::schedule::spec::Schedule;

/// What makes a manifest fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ScheduleKind {
    /// A cron expression.
    Cron,
    /// An interval.
    Interval,
    /// One time.
    Once,
    /// The success of its parents.
    Dependent,
    /// A junction of its parent.
    DormantDependent,
    /// Only a trigger. Also stands for kinds that only a newer version knows.
    #[serde(other)]
    Manual,
}

impl ScheduleKind {
    /// Its name in the database and in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Cron => "cron",
            Self::Interval => "interval",
            Self::Once => "once",
            Self::Dependent => "dependent",
            Self::DormantDependent => "dormant_dependent",
            Self::Manual => "manual",
        }
    }

    /// Whether it has parents rather than a schedule.
    pub fn is_dependent(self) -> bool {
        matches!(self, Self::Dependent | Self::DormantDependent)
    }
}

/// A train, an input and a schedule.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Manifest {
    /// The number that its executions carry.
    pub id: ManifestId,
    /// The id that it was declared under.
    pub external_id: String,
    /// The train's name.
    pub train: String,
    /// What makes it fire.
    pub kind: ScheduleKind,
    /// Its schedule, which for a dependent is a manual one.
    pub schedule: Schedule,
    /// Its parents.
    pub depends_on: Vec<ManifestId>,
    /// Its group.
    pub group_id: GroupId,
    /// The name of its group.
    pub group: String,
    /// The priority that it was given, before any boost as a dependent.
    pub priority: i32,
    /// How many attempts each of its jobs has.
    pub max_attempts: u32,
    /// How long an attempt may take, if it has its own timeout.
    pub timeout: Option<Duration>,
    /// Whether it is switched on.
    pub is_enabled: bool,
    /// Whether a builder declared it and no live scheduler does any more. It does not fire then.
    pub is_retired: bool,
    /// When it is next due, variance included.
    pub next_run_at: Option<DateTime<Utc>>,
    /// When a job of it last completed.
    pub last_successful_run: Option<DateTime<Utc>>,
    /// When it was first declared.
    pub created_at: DateTime<Utc>,
    /// When it was last changed.
    pub updated_at: DateTime<Utc>,
}

#[doc(hidden)]
impl Manifest {
    /// Its schedule or its parents, in words.
    pub fn __when_it_fires(&self) -> String {
        match (self.kind, self.depends_on.len()) {
            (ScheduleKind::Dependent, 1) => "After its parent succeeds".to_owned(),
            (ScheduleKind::Dependent, parents) => format!("After its {parents} parents succeed"),
            (ScheduleKind::DormantDependent, _) => "When its parent activates it".to_owned(),
            _ => self.schedule.to_string(),
        }
    }
}

/// Manifests whose jobs share a limit, a priority and a switch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ManifestGroup {
    /// Its number.
    pub id: GroupId,
    /// Its name.
    pub name: String,
    /// How many of its jobs run at once across the cluster.
    pub max_active_jobs: Option<u32>,
    /// From 0 to 31.
    pub priority: i32,
    /// Whether its jobs may start.
    pub is_enabled: bool,
    /// When it was made.
    pub created_at: DateTime<Utc>,
    /// When it was last changed.
    pub updated_at: DateTime<Utc>,
}

/// Which manifests to list. They come newest first.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ManifestFilter {
    pub(crate) group: Option<String>,
    pub(crate) train: Option<String>,
    pub(crate) train_text: Option<String>,
    pub(crate) kind: Option<ScheduleKind>,
    pub(crate) is_enabled: Option<bool>,
    pub(crate) with_retired: bool,
    pub(crate) before: Option<ManifestId>,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
}

impl ManifestFilter {
    /// All that are not retired.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only those in the group with this name.
    pub fn group(mut self, name: impl Into<String>) -> Self {
        self.group = Some(name.into());
        self
    }

    /// Only those of the train with this name.
    pub fn train(mut self, name: impl Into<String>) -> Self {
        self.train = Some(name.into());
        self
    }

    /// Only those whose train's name has this text, in any ASCII case.
    pub fn train_containing(mut self, text: impl Into<String>) -> Self {
        self.train_text = Some(text.into());
        self
    }

    /// Only those of this kind.
    pub fn kind(mut self, kind: ScheduleKind) -> Self {
        self.kind = Some(kind);
        self
    }

    /// Only those that are enabled, or only those that are not. A retired one is not.
    pub fn enabled(mut self, is_enabled: bool) -> Self {
        self.is_enabled = Some(is_enabled);
        self
    }

    /// Retired ones too.
    pub fn with_retired(mut self) -> Self {
        self.with_retired = true;
        self
    }

    /// Only those older than this one. Give the last id of a page to get the next page.
    pub fn before(mut self, id: ManifestId) -> Self {
        self.before = Some(id);
        self
    }

    /// Passes over this many first. It reads them all, so deep pages are better reached with [`before`](Self::before).
    pub fn skip(mut self, count: usize) -> Self {
        self.skip = count;
        self
    }

    /// How many to return: 100 by default, 1,000 at most.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }
}

/// Which groups to list. They come newest first.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct GroupFilter {
    pub(crate) name_text: Option<String>,
    pub(crate) before: Option<GroupId>,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
}

impl GroupFilter {
    /// All groups.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only those whose name has this text, in any ASCII case.
    pub fn name_containing(mut self, text: impl Into<String>) -> Self {
        self.name_text = Some(text.into());
        self
    }

    /// Only those older than this one. Give the last id of a page to get the next page.
    pub fn before(mut self, id: GroupId) -> Self {
        self.before = Some(id);
        self
    }

    /// Passes over this many first. It reads them all, so deep pages are better reached with [`before`](Self::before).
    pub fn skip(mut self, count: usize) -> Self {
        self.skip = count;
        self
    }

    /// How many to return: 100 by default, 1,000 at most.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }
}
