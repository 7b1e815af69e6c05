//! A started Trax, through its public API, on real databases.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod awaiting;
mod bad_input;
mod batches;
mod bounds;
mod cancellation;
mod checkpoints;
mod connecting;
mod connections;
mod costs;
mod database;
mod declaring;
mod dependencies;
mod deploys;
mod direct;
mod effects;
mod firing;
mod health;
mod leaks;
mod limits;
mod locks;
mod migrating;
mod outages;
mod pools;
mod providers;
mod queue;
#[cfg(feature = "rabbitmq")]
mod rabbitmq;
mod released;
mod remote;
mod repeats;
mod restores;
mod retention;
mod retries;
mod schemas;
mod shutdown;
mod simulation;
mod startup;
mod steering;
mod stuck;
mod support;
mod tags;
mod train_limits;
mod unique;
mod workers;
mod workflows;
