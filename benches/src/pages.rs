//! How the cost of a page of executions grows with the history.

use std::sync::Arc;
use std::time::Instant;

use anyhow::ensure;
use chrono::{DateTime, TimeDelta};
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use trax::__internal::Store;
use trax::{Database, ExecutionFilter, TrainState};
use trax_testing::TestDatabase;

use crate::stats::Samples;

const PAGE: usize = 25;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 25)]
    rounds: u32,
    /// Use SQLite files instead of PostgreSQL
    #[arg(long)]
    sqlite: bool,
}

/// Execution `n` is from `n` seconds after the epoch. One in 100 is a failure of the train `rare`.
struct History {
    store: Arc<dyn Store>,
    size: i64,
    _database: TestDatabase,
}

/// A filter, given the id in the middle of the history.
type Search = fn(i64) -> ExecutionFilter;

const SEARCHES: [(&str, Search); 5] = [
    ("First page", |_| ExecutionFilter::new()),
    ("Page from the middle", |middle| ExecutionFilter::new().before(middle.into())),
    ("Page of a rare train", |_| ExecutionFilter::new().train("rare")),
    ("Page of failures", |_| ExecutionFilter::new().state(TrainState::Failed)),
    ("Page of a past hour", |middle| {
        let start = DateTime::UNIX_EPOCH + TimeDelta::seconds(middle);
        ExecutionFilter::new().since(start).until(start + TimeDelta::hours(1))
    }),
];

pub(crate) async fn compare(options: &Options) -> anyhow::Result<()> {
    let both = [history(options, 10_000).await?, history(options, 1_000_000).await?];
    println!("{} rounds, median (range): 1,000,000 / 10,000; ms at 1,000,000", options.rounds);
    for (name, search) in SEARCHES {
        report(name, options, &both, async |history| {
            let filter = search(history.size / 2).limit(PAGE);
            Ok(history.store.executions(&filter).await?.len() == PAGE)
        })
        .await?;
    }
    report("Total count", options, &both, async |history| {
        let count = history.store.count_executions_quickly(&ExecutionFilter::new()).await?;
        Ok((count.total as f64 / history.size as f64 - 1.0).abs() < 0.1)
    })
    .await
}

async fn report(
    name: &str,
    options: &Options,
    [small, large]: &[History; 2],
    is_right: impl AsyncFn(&History) -> anyhow::Result<bool>,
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
    println!("{name:22}{ratios:.1}; {times:.1}");
    Ok(())
}

async fn history(options: &Options, size: i64) -> anyhow::Result<History> {
    let (database, table, id, time) = if options.sqlite {
        let id = "printf('00000000-0000-0000-0000-%012d', n)";
        (TestDatabase::sqlite().await?, "trax_metadata", id, "n * 1000000")
    } else {
        (TestDatabase::postgres().await?, "trax.metadata", "gen_random_uuid()", "to_timestamp(n)")
    };
    let store = Database::from(database.url()).open(true).await?;
    let fill = format!(
        "WITH RECURSIVE series (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM series WHERE n < {size})
        INSERT INTO {table} (id, external_id, created_at, run_at, finished_at, attempt, losses, priority,
            is_direct, cancel_requested, state, train)
        SELECT n, {id}, {time}, {time}, {time}, 1, 0, 0, false, false,
            CASE WHEN n % 100 = 0 THEN 'failed' ELSE 'completed' END,
            CASE WHEN n % 100 = 0 THEN 'rare' ELSE 'common' END
        FROM series"
    );
    if options.sqlite {
        let mut connection = SqliteConnection::connect(database.url()).await?;
        sqlx::raw_sql(AssertSqlSafe(fill)).execute(&mut connection).await?;
    } else {
        // As autovacuum would have by then.
        let mut connection = PgConnection::connect(database.url()).await?;
        sqlx::raw_sql(AssertSqlSafe(fill + "; ANALYZE")).execute(&mut connection).await?;
    }
    Ok(History { store, size, _database: database })
}
