//! The core of Trax: chains, trains, effects and stores. It has no actors, and with its default
//! features off no database either.
//!
//! Applications depend on `trax-rs`, which re-exports what is documented here.

mod chain;
mod chain_macro;
mod drive;
mod error;
mod model;
mod options;
mod request;
mod train;
pub mod workflow;

#[cfg(feature = "store")]
mod decide;
#[cfg(feature = "store")]
mod effects;
#[cfg(feature = "store")]
mod job;
#[cfg(feature = "store")]
mod manifest;
#[cfg(feature = "store")]
mod records;
#[cfg(feature = "store")]
mod schedule;
#[cfg(feature = "store")]
mod store;

pub use chrono;
pub use tokio_util::sync::CancellationToken;
pub use tracing::Level;

pub use self::chain::adapters::{Extract, ShortCircuit, extract, short_circuit};
pub use self::chain::checkpoint::{Checkpoint, checkpoint};
pub use self::chain::context::Context;
pub use self::chain::junction::Junction;
pub use self::chain::route::Route;
pub use self::chain::service::Service;
pub use self::error::cause::{BoxError, Permanent, Snooze, permanent, snooze};
pub use self::error::failure::{Failure, FailureKind};
pub use self::error::{Error, StoreError, TrainError};
pub use self::model::batch::Batch;
pub use self::model::completed::Completed;
pub use self::model::gave_up::GaveUp;
pub use self::model::ids::{
    BatchId, DeadLetterId, ExecutionId, GroupId, Job, JobId, ManifestId, NodeId,
};
pub use self::model::principal::Principal;
pub use self::model::progress::Progress;
pub use self::model::trace::{TraceContext, TracePropagator};
pub use self::model::transaction::Transaction;
pub use self::options::retry::RetryOptions;
pub use self::request::{JobHandle, QueueRequest, RunRequest};
pub use self::train::definition::Train;
pub use self::train::options::TrainOptions;
pub use self::train::standalone::Standalone;
#[cfg(feature = "store")]
pub use self::{
    effects::hook::{Event, LifecycleHook},
    effects::logs::LogLayer,
    effects::options::EffectOptions,
    effects::provider::{EffectProvider, OutcomeProvider, SqlEffectProvider},
    manifest::declare::{ManifestItem, ManifestSet, Manifests},
    manifest::options::{GroupOptions, ManifestOptions},
    manifest::retention::RetentionOptions,
    records::batch::BatchFilter,
    records::dead_letter::{DeadLetter, DeadLetterFilter, DeadLetterStatus},
    records::execution::{Execution, ExecutionFilter, Parameters, TrainState, Wait},
    records::health::{Diagnosis, Health, HealthReason, HealthReasonKind, HealthStatus},
    records::host::Host,
    records::log::LogEntry,
    records::manifest::{GroupFilter, Manifest, ManifestFilter, ManifestGroup, ScheduleKind},
    records::node::{Node, QueueStatus},
    records::settings::ClusterSettings,
    records::switches::EffectSwitches,
    schedule::exclusion::Exclusion,
    schedule::spec::{Cron, Every, Misfire, Schedule},
    store::Database,
};

/// Code that goes around runs and junctions, and services that each run has for itself.
pub mod middleware {
    pub use crate::chain::middleware::{Halted, Middleware, Next, Queueing};
    pub use crate::chain::scope::Scope;
}

/// What `chain!` expands to. Not part of the API.
#[doc(hidden)]
pub mod __macro {
    pub use crate::chain::builder::{link, start};
    pub use crate::chain::lists::Everything;
}

/// What the other crates of Trax use. Not part of the API.
#[doc(hidden)]
pub mod __internal {
    /// Driving a chain, and what that takes.
    pub mod chain {
        pub use crate::chain::checkpoint::MAX_VALUE_BYTES;
        pub use crate::chain::clock::Clock;
        pub use crate::chain::codec::CodecError;
        pub use crate::chain::junction::{Gather, Invoke};
        pub use crate::chain::middleware::AnyMiddleware;
        pub use crate::chain::outline::{Branch, Outline, StepKind, is_unnamed};
        pub use crate::chain::replacement::Replacement;
        pub use crate::chain::run_info::{Environment, RunInfo};
        pub use crate::chain::scope::AnyScope;
        pub use crate::chain::service::Services;
        pub use crate::drive::run::{DriveOptions, Halt, JunctionLog};
        pub use crate::error::Fault;
        pub use crate::error::cause::Cause;
        pub use crate::model::progress::JunctionTime;
    }

    /// Checks on settings and arguments.
    pub mod check {
        pub use crate::error::check::*;
    }

    /// Decisions, as pure functions.
    pub mod decide {
        #[cfg(feature = "store")]
        pub use crate::decide::*;
        pub use crate::options::retry::doubling;
    }

    /// What happens around a run: hooks, providers and stored logs.
    #[cfg(feature = "store")]
    pub mod effects {
        pub use crate::effects::hook::{Publisher, topic_message};
        pub use crate::effects::logs::{LogLine, RunLog};
        pub use crate::effects::options::Effects;
        pub use crate::effects::provider::Staged;
        pub use crate::model::run_details::RunDetails;
    }

    /// A job, from its insert to its outcome.
    #[cfg(feature = "store")]
    pub mod job {
        pub use crate::job::*;
        pub use crate::model::claim::{Claim, Holder};
    }

    /// Requests to run or queue a train, and the trait that carries them out.
    pub mod request {
        pub use crate::chain::gateway::*;
        pub use crate::model::transaction::CallerConnection;
        pub use crate::request::Requests;
    }

    /// Checked manifests, and the slots of their schedules.
    #[cfg(feature = "store")]
    pub mod schedule {
        pub use crate::manifest::blueprint::Blueprint;
        pub use crate::schedule::exclusion::Span;
        pub use crate::schedule::parts::ScheduleParts;
        pub use crate::schedule::timetable::{Slots, Timetable};
    }

    /// What a job stores of its steps, and what it waits for.
    pub mod steps {
        pub use crate::chain::step::ChildResult;
        pub use crate::drive::change::*;
        pub use crate::drive::records::{Kind, Record, Records};
        pub use crate::drive::run::{Children, JobActivity, Suspension, Unwound, progress_topic};
        pub use crate::drive::saved::{Mail, SavedSteps, StepStore, Stored};
        pub use crate::model::phase::Phase;
    }

    /// The database.
    #[cfg(feature = "store")]
    pub mod store {
        pub use crate::store::*;
    }

    /// Makes text from user code fit to store and to show.
    pub mod text {
        pub use crate::error::failure::MASKED;
        pub use crate::model::text::{bounded, panic_message, short_type_name};
    }

    /// Registered trains, and their options.
    pub mod train {
        pub use crate::chain::signal::SignalEntry;
        pub use crate::options::exposure::{Exposure, Operation, Requirement};
        pub use crate::options::limits::{Bounds, Rate, TrainLimits};
        pub use crate::options::retry::RetryPolicy;
        pub use crate::train::entry::{Accepted, DEFAULT_POOL, Defaults, Registration, TrainEntry};
        pub use crate::train::registry::{Equipment, Registry};
    }
}
