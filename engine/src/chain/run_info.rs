//! What a run's [`Context`](crate::Context) is made from.

use std::any::TypeId;
use std::collections::HashSet;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::clock::Clock;
use super::gateway::{Caller, Gateway};
use super::service::Services;
use crate::model::batch::Batch;
use crate::model::claim::Claim;
use crate::model::ids::{Job, ManifestId};

/// The facts about one run that its context shows to junctions.
#[doc(hidden)]
pub struct RunInfo {
    /// The train's `NAME`.
    pub train: &'static str,
    /// The ids of the job and of this attempt.
    pub job: Job,
    /// Which attempt this is, counting from 1.
    pub attempt: u32,
    /// Whether no retry would follow a failure.
    pub is_last_attempt: bool,
    /// How often the job has snoozed since it last failed or waited.
    pub snoozes: u32,
    /// `None` unless the job belongs to a manifest.
    pub manifest: Option<ManifestId>,
    /// The principal, the parent and the trace, which child runs inherit.
    pub caller: Caller,
    /// Fires on a cancellation, a timeout or a shutdown.
    pub token: CancellationToken,
    /// The claim, which progress reports must name. `None` in a standalone run.
    pub claim: Option<Claim>,
    /// In a batch's follow-up: that batch, with its final counts.
    pub batch: Option<Box<Batch>>,
}

/// What a run knows of each junction of its chain.
pub(crate) struct JunctionLabel {
    /// The junction's name, with a number added if the chain has that name more than once.
    pub(crate) text: String,
    /// Whether the run that completes the job may pass over it: it is stored, or comes before a wait.
    pub(crate) may_be_passed: bool,
}

/// What all the runs of one Trax share.
#[derive(Clone, Default)]
#[doc(hidden)]
pub struct Environment {
    /// The values that junctions take as `Service<T>`.
    pub services: Services,
    /// Carries out the requests that junctions make. `None` in a standalone run.
    pub gateway: Option<Arc<dyn Gateway>>,
    /// What `Context::now` reads.
    pub clock: Clock,
    /// The types that effect providers take.
    pub trackable: HashSet<TypeId>,
    /// In a standalone run, the signals that were given beforehand: their names, and their JSON or why there is none.
    pub signals: Vec<(&'static str, Result<String, String>)>,
}
