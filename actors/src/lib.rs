//! The actors of Trax, and the [`Trax`] handle that starts and stops them.
//!
//! Applications depend on `trax-rs`, which re-exports what is documented here.

mod batcher;
mod builder;
mod cancellation_registry;
mod crew;
mod dead_letters;
mod event_bus;
mod flow;
mod handle;
mod heartbeat;
mod job_dispatcher;
mod lease;
mod manifest_manager;
mod outcomes;
mod polling;
mod remote;
#[cfg(all(test, feature = "sqlite"))]
mod restart_tests;
mod runner;
mod runner_places;
mod runtime;
mod scheduler;
mod settings;
mod shared;
mod shutdown;
mod supervisor;
mod system;
mod threads;
mod train_bus;
mod train_run;
mod tuning;
mod waiters;
mod wakeups;
mod worker_pool;
mod writers;

pub use self::builder::TraxBuilder;
pub use self::dead_letters::DeadLetters;
pub use self::event_bus::broadcast::broadcaster::{Broadcaster, Inbox};
#[cfg(feature = "rabbitmq")]
pub use self::event_bus::broadcast::rabbitmq::RabbitMq;
pub use self::event_bus::events::{Events, Lagged};
#[doc(hidden)]
pub use self::event_bus::subscriber::{Interest, Notice, Subscription};
pub use self::handle::Trax;
pub use self::remote::runners::Remote;
pub use self::remote::submitter::Submitter;
pub use self::remote::wire::{
    RemoteJobRequest, RemoteJobResponse, RemoteRunRequest, RemoteRunResponse,
};
#[doc(hidden)]
pub use self::runner::OwnTrainCheck;
pub use self::runner::{Runner, RunnerError};
pub use self::scheduler::Scheduler;
pub use self::settings::WorkerOptions;
pub use self::train_bus::TrainBus;
pub use self::train_bus::messages::{Queue, QueueByName, Run, RunByName};
