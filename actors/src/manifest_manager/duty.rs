//! Something that the manager does again and again.

use std::time::Duration;

use async_trait::async_trait;
use trax_engine::StoreError;

/// What this process leads, as of the last election.
///
/// Leadership only saves work. Whatever a leader does is safe to do twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Leadership {
    /// It is the oldest live process.
    pub(super) cluster: bool,
    /// It is the oldest live process with a scheduler.
    pub(super) schedulers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum DutyId {
    Election,
    Orphans,
    Strays,
    Patrol,
    Settings,
    Limits,
    Firing,
    Retirement,
    Restoration,
    Retention,
    Leftovers,
    QueueVacuum,
    Vacuum,
}

impl DutyId {
    /// For the log.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Election => "election",
            Self::Orphans => "recovery of dead nodes' jobs",
            Self::Strays => "recovery of lost claims",
            Self::Patrol => "patrol",
            Self::Settings => "following of settings",
            Self::Limits => "following of limits",
            Self::Firing => "firing of schedules",
            Self::Retirement => "retirement of manifests",
            Self::Restoration => "restoration of manifests",
            Self::Retention => "retention",
            Self::Leftovers => "deletion of leftovers",
            Self::QueueVacuum => "upkeep of the queue's table",
            Self::Vacuum => "upkeep of tables",
        }
    }
}

#[async_trait(?Send)]
pub(super) trait Duty {
    async fn round(&self, leadership: Leadership) -> Result<(), StoreError>;

    /// How long to rest after a round, whether that failed or not. `None` rests until there is
    /// news. After a failure it rests for a second at most.
    fn pause(&self) -> Option<Duration>;
}
