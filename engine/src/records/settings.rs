//! What can be changed for the whole cluster while it runs.

use std::time::Duration;

use serde::Serialize;

use super::switches::EffectSwitches;
use crate::error::Error;
use crate::error::check;

/// Settings that are kept in the database, so that they reach every process and survive restarts.
///
/// A duration that is `None` leaves the matter to each process's builder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ClusterSettings {
    /// While this is set no manifest fires by itself. Triggers, queued jobs and recovery go on.
    pub is_paused: bool,
    /// How many queued jobs run at once across the cluster, not counting exempt trains.
    pub max_active_jobs: Option<u32>,
    /// How often workers and dispatchers look for what no wake-up announced.
    pub polling_interval: Option<Duration>,
    /// How often schedulers look for what no wake-up announced.
    pub manifest_polling_interval: Option<Duration>,
    /// The wait after a job's first failure, where its train does not say.
    pub retry_delay: Option<Duration>,
    /// How long an attempt may take, where its manifest and its train do not say.
    pub timeout: Option<Duration>,
    /// Effects that are on or off everywhere.
    pub effects: EffectSwitches,
}

impl ClusterSettings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.max_active_jobs
            .map(|limit| check::count("max_active_jobs", limit as usize))
            .transpose()?;
        self.retry_delay.map(|delay| check::delay("retry_delay", delay)).transpose()?;
        let periods = [
            ("polling_interval", self.polling_interval),
            ("manifest_polling_interval", self.manifest_polling_interval),
            ("timeout", self.timeout),
        ];
        periods.into_iter().try_for_each(|(name, period)| {
            period.map_or(Ok(()), |period| check::period(name, period).map(drop))
        })
    }
}
