//! Migrations for SQLite, where every name starts with `trax_`.

use sqlx::{Connection, SqliteConnection};

use crate::plan::{self, Applied, Migration, MigrationError};

/// Every migration, oldest first.
pub static MIGRATIONS: &[Migration] = &[
    Migration {
        version: 1,
        name: "queue",
        additive: true,
        sql: include_str!("../sqlite/0001_queue.sql"),
    },
    Migration {
        version: 2,
        name: "schedules",
        additive: true,
        sql: include_str!("../sqlite/0002_schedules.sql"),
    },
    Migration {
        version: 3,
        name: "broadcasts",
        additive: true,
        sql: include_str!("../sqlite/0003_broadcasts.sql"),
    },
    Migration {
        version: 4,
        name: "flow",
        additive: true,
        sql: include_str!("../sqlite/0004_flow.sql"),
    },
    Migration {
        version: 5,
        name: "tallies",
        additive: true,
        sql: include_str!("../sqlite/0005_tallies.sql"),
    },
    Migration {
        version: 6,
        name: "waits",
        additive: true,
        sql: include_str!("../sqlite/0006_waits.sql"),
    },
];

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
    match check(connection).await {
        Err(MigrationError::Missing { .. }) => {}
        settled => return settled,
    }
    let mut tx = connection.begin_with("BEGIN IMMEDIATE").await?;
    sqlx::raw_sql(PREPARE).execute(&mut *tx).await?;
    for migration in plan::pending(MIGRATIONS, &applied(&mut tx).await?)? {
        sqlx::raw_sql(migration.sql).execute(&mut *tx).await?;
        sqlx::query("INSERT INTO trax_migration (version, name, additive, checksum) VALUES ($1, $2, $3, $4)")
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
    format!(
        "BEGIN IMMEDIATE;{PREPARE};\n{}COMMIT;\n",
        plan::script(MIGRATIONS, after, "trax_migration")
    )
}

/// Succeeds if this version of Trax can use the database as it is.
pub async fn check(connection: &mut SqliteConnection) -> Result<(), MigrationError> {
    plan::check(MIGRATIONS, &applied(connection).await?)
}

async fn applied(connection: &mut SqliteConnection) -> sqlx::Result<Vec<Applied>> {
    let table = sqlx::query("SELECT 1 FROM sqlite_schema WHERE name = 'trax_migration'");
    if table.fetch_optional(&mut *connection).await?.is_none() {
        return Ok(Vec::new());
    }
    sqlx::query_as("SELECT version, name, additive, checksum FROM trax_migration ORDER BY version")
        .fetch_all(connection)
        .await
}
