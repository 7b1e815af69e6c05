//! Effects that operators turn on and off for the whole cluster.

use serde::{Deserialize, Serialize};

/// Each overrides the [`EffectOptions`](crate::EffectOptions) of that name in every process, unless it is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct EffectSwitches {
    /// Saves inputs and outputs, except those of sensitive trains.
    pub save_parameters: Option<bool>,
    /// Logs each junction. Its data is included only where the builder asks for that.
    pub log_junctions: Option<bool>,
    /// Records each run's current junction, and how long each junction took.
    pub junction_progress: Option<bool>,
    /// Logs each change of state.
    pub log_state_changes: Option<bool>,
    /// Stores runs' logs, from the builder's level up, or from INFO if the builder has none.
    pub store_logs: Option<bool>,
}
