//! Compares the migrations in this binary with those that a database has had.
#![cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]

use sha2::{Digest, Sha256};

/// One numbered step of the schema.
#[derive(Debug)]
pub struct Migration {
    pub(crate) version: i32,
    pub(crate) name: &'static str,
    /// Whether binaries from before this migration can go on using the database after it.
    pub(crate) additive: bool,
    pub(crate) sql: &'static str,
    /// It holds nothing but `CREATE INDEX IF NOT EXISTS` statements, which PostgreSQL can run beside a busy queue.
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    pub(crate) is_of_indexes: bool,
}

impl Migration {
    pub(crate) const fn additive(version: i32, name: &'static str, sql: &'static str) -> Self {
        Self { version, name, additive: true, sql, is_of_indexes: false }
    }

    #[cfg(feature = "postgres")]
    pub(crate) const fn of_indexes(self) -> Self {
        Self { is_of_indexes: true, ..self }
    }

    /// Its number, counting from 1.
    pub fn version(&self) -> i32 {
        self.version
    }

    /// A word for what it adds.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its statements.
    pub fn sql(&self) -> &'static str {
        self.sql
    }

    /// The statement that records it in `table`.
    pub(crate) fn record(&self, table: &str) -> String {
        let Self { version, name, additive, .. } = self;
        let row = format!("{version}, '{name}', {additive}, '{}'", self.checksum());
        format!("INSERT INTO {table} (version, name, additive, checksum) VALUES ({row})")
    }

    /// Hashed by line, so that a checkout with CRLF endings builds the same migration.
    pub(crate) fn checksum(&self) -> String {
        let hash = self
            .sql
            .lines()
            .fold(Sha256::new(), |hash, line| hash.chain_update(line).chain_update("\n"));
        hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// Why a database's schema cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say what the fields are")]
pub enum MigrationError {
    /// The database is behind this binary.
    #[error(
        "the database lacks migration {version} ({name}); apply it, or let Trax migrate at start-up"
    )]
    #[non_exhaustive]
    Missing { version: i32, name: String },
    /// The database is ahead of this binary, in a way that it cannot follow.
    #[error("the database has migration {version} ({name}), which needs a newer version of Trax")]
    #[non_exhaustive]
    Incompatible { version: i32, name: String },
    /// The database had other SQL under the same number.
    #[error(
        "migration {version} ({name}) in the database differs from the one in this version of Trax"
    )]
    #[non_exhaustive]
    Changed { version: i32, name: String },
    /// A statement failed.
    #[error("cannot migrate the database: {0}")]
    Database(#[from] sqlx::Error),
}

/// A row of the migration table: version, name, additive, checksum.
pub(crate) type Applied = (i32, String, bool, String);

/// The migrations still to apply, provided that this binary can use what is there.
pub(crate) fn pending<'a>(
    known: &'a [Migration],
    applied: &[Applied],
) -> Result<Vec<&'a Migration>, MigrationError> {
    for (version, name, additive, checksum) in applied {
        let (version, name) = (*version, name.clone());
        match known.iter().find(|ours| ours.version == version) {
            Some(ours) if ours.checksum() != *checksum => {
                return Err(MigrationError::Changed { version, name });
            }
            None if !additive => return Err(MigrationError::Incompatible { version, name }),
            _ => {}
        }
    }
    Ok(known.iter().filter(|ours| applied.iter().all(|row| row.0 != ours.version)).collect())
}

/// The SQL of the migrations after a version, each with the insert that records it.
pub(crate) fn script(known: &[Migration], after: i32, table: &str) -> String {
    let step = |migration: &Migration| format!("\n{}{};\n", migration.sql, migration.record(table));
    known.iter().filter(|migration| migration.version > after).map(step).collect()
}

pub(crate) fn check(known: &[Migration], applied: &[Applied]) -> Result<(), MigrationError> {
    match pending(known, applied)?.first() {
        Some(next) => {
            Err(MigrationError::Missing { version: next.version, name: next.name.to_owned() })
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn migration(sql: &'static str) -> Migration {
        Migration::additive(1, "queue", sql)
    }

    #[test]
    fn line_endings_do_not_change_a_migration() {
        assert_eq!(migration("a\r\nb\r\n").checksum(), migration("a\nb\n").checksum());
    }

    #[test]
    fn an_edited_migration_is_refused() {
        let applied = [(1, "queue".to_owned(), true, migration("ab").checksum())];
        let refusal = check(&[migration("a\nb")], &applied);
        assert!(matches!(refusal, Err(MigrationError::Changed { version: 1, .. })));
    }
}
