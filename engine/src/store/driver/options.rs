//! How a store is opened, and what it then adds to each statement.

use trax_migrations::{InvalidSchemaName, SchemaName};

use crate::error::{Error, check};

/// One for the heartbeat, one that listens, and one for all else.
pub(super) const MIN_CONNECTIONS: usize = 3;

/// What a builder or a command says about its database, besides where that is.
#[derive(Clone, Debug)]
pub struct OpenOptions {
    /// Whether to apply the migrations, or only to check that they have been.
    pub migrate: bool,
    /// Where the tables are.
    pub schema: SchemaName,
    /// The cap on connections to PostgreSQL. `None` goes by what the server allows.
    pub max_connections: Option<usize>,
}

impl OpenOptions {
    /// Checks the name and the cap.
    pub fn new(
        migrate: bool,
        schema: Option<&str>,
        max_connections: Option<usize>,
    ) -> Result<Self, Error> {
        let invalid = |error: InvalidSchemaName| Error::invalid_option("schema", error.to_string());
        let schema = schema.map(str::parse).transpose().map_err(invalid)?.unwrap_or_default();
        let is_enough = max_connections.is_none_or(|cap| cap >= MIN_CONNECTIONS);
        check::require(is_enough, "max_connections", "it must be at least 3")?;
        Ok(Self { migrate, schema, max_connections })
    }
}

/// What sets one store's statements apart from another's.
#[derive(Clone, Debug)]
pub(super) struct Identity {
    pub(super) schema: SchemaName,
    /// What `{token}` stands for.
    pub(super) token: String,
}

impl Identity {
    pub(super) fn new(schema: SchemaName) -> Self {
        Self { schema, token: fastrand::i64(1 << 32..).to_string() }
    }
}
