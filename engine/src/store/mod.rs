//! Everything that reads or writes the database.
//!
//! [`Store`] is what differs between PostgreSQL and SQLite: connections, wake-ups and the few
//! statements that cannot be shared. Each other module holds the operations on one subject, as
//! methods of `dyn Store`, written once in the SQL that [`sql`] describes.
#![cfg_attr(
    not(any(feature = "postgres", feature = "sqlite")),
    allow(dead_code, reason = "no database uses it")
)]

mod admission;
mod cluster;
mod driver;
mod history;
mod manifests;
mod queue;
mod upkeep;
mod workflows;

pub use self::admission::promotion::Promotion;
pub use self::admission::rounds::Admission;
pub use self::admission::timers::Gates;
pub use self::cluster::broadcasts::Mark;
pub use self::cluster::nodes::{Beat, NewNode};
pub use self::driver::contract::{Connection, Mode, Move, News, Store, Wakeup, Workload};
pub use self::driver::database::Database;
pub use self::driver::edited::edited;
pub use self::driver::options::OpenOptions;
pub use self::driver::session::{LockWait, Session};
pub use self::driver::sql;
pub use self::history::batch_outputs::BatchOutput;
pub use self::history::dashboard::{Activity, AttemptDetail};
pub use self::history::durations::{Durations, Histogram};
pub use self::history::executions::Count;
pub use self::history::jobs::{Glance, JobCount};
pub use self::history::journal::RunStatus;
pub use self::history::logs::{FoundLine, LogSearch, LogWindow};
pub use self::history::results::{JobResult, LatestAttempt};
pub use self::history::retention::Swept;
pub use self::history::statistics::StateTotal;
pub use self::history::tallies::{Period, Tally, Throughput};
pub use self::manifests::declaration::Declarer;
pub use self::manifests::editing::{ManifestEdit, NewSchedule};
pub use self::manifests::retirement::Presence;
pub use self::manifests::steering::Target;
pub use self::queue::cancellation::{Cancellations, Undos};
pub use self::queue::claims::ClaimRequest;
pub use self::queue::offers::Offer;
pub use self::queue::pages::{Page, Walk};
pub use self::queue::patrol::Stranded;
pub use self::queue::story::{Happening, StoryEvent};
pub use self::queue::unchecked::{Checked, Unchecked};
pub use self::upkeep::vacuum::Vacuumed;
pub use self::workflows::children::Cull;
pub use self::workflows::patrol::{Overlooked, WorkflowWalk};
pub use self::workflows::shapes::{Among, Sample, Shape};
pub use self::workflows::signals::Delivered;
pub use self::workflows::steps::StepWrite;
pub use self::workflows::tending::Agenda;
pub use crate::records::execution::Refinement;
