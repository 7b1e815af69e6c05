//! This process as one node of a cluster: its settings, its lease, and how it hears of work.

pub(crate) mod awaited_jobs;
pub(crate) mod current_settings;
pub(crate) mod heartbeat;
pub(crate) mod lease;
pub(crate) mod polling;
pub(crate) mod pools;
pub(crate) mod runner_places;
pub(crate) mod settings;
pub(crate) mod wakeups;
