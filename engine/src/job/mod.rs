//! A job on its way into the queue, in a worker's hands, and on its way into the history.

mod extras;
mod held;
mod new;
mod outcome;
mod phase_cell;
mod state;

pub use self::extras::{Ancestry, JobExtras, SqlRequest};
pub use self::held::{HeldJob, Payload, QueuePosition, Watchers};
pub use self::new::{NewBatch, NewJob, Submission, UniqueKey};
pub use self::outcome::{Next, Notice, Outcome, Recorded, SavedOutput, Timing};
pub use self::phase_cell::PhaseCell;
pub use self::state::JobState;
