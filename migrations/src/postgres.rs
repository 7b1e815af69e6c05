//! Migrations for PostgreSQL, in the schema `trax`.
//!
//! Everything happens inside a transaction, with unnamed statements and no session lock, so it
//! works through PgBouncer in transaction mode.

use sqlx::{Connection, PgConnection};

use crate::plan::{self, Applied, Migration, MigrationError};

/// Every migration, oldest first.
pub static MIGRATIONS: &[Migration] = &[
    Migration {
        version: 1,
        name: "queue",
        additive: true,
        sql: include_str!("../postgres/0001_queue.sql"),
    },
    Migration {
        version: 2,
        name: "schedules",
        additive: true,
        sql: include_str!("../postgres/0002_schedules.sql"),
    },
    Migration {
        version: 3,
        name: "broadcasts",
        additive: true,
        sql: include_str!("../postgres/0003_broadcasts.sql"),
    },
    Migration {
        version: 4,
        name: "flow",
        additive: true,
        sql: include_str!("../postgres/0004_flow.sql"),
    },
    Migration {
        version: 5,
        name: "tallies",
        additive: true,
        sql: include_str!("../postgres/0005_tallies.sql"),
    },
    Migration {
        version: 6,
        name: "waits",
        additive: true,
        sql: include_str!("../postgres/0006_waits.sql"),
    },
];

/// Each statement must see what the previous holder of the lock committed.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

/// The lock's key is "trax" in ASCII. This avoids `CREATE SCHEMA IF NOT EXISTS`, which needs the right to create
/// schemas even where an administrator has made this one.
const PREPARE: &str = "
    SET LOCAL statement_timeout = 0;
    SET LOCAL lock_timeout = 0;
    SELECT pg_advisory_xact_lock(x'74726178'::int);
    DO $$ BEGIN
        IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'trax') THEN CREATE SCHEMA trax; END IF;
    END $$;
    CREATE TABLE IF NOT EXISTS trax.migration (
        version    integer PRIMARY KEY,
        name       text        NOT NULL,
        additive   boolean     NOT NULL,
        checksum   text        NOT NULL,
        applied_at timestamptz NOT NULL DEFAULT now()
    )";

/// Brings the database up to date, all at once or not at all.
///
/// A database that is up to date is only read, so the role needs no right to change the schema.
pub async fn apply(connection: &mut PgConnection) -> Result<(), MigrationError> {
    match check(connection).await {
        Err(MigrationError::Missing { .. }) => {}
        settled => return settled,
    }
    let mut tx = connection.begin_with(BEGIN).await?;
    sqlx::raw_sql(PREPARE).execute(&mut *tx).await?;
    for migration in plan::pending(MIGRATIONS, &applied(&mut tx).await?)? {
        sqlx::raw_sql(migration.sql).execute(&mut *tx).await?;
        sqlx::query("INSERT INTO trax.migration (version, name, additive, checksum) VALUES ($1, $2, $3, $4)")
            .persistent(false)
            .bind(migration.version)
            .bind(migration.name)
            .bind(migration.additive)
            .bind(migration.checksum())
            .execute(&mut *tx)
            .await?;
    }
    Ok(tx.commit().await?)
}

/// The SQL that [`apply`] runs, as one transaction, on a database that has had the migrations up to
/// `after`. Give 0 for an empty database.
pub fn script(after: i32) -> String {
    format!("{BEGIN};{PREPARE};\n{}COMMIT;\n", plan::script(MIGRATIONS, after, "trax.migration"))
}

/// Succeeds if this version of Trax can use the database as it is.
pub async fn check(connection: &mut PgConnection) -> Result<(), MigrationError> {
    let mut tx = connection.begin_with(BEGIN).await?;
    let applied = applied(&mut tx).await?;
    tx.commit().await?;
    plan::check(MIGRATIONS, &applied)
}

async fn applied(connection: &mut PgConnection) -> sqlx::Result<Vec<Applied>> {
    let table =
        sqlx::query("SELECT FROM pg_tables WHERE schemaname = 'trax' AND tablename = 'migration'");
    if table.persistent(false).fetch_optional(&mut *connection).await?.is_none() {
        return Ok(Vec::new());
    }
    sqlx::query_as("SELECT version, name, additive, checksum FROM trax.migration ORDER BY version")
        .persistent(false)
        .fetch_all(connection)
        .await
}
