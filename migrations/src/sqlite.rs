//! Migrations for SQLite, where every name starts with `trax_`, or with another schema's name.

use sqlx::{AssertSqlSafe, Connection, SqliteConnection};

use crate::plan::{self, Applied, Migration, MigrationError};
use crate::schema::SchemaName;

/// Every migration, oldest first.
pub static MIGRATIONS: &[Migration] = &[
    Migration::additive(1, "queue", include_str!("../sqlite/0001_queue.sql")),
    Migration::additive(2, "schedules", include_str!("../sqlite/0002_schedules.sql")),
    Migration::additive(3, "broadcasts", include_str!("../sqlite/0003_broadcasts.sql")),
    Migration::additive(4, "flow", include_str!("../sqlite/0004_flow.sql")),
    Migration::additive(5, "tallies", include_str!("../sqlite/0005_tallies.sql")),
    Migration::additive(6, "waits", include_str!("../sqlite/0006_waits.sql")),
    Migration::additive(7, "nodes", include_str!("../sqlite/0007_nodes.sql")),
    Migration::additive(8, "workflows", include_str!("../sqlite/0008_workflows.sql")),
    Migration::additive(9, "applications", include_str!("../sqlite/0009_applications.sql")),
    Migration::additive(10, "indexes", include_str!("../sqlite/0010_indexes.sql")),
];

const TABLE: &str = "trax_migration";

const PREPARE: &str = "
    CREATE TABLE IF NOT EXISTS trax_migration (
        version    INTEGER PRIMARY KEY,
        name       TEXT    NOT NULL,
        additive   INTEGER NOT NULL,
        checksum   TEXT    NOT NULL,
        applied_at INTEGER NOT NULL DEFAULT (unixepoch() * 1000000)
    ) STRICT";

/// Brings the database up to date, all at once or not at all.
pub async fn apply(connection: &mut SqliteConnection) -> Result<(), MigrationError> {
    apply_in(connection, &SchemaName::default()).await
}

/// [`apply`] for the tables of `schema`.
pub async fn apply_in(
    connection: &mut SqliteConnection,
    schema: &SchemaName,
) -> Result<(), MigrationError> {
    match check_in(connection, schema).await {
        Err(MigrationError::Missing { .. }) => {}
        settled => return settled,
    }
    let mut tx = connection.begin_with("BEGIN IMMEDIATE").await?;
    sqlx::raw_sql(prefixed(PREPARE, schema)).execute(&mut *tx).await?;
    for migration in plan::pending(MIGRATIONS, &applied(&mut tx, schema).await?)? {
        for sql in [migration.sql, &migration.record(TABLE)] {
            sqlx::raw_sql(prefixed(sql, schema)).execute(&mut *tx).await?;
        }
    }
    Ok(tx.commit().await?)
}

/// The SQL that [`apply`] runs, as one transaction, on a database that has had the migrations up to
/// `after`. Give 0 for an empty database.
pub fn script(after: i32) -> String {
    script_in(after, &SchemaName::default())
}

/// [`script`] for the tables of `schema`.
pub fn script_in(after: i32, schema: &SchemaName) -> String {
    let steps = plan::script(MIGRATIONS, after, TABLE);
    prefixed(&format!("BEGIN IMMEDIATE;{PREPARE};\n{steps}COMMIT;\n"), schema).0
}

/// Succeeds if this version of Trax can use the database as it is.
pub async fn check(connection: &mut SqliteConnection) -> Result<(), MigrationError> {
    check_in(connection, &SchemaName::default()).await
}

/// [`check`] for the tables of `schema`.
pub async fn check_in(
    connection: &mut SqliteConnection,
    schema: &SchemaName,
) -> Result<(), MigrationError> {
    plan::check(MIGRATIONS, &applied(connection, schema).await?)
}

async fn applied(
    connection: &mut SqliteConnection,
    schema: &SchemaName,
) -> sqlx::Result<Vec<Applied>> {
    let table = prefixed("SELECT 1 FROM sqlite_schema WHERE name = 'trax_migration'", schema);
    if sqlx::query(table).fetch_optional(&mut *connection).await?.is_none() {
        return Ok(Vec::new());
    }
    let rows = "SELECT version, name, additive, checksum FROM trax_migration ORDER BY version";
    sqlx::query_as(prefixed(rows, schema)).fetch_all(connection).await
}

fn prefixed(sql: &str, schema: &SchemaName) -> AssertSqlSafe<String> {
    AssertSqlSafe(sql.replace("trax_", &format!("{schema}_")))
}
