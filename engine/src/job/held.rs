//! A job that a node has claimed.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::extras::{Ancestry, JobExtras};
use super::phase_cell::PhaseCell;
use crate::model::claim::Claim;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::model::run_details::RunDetails;

/// A row of the queue that a node holds. The queries for recovery and cancellation leave out what only a run needs:
/// `payload` and `timeout`.
#[derive(Clone, Debug)]
pub struct HeldJob {
    /// The attempt and its holder, which every later write must name.
    pub claim: Claim,
    /// The id that all attempts of the job share.
    pub id: JobId,
    /// The train's name, which this process may not know if it is only recovering the job.
    pub train: String,
    /// Only a claim reads this, and only if it is small.
    pub payload: Option<Payload>,
    /// The group's priority times 32, plus the job's own. Higher runs first.
    pub rank: i32,
    /// The job's own priority, without its group's or a promotion.
    pub priority: i16,
    /// Which attempt this is, counting from 1.
    pub attempt: u32,
    /// How many of `max_attempts` the job has spent. Requeueing a dead letter resets this, but not `attempt`.
    pub failures: u32,
    /// The job becomes a dead letter after this many failures. It is fixed when the job is queued.
    pub max_attempts: u32,
    /// How often a node died while holding the job. A snooze or an ordinary retry resets it.
    pub losses: u32,
    /// How often the job has snoozed since it last failed or waited.
    pub snoozes: u32,
    /// Whether this is a direct run, which is never retried or put back in the queue.
    pub is_direct: bool,
    /// Whether someone had asked to cancel the job by the time that the row was read.
    pub cancel_requested: bool,
    /// The execution that ran or queued the job.
    pub parent: Option<ExecutionId>,
    /// The manifest that the job belongs to. `None` for a job that a caller queued.
    pub manifest: Option<ManifestId>,
    /// The manifest's timeout for one attempt, if it has its own.
    pub timeout: Option<Duration>,
    /// `None` if the job has no extras, or if they do not decode.
    pub extras: Option<Arc<JobExtras>>,
    /// How far it has got, if its steps are rows.
    pub phase: PhaseCell,
    /// Set when its run begins, if its train has hooks.
    pub details: OnceLock<Arc<RunDetails>>,
    /// Who must be told when this attempt ends.
    pub watchers: Watchers,
    /// How long the job had been due when it was claimed.
    pub waited: Duration,
    /// The job's train was paused or limited after the job was admitted, so the job must be given back, not run.
    pub needs_readmission: bool,
}

/// The parts of a job that may be large, each as JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Payload {
    /// A queued job always has it.
    pub input: Option<String>,
    /// On whose behalf the job runs.
    pub principal: Option<String>,
    /// The values that earlier runs of the job stored, as an object by junction name. Or else its phase.
    pub checkpoints: Option<String>,
}

impl Payload {
    /// In bytes.
    pub fn size(&self) -> usize {
        [&self.input, &self.principal, &self.checkpoints]
            .into_iter()
            .flatten()
            .map(String::len)
            .sum()
    }
}

/// A job's position among those that are ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueuePosition {
    /// The job's [`HeldJob::rank`]. Higher comes first.
    pub rank: i32,
    /// Orders the jobs of one rank, oldest first.
    pub row: i64,
}

/// Who must be told when an attempt ends. Recording an outcome skips the writes and wake-ups that nobody needs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watchers {
    /// The scheduler, because the job belongs to a manifest.
    pub manifest: bool,
    /// The dispatcher, because the job counts against its train's limits or has a limit key.
    pub limit: bool,
    /// The batch that counts the job.
    pub batch: bool,
    /// A caller who may be waiting for the output.
    pub caller: bool,
    /// The workflow keeper, because the job has steps to forget, or a parent.
    pub workflow: bool,
}

impl HeldJob {
    /// Where the job stood in the queue, so that the next claim can read on from there.
    pub fn position(&self) -> QueuePosition {
        QueuePosition { rank: self.rank, row: self.claim.row }
    }

    /// A job that has lost this many nodes is a suspect: it may be what kills them. A node holds one suspect at a time,
    /// so that the next loss can be blamed on that job.
    pub const SUSPECT_AFTER: u32 = 2;

    /// The row of a direct run, built without reading the database: one attempt, and no stored input.
    pub fn direct(claim: Claim, id: JobId, train: &str, parent: Option<ExecutionId>) -> Self {
        Self {
            claim,
            id,
            train: train.to_owned(),
            payload: None,
            rank: 0,
            priority: 0,
            attempt: 1,
            failures: 0,
            max_attempts: 1,
            losses: 0,
            snoozes: 0,
            is_direct: true,
            cancel_requested: false,
            parent,
            manifest: None,
            timeout: None,
            extras: None,
            phase: PhaseCell::default(),
            details: OnceLock::new(),
            watchers: Watchers::default(),
            waited: Duration::ZERO,
            needs_readmission: false,
        }
    }

    /// The ids of the job and of this attempt, in the form that users see.
    pub fn job(&self) -> Job {
        Job::new(self.id, self.claim.execution)
    }

    /// What hooks are told. Without a run, that is only what every read of the job's row brings.
    pub fn details(&self) -> Arc<RunDetails> {
        self.details.get().cloned().unwrap_or_else(|| {
            let tags = self.extras.as_ref().map(|extras| extras.tags.clone()).unwrap_or_default();
            Arc::new(RunDetails {
                tags,
                parent: self.parent,
                manifest: self.manifest,
                ..RunDetails::default()
            })
        })
    }

    /// The bytes of input that are kept for hooks.
    pub fn kept_bytes(&self) -> usize {
        self.details.get().and_then(|details| details.input.as_ref()).map_or(0, String::len)
    }

    /// Whether a failure now would be the job's last.
    pub fn is_last_attempt(&self) -> bool {
        self.failures.saturating_add(1) >= self.max_attempts
    }

    /// `Some` for a child of a fan-out.
    pub fn ancestry(&self) -> Option<&Ancestry> {
        self.extras.as_ref()?.ancestry.as_ref()
    }

    /// Whether the job has lost at least [`SUSPECT_AFTER`](Self::SUSPECT_AFTER) nodes.
    pub fn is_suspect(&self) -> bool {
        self.losses >= Self::SUSPECT_AFTER
    }
}
