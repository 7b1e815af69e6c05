//! How a statement reaches a database: the SQL that both understand, connections, and what differs between them.

#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod commands;
pub(super) mod contract;
pub(super) mod database;
pub(super) mod edited;
pub(super) mod executor;
pub(super) mod lock;
pub(super) mod options;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod rows;
pub(super) mod savepoint;
pub(super) mod session;
pub mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
pub(super) mod value;
