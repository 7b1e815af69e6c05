//! The settings of a manifest and of a group.

use std::time::Duration;

use crate::error::Error;
use crate::error::check;

/// The settings of a manifest. What is not set comes from its train, and then from the builder.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ManifestOptions {
    pub(crate) enabled: Option<bool>,
    pub(crate) max_attempts: Option<u32>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) priority: Option<i32>,
    pub(crate) group: Option<String>,
    pub(crate) dormant: bool,
    pub(crate) ignores_dead_letters: bool,
}

impl ManifestOptions {
    /// Whether it fires. An operator's choice stands until this value changes.
    pub fn enabled(mut self, enabled: bool) -> Self {
        self.enabled = Some(enabled);
        self
    }

    /// How many attempts each of its jobs has.
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        self.max_attempts = Some(attempts);
        self
    }

    /// How long one attempt may take.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// The priority of its jobs, from 0 to 31.
    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = Some(priority);
        self
    }

    /// Its group. By default that is named after its set, or else after the manifest itself.
    pub fn group(mut self, name: impl Into<String>) -> Self {
        self.group = Some(name.into());
        self
    }

    /// Makes a dependent run only when a junction of its parent [activates](crate::Context::activate) it.
    pub fn dormant(mut self) -> Self {
        self.dormant = true;
        self
    }

    /// Lets it go on firing while it has open dead letters, which otherwise stop it.
    pub fn fire_despite_dead_letters(mut self) -> Self {
        self.ignores_dead_letters = true;
        self
    }

    pub(super) fn or(self, shared: &Self) -> Self {
        Self {
            enabled: self.enabled.or(shared.enabled),
            max_attempts: self.max_attempts.or(shared.max_attempts),
            timeout: self.timeout.or(shared.timeout),
            priority: self.priority.or(shared.priority),
            group: self.group.or_else(|| shared.group.clone()),
            dormant: self.dormant || shared.dormant,
            ignores_dead_letters: self.ignores_dead_letters || shared.ignores_dead_letters,
        }
    }
}

/// The settings of a group of manifests, or changes to them.
///
/// A new group has no limit and priority 0, and is enabled.
#[derive(Clone, Copy, Debug, Default, Hash)]
#[must_use]
pub struct GroupOptions {
    pub(crate) max_active_jobs: Option<Option<u32>>,
    pub(crate) priority: Option<i32>,
    pub(crate) enabled: Option<bool>,
}

impl GroupOptions {
    /// How many of its jobs run at once across the cluster. `None` removes the limit.
    pub fn max_active_jobs(mut self, limit: impl Into<Option<u32>>) -> Self {
        self.max_active_jobs = Some(limit.into());
        self
    }

    /// From 0 to 31. It goes before the jobs' own priorities.
    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = Some(priority);
        self
    }

    /// The jobs of a disabled group wait.
    pub fn enabled(mut self, enabled: bool) -> Self {
        self.enabled = Some(enabled);
        self
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.max_active_jobs
            .flatten()
            .map(|limit| check::count("max_active_jobs", limit as usize))
            .transpose()?;
        self.priority.map(check::priority).transpose().map(drop)
    }
}
