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

pub use self::admission::rounds::{Admission, Gates};
pub use self::cluster::nodes::NewNode;
pub use self::driver::contract::{Connection, Lane, Mode, Move, Signal, Store};
pub use self::driver::database::Database;
pub use self::driver::session::Session;
pub use self::driver::sql;
pub use self::history::dashboard::{Activity, Journey};
pub use self::history::executions::Count;
pub use self::history::journal::Status;
pub use self::history::results::{Latest, Standing};
pub use self::history::tallies::{Period, Tally, Throughput};
pub use self::manifests::declaration::Declarer;
pub use self::manifests::retirement::Presence;
pub use self::manifests::steering::Target;
pub use self::queue::offers::Offer;
