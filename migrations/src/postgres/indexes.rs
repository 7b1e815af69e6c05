//! Builds a migration's indexes while the tables are in use.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use sqlx::{Connection, PgConnection};

use super::{BEGIN, TABLE, run};
use crate::plan::Migration;
use crate::schema::SchemaName;

const TURN_PAUSE: Duration = Duration::from_millis(250);

struct Index {
    name: String,
    /// From `ON` to the end of its statement.
    definition: String,
}

impl Index {
    fn all_of(migration: &Migration) -> Vec<Self> {
        let lines: Vec<_> = migration.sql.lines().filter(|line| !line.starts_with("--")).collect();
        let read = |statement: &str| {
            let rest = statement.trim().strip_prefix("CREATE INDEX IF NOT EXISTS ")?;
            let (name, definition) = rest.split_once(' ')?;
            Some(Self { name: name.to_owned(), definition: definition.to_owned() })
        };
        lines.join("\n").split(';').filter_map(read).collect()
    }

    /// A query with a row if the index is whole. A build that was cut short leaves one that is not.
    fn is_valid(&self) -> String {
        format!(
            "SELECT FROM pg_index WHERE indexrelid = to_regclass('trax.{}') AND indisvalid",
            self.name
        )
    }

    fn statements(&self) -> [String; 2] {
        let Self { name, definition } = self;
        [
            format!("DROP INDEX CONCURRENTLY IF EXISTS trax.{name}"),
            format!("CREATE INDEX CONCURRENTLY {name} {definition}"),
        ]
    }
}

/// Two builds on one table deadlock, so processes that start together take turns.
pub(super) async fn build(
    connection: &mut PgConnection,
    schema: &SchemaName,
    migration: &Migration,
) -> sqlx::Result<()> {
    let token = RandomState::new().hash_one(()) >> 1;
    for index in Index::all_of(migration) {
        while run(connection, schema, &index.is_valid()).await? == 0 {
            if !take_turn(connection, schema, token).await? {
                tokio::time::sleep(TURN_PAUSE).await;
            } else if run(connection, schema, &index.is_valid()).await? == 0 {
                tracing::info!(
                    index = index.name,
                    "building an index, once older transactions have ended"
                );
                for statement in index.statements() {
                    run(connection, schema, &statement).await?;
                }
            }
        }
    }
    run(connection, schema, &format!("{BEGIN}; {}; COMMIT", record(migration))).await.map(drop)
}

/// The turn is another's for three seconds after it took it, and for as long as a build holds its lock.
async fn take_turn(
    connection: &mut PgConnection,
    schema: &SchemaName,
    token: u64,
) -> sqlx::Result<bool> {
    let take = format!(
        "UPDATE trax.index_builder SET token = {token}, seen_at = clock_timestamp()
        WHERE token = {token} OR seen_at + interval '3 s' < clock_timestamp() AND NOT EXISTS (
            SELECT FROM pg_locks AS l JOIN pg_stat_activity AS a USING (pid) JOIN pg_class AS c ON c.oid = l.relation
            WHERE l.mode = 'ShareUpdateExclusiveLock' AND a.usesysid IS NOT NULL AND a.datname = current_database()
                AND c.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = '{{schema}}'))"
    );
    let mut tx = connection.begin_with(BEGIN).await?;
    let is_taken = run(&mut tx, schema, &take).await? > 0;
    tx.commit().await.map(|()| is_taken)
}

pub(super) fn script(migration: &Migration) -> String {
    let builds = Index::all_of(migration).into_iter().flat_map(|index| index.statements());
    let unlimited = ["statement_timeout", "lock_timeout"].map(|limit| format!("SET {limit} = 0"));
    let statements = unlimited.into_iter().chain(builds).chain([record(migration)]);
    statements.map(|statement| statement + ";\n").collect()
}

/// It records nothing unless every index is whole, since `psql` goes on after an error.
fn record(migration: &Migration) -> String {
    let are_valid =
        Index::all_of(migration).into_iter().map(|index| format!("EXISTS ({})", index.is_valid()));
    let are_valid = are_valid.collect::<Vec<_>>().join("\n    AND ");
    let insert = migration.record(TABLE);
    format!("DO $$ BEGIN IF {are_valid}\nTHEN {insert} ON CONFLICT DO NOTHING;\nEND IF; END $$")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::postgres::MIGRATIONS;

    /// The first five make a new schema. A table that a migration creates is empty, so its indexes block nobody.
    #[test]
    fn later_migrations_keep_their_indexes_apart() {
        for migration in &MIGRATIONS[5..] {
            let is_on_a_new_table = |line: &str| {
                let table = line.split_once(" ON ").and_then(|(_, rest)| rest.split(' ').next());
                migration.sql.contains(&format!("CREATE TABLE {} (", table.unwrap()))
            };
            let lines = migration.sql.lines();
            let indexes =
                lines.filter(|line| line.contains(" INDEX ") && !is_on_a_new_table(line)).count();
            let statements = migration.sql.matches(";\n").count();
            let expected = if migration.is_of_indexes { statements } else { 0 };
            assert_eq!(
                (indexes, Index::all_of(migration).len()),
                (expected, expected),
                "{}",
                migration.name
            );
        }
    }
}
