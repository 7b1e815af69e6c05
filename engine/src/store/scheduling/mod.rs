//! The store's operations on manifests, groups, limits and retention.
//!
//! Two locks make these safe from any number of processes. Whatever changes manifests or queues
//! their jobs holds the schedule lock, and whatever admits jobs or changes limits holds the
//! admission lock. One that needs both takes them in that order.

mod admission;
mod declaration;
mod dependencies;
mod firing;
mod groups;
mod jobs;
mod listing;
mod lock;
mod pruning;
mod retention;
mod retirement;
mod revision;
mod settings;
mod steering;

pub(super) use admission::placement;
pub use admission::{Admission, Gates};
pub use declaration::Declarer;
pub use retirement::Presence;
pub use steering::Target;
