//! Migrations for PostgreSQL, in the schema `trax` or one of your own.
//!
//! They use unnamed statements and no session lock, so they work through PgBouncer in transaction mode.

mod indexes;

use std::time::{Duration, Instant};

use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::plan::{self, Applied, Migration, MigrationError};
use crate::schema::SchemaName;

/// Every migration, oldest first.
pub static MIGRATIONS: &[Migration] = &[
    Migration::additive(1, "queue", include_str!("../../postgres/0001_queue.sql")),
    Migration::additive(2, "schedules", include_str!("../../postgres/0002_schedules.sql")),
    Migration::additive(3, "broadcasts", include_str!("../../postgres/0003_broadcasts.sql")),
    Migration::additive(4, "flow", include_str!("../../postgres/0004_flow.sql")),
    Migration::additive(5, "tallies", include_str!("../../postgres/0005_tallies.sql")),
    Migration::additive(6, "waits", include_str!("../../postgres/0006_waits.sql")),
    Migration::additive(7, "nodes", include_str!("../../postgres/0007_nodes.sql")),
    Migration::additive(8, "workflows", include_str!("../../postgres/0008_workflows.sql")),
    Migration::additive(9, "applications", include_str!("../../postgres/0009_applications.sql")),
    Migration::additive(10, "indexes", include_str!("../../postgres/0010_indexes.sql"))
        .of_indexes(),
];

const TABLE: &str = "trax.migration";

/// Each statement must see what the previous holder of the lock committed.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

/// The lock's key is "trax" in ASCII. This avoids `CREATE SCHEMA IF NOT EXISTS`, which needs the right to create
/// schemas even where an administrator has made this one.
const PREPARE: &str = "
    SET LOCAL statement_timeout = 0;
    SET LOCAL lock_timeout = 0;
    SELECT pg_advisory_xact_lock(x'74726178'::int);
    DO $$ BEGIN
        IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '{schema}') THEN CREATE SCHEMA \"{schema}\"; END IF;
    END $$;
    CREATE TABLE IF NOT EXISTS trax.migration (
        version    integer PRIMARY KEY,
        name       text        NOT NULL,
        additive   boolean     NOT NULL,
        checksum   text        NOT NULL,
        applied_at timestamptz NOT NULL DEFAULT now()
    )";

/// Every statement on a table queues up behind a migration that waits to lock it, so that must soon give way.
const GIVE_WAY: &str = "SET LOCAL lock_timeout = '200ms'";
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(10 * 60);

/// Brings the database up to date, without stopping the processes that are using it.
///
/// It waits up to ten minutes for transactions that hold its tables, and builds indexes concurrently. Those builds are
/// under the connection's own time limits. If it is cut short, the next call goes on from there.
///
/// A database that is up to date is only read, so the role needs no right to change the schema.
pub async fn apply(connection: &mut PgConnection) -> Result<(), MigrationError> {
    apply_in(connection, &SchemaName::default()).await
}

