//! What the pools of both databases do with a connection.

use std::mem;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use sqlx::{AssertSqlSafe, Connection, Executor};

/// Runs statements that have no parameters and no result.
pub(super) fn command<'c>(
    connection: impl Executor<'c> + 'c,
    sql: &str,
) -> BoxFuture<'c, sqlx::Result<()>> {
    connection.execute(AssertSqlSafe(sql.to_owned())).map_ok(drop).boxed()
}

/// Leaves sqlx believing that a transaction is always open, which is true whenever user code has the connection. Its
/// `begin` is then a savepoint, and cannot commit ours.
pub(super) async fn make_lendable<C: Connection>(connection: &mut C) -> sqlx::Result<()>
where
    for<'c> &'c mut C: Executor<'c>,
{
    mem::forget(connection.begin().await?);
    command(connection, "COMMIT").await
}
