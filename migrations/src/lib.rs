//! The database schema of Trax: numbered SQL for PostgreSQL and SQLite, and the code that applies it.
//!
//! Trax applies these at start-up. Use this crate to do it in a deploy step instead. Each database
//! has a module with `apply`, which is safe to call from many processes at once, and `check`,
//! which changes nothing. The functions that end in `_in` take a [`SchemaName`] other than `trax`.

mod plan;
#[cfg(feature = "postgres")]
pub mod postgres;
mod schema;
#[cfg(feature = "sqlite")]
pub mod sqlite;

pub use plan::{Migration, MigrationError};
pub use schema::{InvalidSchemaName, SchemaName};
