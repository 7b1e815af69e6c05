//! Histories of two sizes, and timing a read of each.

use std::sync::Arc;
use std::time::Instant;

use anyhow::ensure;
use chrono::{DateTime, TimeDelta, Utc};
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use trax::__internal::store::Store;
use trax::Database;
use trax_benches::stats::Samples;
use trax_testing::TestDatabase;

const WEEK: TimeDelta = TimeDelta::weeks(1);

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 25)]
    rounds: u32,
    /// Use SQLite files instead of PostgreSQL
    #[arg(long)]
    sqlite: bool,
}

/// Executions spread evenly over the last week. One in 100 is a failure of the train `rare`, from manifest 1.
/// Each has the tag `shop`, and shares a tag such as `order:7` with 24 others.
pub(crate) struct History {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) size: i64,
    pub(crate) middle: DateTime<Utc>,
    database: TestDatabase,
}

impl Options {
    pub(crate) fn print_heading(&self) {
        println!("{} rounds, median (range): 1,000,000 / 10,000; ms at 1,000,000", self.rounds);
    }
}

impl History {
    pub(crate) async fn fill(options: &Options, size: i64) -> anyhow::Result<Self> {
        let database = if options.sqlite {
            TestDatabase::sqlite().await?
        } else {
            TestDatabase::postgres().await?
        };
        let (store, start) = (Database::from(database.url()).open(true).await?, Utc::now() - WEEK);
        let fill = statements(options.sqlite, size, start);
        if options.sqlite {
            let mut connection = SqliteConnection::connect(database.url()).await?;
            sqlx::raw_sql(AssertSqlSafe(fill)).execute(&mut connection).await?;
        } else {
            // As autovacuum would have by then.
            let mut connection = PgConnection::connect(database.url()).await?;
            sqlx::raw_sql(AssertSqlSafe(fill + "; ANALYZE")).execute(&mut connection).await?;
        }
        Ok(Self { store, size, middle: start + WEEK / 2, database })
    }

    pub(crate) fn url(&self) -> &str {
        self.database.url()
    }
}

/// The executions, and the tallies that they would have left.
fn statements(is_sqlite: bool, size: i64, start: DateTime<Utc>) -> String {
    let (schema, id) = match is_sqlite {
        true => ("trax_", "printf('00000000-0000-0000-0000-%012d', n)"),
        false => ("trax.", "gen_random_uuid()"),
    };
    let time_of = |seconds: &str| {
        if is_sqlite {
            format!("({seconds}) * 1000000")
        } else {
            format!("to_timestamp({seconds})")
        }
    };
    let second = |n| format!("{} + {n} * {} / {size}", start.timestamp(), WEEK.num_seconds());
    let (time, span) = (
        time_of(&second("n")),
        time_of(&format!("({}) / (60 * minutes) * 60 * minutes", second("id"))),
    );
    format!(
        "WITH RECURSIVE series (n) AS (SELECT CAST(1 AS bigint) UNION ALL SELECT n + 1 FROM series WHERE n < {size})
        INSERT INTO {schema}metadata (id, external_id, created_at, run_at, finished_at, attempt, losses, priority,
            is_direct, cancel_requested, state, train, manifest_id, failure_kind, failure_reason)
        SELECT n, {id}, {time}, {time}, {time}, 1, 0, 0, false, false,
            CASE WHEN n % 100 = 0 THEN 'failed' ELSE 'completed' END, CASE WHEN n % 100 = 0 THEN 'rare' ELSE 'common' END,
            CASE WHEN n % 100 = 0 THEN 1 END, CASE WHEN n % 100 = 0 THEN 'error' END,
            CASE WHEN n % 100 = 0 THEN 'the card was declined' END
        FROM series;
        INSERT INTO {schema}tag (tag, execution)
        SELECT 'order:' || (id % ({size} / 25)), id FROM {schema}metadata UNION ALL SELECT 'shop', id FROM {schema}metadata;
        INSERT INTO {schema}tally (minutes, started_at, train, completed, failed, cancelled)
        SELECT minutes, {span}, train, count(*) FILTER (WHERE state = 'completed'), count(*) FILTER (WHERE state = 'failed'), 0
        FROM {schema}metadata, (SELECT 1 AS minutes UNION SELECT 30 UNION SELECT 180) AS spans
        WHERE id > {size} - CAST({size} AS bigint) * minutes * 60 / 10080 GROUP BY 1, 2, 3"
    )
}

/// Times a read of the small and of the large history in turn.
pub(crate) async fn report<T>(
    name: &str,
    options: &Options,
    [small, large]: &[T; 2],
    is_right: impl AsyncFn(&T) -> anyhow::Result<bool>,
) -> anyhow::Result<()> {
    let time = async |history| {
        let started = Instant::now();
        ensure!(is_right(history).await?, "{name} gave a wrong result");
        Ok(started.elapsed().as_secs_f64() * 1000.0)
    };
    let [mut ratios, mut times] = <[Samples; 2]>::default();
    for _ in 0..options.rounds {
        let (few, many) = (time(small).await?, time(large).await?);
        ratios.push(many / few);
        times.push(many);
    }
    println!("{name:26}{ratios:.1}; {times:.1}");
    Ok(())
}
