//! The live processes, the work that waits for them, and how it is going.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::host::Host;
use crate::model::ids::NodeId;

/// A running Trax.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Node {
    /// Its id.
    pub id: NodeId,
    /// Where it runs.
    pub host: Host,
    /// The names of the trains that it knows.
    pub trains: Vec<String>,
    /// How many queued jobs it runs at once: 0 if it has no workers.
    pub worker_count: usize,
    /// Whether it has the scheduler role.
    pub is_scheduler: bool,
    /// Whether it only runs what is sent to it.
    pub is_runner: bool,
    /// When it registered.
    pub started_at: DateTime<Utc>,
    /// When it was last heard from.
    pub heartbeat_at: DateTime<Utc>,
}

/// The unfinished jobs of one train.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct QueueStatus {
    /// The train's name.
    pub train: String,
    /// Jobs that are held back until their time, or by a limit.
    pub waiting: u64,
    /// Jobs that any worker may take.
    pub ready: u64,
    /// Jobs that a process holds.
    pub in_progress: u64,
    /// How long the oldest ready job has been due.
    pub oldest_ready: Option<Duration>,
    /// Whether its jobs are kept from starting.
    pub is_paused: bool,
    /// Whether its jobs go to a runner rather than to workers.
    pub is_remote: bool,
    /// Live nodes that have workers and know the train. While there are none, its jobs stay queued.
    pub worker_nodes: usize,
}
