//! The name that keeps one application's tables apart from another's.

use std::fmt;
use std::str::FromStr;

const DEFAULT: &str = "trax";
/// It leaves room in the 63 bytes that PostgreSQL allows the name of a notification channel.
const MAX_BYTES: usize = 48;

/// A schema on PostgreSQL, and what the tables' names start with on SQLite. It is `trax` by default.
///
/// ```
/// # use trax_migrations::SchemaName;
/// assert!("shop".parse::<SchemaName>().is_ok());
/// assert!("shop; DROP".parse::<SchemaName>().is_err());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SchemaName(String);

/// Why a text is no [`SchemaName`].
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "it must be 1 to {MAX_BYTES} of a-z, 0-9 and _, and start with a letter, but not with pg_ or sqlite"
)]
#[non_exhaustive]
pub struct InvalidSchemaName;

impl SchemaName {
    /// The name as it was given.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it is `trax`.
    pub fn is_default(&self) -> bool {
        self.0 == DEFAULT
    }

    /// Moves PostgreSQL's SQL, which is written for the schema `trax`, to this one.
    #[cfg(feature = "postgres")]
    #[doc(hidden)]
    pub fn qualify(&self, sql: String) -> String {
        use sha2::{Digest, Sha256};

        if self.is_default() {
            return sql;
        }
        // Advisory locks belong to the whole database, so each schema mixes its name into their keys.
        let salt = Sha256::digest(&self.0)
            .iter()
            .take(7)
            .fold(0, |salt, byte| salt << 8 | i64::from(*byte));
        // The quotes let it be a word such as `order`.
        sql.replace("trax.", &format!("\"{self}\"."))
            .replace("pg_advisory_xact_lock(", &format!("pg_advisory_xact_lock({salt} # "))
    }
}

impl Default for SchemaName {
    fn default() -> Self {
        Self(DEFAULT.to_owned())
    }
}

impl FromStr for SchemaName {
    type Err = InvalidSchemaName;

    fn from_str(name: &str) -> Result<Self, InvalidSchemaName> {
        let is_valid = name.len() <= MAX_BYTES
            && name.starts_with(|first: char| first.is_ascii_lowercase())
            && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
            && !name.starts_with("pg_")
            && !name.starts_with("sqlite");
        is_valid.then(|| Self(name.to_owned())).ok_or(InvalidSchemaName)
    }
}

impl fmt::Display for SchemaName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
