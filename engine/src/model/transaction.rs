//! The sqlx connections and transactions that a job can be queued in.

/// A sqlx transaction or connection on the database that Trax uses.
///
/// It is implemented for `sqlx::Transaction`, `PgConnection` and `SqliteConnection`, and sealed.
pub trait Transaction: Send {
    /// The sqlx connection with its type erased, for the store to run statements on.
    #[doc(hidden)]
    fn caller_connection(&mut self) -> CallerConnection<'_>;
}

/// A sqlx connection with its type erased. Only this crate can make one, which seals [`Transaction`].
#[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
pub struct CallerConnection<'a>(pub(crate) &'a mut (dyn std::any::Any + Send));

#[cfg(feature = "store")]
impl CallerConnection<'_> {
    pub(crate) fn reborrow(&mut self) -> CallerConnection<'_> {
        CallerConnection(&mut *self.0)
    }
}

#[cfg(any(feature = "postgres", feature = "sqlite"))]
macro_rules! transaction {
    ($database:ty, $connection:ty) => {
        impl Transaction for $connection {
            fn caller_connection(&mut self) -> CallerConnection<'_> {
                CallerConnection(self)
            }
        }

        impl Transaction for sqlx::Transaction<'_, $database> {
            fn caller_connection(&mut self) -> CallerConnection<'_> {
                CallerConnection(&mut **self)
            }
        }
    };
}

#[cfg(feature = "postgres")]
transaction!(sqlx::Postgres, sqlx::PgConnection);
#[cfg(feature = "sqlite")]
transaction!(sqlx::Sqlite, sqlx::SqliteConnection);
