//! The actors of Trax, and the [`Trax`] handle that starts and stops them.
//!
//! Applications depend on `trax-rs`, which re-exports what is documented here.

mod cancellation_registry;
mod event_bus;
mod handle;
mod job_dispatcher;
mod manifest_manager;
mod node;
mod outcomes;
mod remote;
mod runtime;
#[cfg(test)]
#[cfg(feature = "sqlite")]
mod supervision_tests;
mod supervisor;
mod train_bus;
mod train_run;
mod worker_pool;
mod workflow_keeper;

pub use self::event_bus::broadcast::broadcaster::{Broadcaster, Inbox};
#[cfg(feature = "rabbitmq")]
pub use self::event_bus::broadcast::rabbitmq::RabbitMq;
pub use self::event_bus::events::{Events, Lagged};
#[doc(hidden)]
pub use self::event_bus::subscriber::{Interest, Notice, Subscription};
pub use self::handle::Trax;
pub use self::handle::batch_outputs::BatchOutputs;
pub use self::handle::builder::TraxBuilder;
pub use self::handle::dead_letters::DeadLetters;
#[doc(hidden)]
pub use self::handle::operator::{OwnDefaults, Requeued};
#[doc(hidden)]
pub use self::handle::runner::OwnTrainCheck;
pub use self::handle::runner::Runner;
pub use self::handle::scheduler::Scheduler;
pub use self::node::settings::WorkerOptions;
pub use self::remote::error::RunnerError;
pub use self::remote::runners::Remote;
pub use self::remote::submitter::Submitter;
pub use self::remote::wire::{
    RemoteJobRequest, RemoteJobResponse, RemoteRunRequest, RemoteRunResponse,
};
pub use self::train_bus::TrainBus;
pub use self::train_bus::messages::{Queue, QueueByName, Run, RunByName};
