//! What PostgreSQL needs besides the work itself. On SQLite these operations do nothing.

mod sequences;
mod server;
pub(super) mod vacuum;

/// The oid of the schema that the tables are in.
const SCHEMA: &str =
    "(SELECT relnamespace FROM pg_class WHERE oid = CAST('trax.node' AS regclass))";
