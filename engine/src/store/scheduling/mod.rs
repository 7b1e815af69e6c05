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
mod retention;
mod retirement;
mod settings;
mod steering;

pub use admission::{Admission, Gates};
pub use declaration::Declarer;
pub use steering::Target;
