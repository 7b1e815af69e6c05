//! A caller's open transaction, on either database.

use sqlx::{AssertSqlSafe, PgPool, Postgres, Sqlite, SqlitePool};
use trax_engine::__internal::request::CallerConnection;

use super::*;

#[derive(Clone)]
pub(crate) enum Caller {
    Postgres(PgPool),
    Sqlite(SqlitePool),
}

pub(crate) enum OpenTransaction {
    Postgres(sqlx::Transaction<'static, Postgres>),
    Sqlite(sqlx::Transaction<'static, Sqlite>),
}

impl Caller {
    pub(crate) async fn of(database: &TestDatabase) -> Self {
        if database.is_postgres() {
            let pool = sqlx::postgres::PgPoolOptions::new().max_connections(24);
            Self::Postgres(pool.connect(database.url()).await.unwrap())
        } else {
            let options = database.url().parse::<sqlx::sqlite::SqliteConnectOptions>().unwrap();
            let pool = sqlx::sqlite::SqlitePoolOptions::new().max_connections(1);
            Self::Sqlite(pool.connect_with(options.busy_timeout(minutes(1))).await.unwrap())
        }
    }

    pub(crate) async fn begin(&self) -> OpenTransaction {
        match self {
            Self::Postgres(pool) => OpenTransaction::Postgres(pool.begin().await.unwrap()),
            Self::Sqlite(pool) => {
                OpenTransaction::Sqlite(pool.begin_with("BEGIN IMMEDIATE").await.unwrap())
            }
        }
    }
}

impl OpenTransaction {
    /// With `trax.` as each database spells it.
    pub(crate) async fn execute(&mut self, sql: &str) {
        match self {
            Self::Postgres(tx) => {
                sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut **tx).await.unwrap();
            }
            Self::Sqlite(tx) => {
                sqlx::raw_sql(AssertSqlSafe(sql.replace("trax.", "trax_")))
                    .execute(&mut **tx)
                    .await
                    .unwrap();
            }
        }
    }

    pub(crate) async fn end(self, commit: bool) {
        let ended = match (self, commit) {
            (Self::Postgres(tx), true) => tx.commit().await,
            (Self::Postgres(tx), false) => tx.rollback().await,
            (Self::Sqlite(tx), true) => tx.commit().await,
            (Self::Sqlite(tx), false) => tx.rollback().await,
        };
        ended.unwrap();
    }
}

impl Transaction for OpenTransaction {
    fn caller_connection(&mut self) -> CallerConnection<'_> {
        match self {
            Self::Postgres(tx) => tx.caller_connection(),
            Self::Sqlite(tx) => tx.caller_connection(),
        }
    }
}