/// [`apply`] for the tables of `schema`.
pub async fn apply_in(
    connection: &mut PgConnection,
    schema: &SchemaName,
) -> Result<(), MigrationError> {
    let mut waiting_since = None;
    loop {
        match check_in(connection, schema).await {
            Err(MigrationError::Missing { .. }) => {}
            settled => return settled,
        }
        match apply_some(connection, schema).await {
            Ok(()) => waiting_since = None,
            Err(error)
                if has_met_a_lock(&error)
                    && waiting_since.get_or_insert_with(start_waiting).elapsed() < PATIENCE =>
            {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            Err(error) => return Err(error),
        }
    }
}

/// Applies the migrations that can share a transaction, and then one of indexes. A new schema has no queue to hold
/// up, so it gets them all at once.
async fn apply_some(
    connection: &mut PgConnection,
    schema: &SchemaName,
) -> Result<(), MigrationError> {
    let mut tx = connection.begin_with(BEGIN).await?;
    run(&mut tx, schema, &format!("{PREPARE}; {GIVE_WAY}")).await?;
    let applied = applied(&mut tx, schema).await?;
    for migration in plan::pending(MIGRATIONS, &applied)? {
        if migration.is_of_indexes && !applied.is_empty() {
            tx.commit().await?;
            return Ok(indexes::build(connection, schema, migration).await?);
        }
        run(&mut tx, schema, &format!("{}{}", migration.sql, migration.record(TABLE))).await?;
    }
    Ok(tx.commit().await?)
}

fn has_met_a_lock(error: &MigrationError) -> bool {
    const LOCK_NOT_AVAILABLE: &str = "55P03";
    const DEADLOCK: &str = "40P01";

    let MigrationError::Database(sqlx::Error::Database(refusal)) = error else { return false };
    matches!(refusal.code().as_deref(), Some(LOCK_NOT_AVAILABLE | DEADLOCK))
}

fn start_waiting() -> Instant {
    tracing::info!("a migration is waiting for a transaction that uses Trax's tables");
    Instant::now()
}

/// The migrations after `after`, as one transaction. Give 0 for an empty database.
///
/// It locks the queue until it commits. For a database that is in use, see [`concurrent_script`].
pub fn script(after: i32) -> String {
    script_in(after, &SchemaName::default())
}

/// [`script`] for the tables of `schema`.
pub fn script_in(after: i32, schema: &SchemaName) -> String {
    let steps = plan::script(MIGRATIONS, after, TABLE);
    in_schema(&format!("{BEGIN};{PREPARE};\n{steps}COMMIT;\n"), schema).0
}

/// The migrations after `after`, as [`apply`] runs them beside a busy queue. Send its statements one at a time and
/// outside any transaction, as `psql` does.
pub fn concurrent_script(after: i32, schema: &SchemaName) -> String {
    let step = |migration: &Migration| {
        if migration.is_of_indexes {
            return indexes::script(migration);
        }
        format!(
            "{BEGIN};{PREPARE};\n{GIVE_WAY};\nDO $migration$ BEGIN LOOP BEGIN\n\n{}\nEXIT;\n\
            EXCEPTION WHEN lock_not_available THEN PERFORM pg_sleep(1);\nEND; END LOOP; END $migration$;\n{};\nCOMMIT;\n",
            migration.sql,
            migration.record(TABLE)
        )
    };
    let steps: Vec<_> =
        MIGRATIONS.iter().filter(|migration| migration.version > after).map(step).collect();
    in_schema(&steps.join("\n"), schema).0
}

/// Succeeds if this version of Trax can use the database as it is.
pub async fn check(connection: &mut PgConnection) -> Result<(), MigrationError> {
    check_in(connection, &SchemaName::default()).await
}

/// [`check`] for the tables of `schema`.
pub async fn check_in(
    connection: &mut PgConnection,
    schema: &SchemaName,
) -> Result<(), MigrationError> {
    let mut tx = connection.begin_with(BEGIN).await?;
    let applied = applied(&mut tx, schema).await?;
    tx.commit().await?;
    plan::check(MIGRATIONS, &applied)
}

async fn applied(connection: &mut PgConnection, schema: &SchemaName) -> sqlx::Result<Vec<Applied>> {
    let table =
        sqlx::query("SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'migration'");
    if table
        .bind(schema.as_str())
        .persistent(false)
        .fetch_optional(&mut *connection)
        .await?
        .is_none()
    {
        return Ok(Vec::new());
    }
    let rows = "SELECT version, name, additive, checksum FROM trax.migration ORDER BY version";
    sqlx::query_as(in_schema(rows, schema)).persistent(false).fetch_all(connection).await
}

/// Gives the number of rows that the statements have changed or selected.
async fn run(connection: &mut PgConnection, schema: &SchemaName, sql: &str) -> sqlx::Result<u64> {
    Ok(sqlx::raw_sql(in_schema(sql, schema)).execute(connection).await?.rows_affected())
}

fn in_schema(sql: &str, schema: &SchemaName) -> AssertSqlSafe<String> {
    AssertSqlSafe(schema.qualify(sql.to_owned()).replace("{schema}", schema.as_str()))
}
