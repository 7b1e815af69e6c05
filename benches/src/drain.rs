//! The time from a worker's start until the database shows the last job finished.

use std::time::{Duration, Instant};

use anyhow::ensure;
use sqlx::{Connection, PgConnection};
use trax::prelude::*;
use trax_testing::TestDatabase;

use crate::noop::{Noop, noop};
use crate::plain_sql;
use crate::stats::Samples;

const LIMIT: Duration = Duration::from_secs(300);

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 50_000)]
    jobs: u32,
    #[arg(long, default_value_t = 5)]
    rounds: u32,
    #[arg(long, default_value_t = 24)]
    workers: usize,
}

pub(crate) async fn compare(options: &Options) -> anyhow::Result<()> {
    let inputs = (0..options.jobs)
        .map(|number| serde_json::to_string(&noop(number)))
        .collect::<Result<Vec<_>, _>>()?;
    let rate = |time: Duration| f64::from(options.jobs) / time.as_secs_f64();
    let [mut trax, mut sql, mut ratio] = <[Samples; 3]>::default();
    for _ in 0..options.rounds {
        let ours = rate(drain(&TestDatabase::postgres().await?, options).await?);
        let plain = rate(plain_sql::drain(&TestDatabase::postgres().await?, &inputs).await?);
        trax.push(ours);
        sql.push(plain);
        ratio.push(ours / plain);
    }
    println!("{} jobs, {} rounds: median (range)", options.jobs, options.rounds);
    println!("Trax        {trax} jobs/s\nPlain SQL   {sql} jobs/s\nTrax / SQL  {ratio:.2}");
    Ok(())
}

async fn drain(database: &TestDatabase, options: &Options) -> anyhow::Result<Duration> {
    let builder = || {
        Trax::builder()
            .database(database.url())
            .train::<Noop>()
            .effects(|effects| effects.save_parameters())
    };
    let producer = builder().without_workers().start().await?;
    let jobs = producer.queue_many((0..options.jobs).map(noop)).await?;
    producer.shutdown().await?;
    let mut observer = PgConnection::connect(database.url()).await?;
    sqlx::raw_sql("CHECKPOINT").execute(&mut observer).await?;

    let started = Instant::now();
    let worker = builder().workers(|workers| workers.worker_count(options.workers)).start().await?;
    // Looking for the last job is cheap, where looking for any job would slow the drain.
    let last = jobs.last().map_or(0, |job| job.execution_id.into());
    for check in [
        "SELECT FROM trax.work_queue WHERE id = $1",
        "SELECT FROM trax.work_queue WHERE id <= $1 LIMIT 1",
    ] {
        while sqlx::query(check).bind(last).fetch_optional(&mut observer).await?.is_some() {
            ensure!(started.elapsed() < LIMIT, "the drain did not end within {LIMIT:?}");
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
    let elapsed = started.elapsed();
    worker.shutdown().await?;

    let history = "SELECT count(*), count(DISTINCT input) FILTER (WHERE state = 'completed') FROM trax.metadata";
    let counts: (i64, i64) = sqlx::query_as(history).fetch_one(&mut observer).await?;
    ensure!(
        counts == (options.jobs.into(), options.jobs.into()),
        "not every job completed exactly once: {counts:?}"
    );
    Ok(elapsed)
}
