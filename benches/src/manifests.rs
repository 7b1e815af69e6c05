//! How the scheduler's costs grow with the number of manifests.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use trax::__internal::store::Store;
use trax::prelude::*;
use trax::{Database, ExecutionFilter, ManifestSet, TrainState};
use trax_benches::noop::{Noop, noop};
use trax_benches::stats::Samples;
use trax_testing::TestDatabase;

const TICKS: u32 = 1000;
const PUNCTUAL_SLOTS: u64 = 10;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 3)]
    rounds: u32,
    /// Use SQLite files instead of PostgreSQL
    #[arg(long)]
    sqlite: bool,
}

/// A database with its manifests in it.
struct Declared {
    store: Arc<dyn Store>,
    seconds: f64,
    _database: TestDatabase,
}

pub(crate) async fn compare(options: &Options) -> anyhow::Result<()> {
    let [mut declare, mut declaring, mut look, mut looking, mut tick] = <[Samples; 5]>::default();
    for _ in 0..options.rounds {
        let (medium, large) = (declared(options, 10_000).await?, declared(options, 100_000).await?);
        declare.push(large.seconds / medium.seconds);
        declaring.push(large.seconds);

        let small = declared(options, 1000).await?;
        let both = [&small, &large];
        let [few, many] =
            median_times(both, async |store| Ok(store.schedule_backlog().await?.is_some())).await?;
        look.push(many / few);
        looking.push(many * 1e6);
        let [few, many] = median_times(both, async |store| Ok(store.tick().await? == 0)).await?;
        tick.push(many / few);
    }
    println!("{} rounds: median (range)", options.rounds);
    println!("Declaring 100,000 / 10,000        {declare:.2}; 100,000 take {declaring:.2} s");
    println!("Idle look at 100,000 / 1,000      {look:.2}; one takes {looking} µs");
    println!("Empty tick at 100,000 / 1,000     {tick:.2}");
    println!("A one-second cron starts late by  {:.1} ms", lateness(options).await?);
    Ok(())
}

async fn database(options: &Options) -> anyhow::Result<TestDatabase> {
    Ok(if options.sqlite {
        TestDatabase::sqlite().await?
    } else {
        TestDatabase::postgres().await?
    })
}

/// Each manifest has a group of its own, which is the most work.
async fn declared(options: &Options, count: u32) -> anyhow::Result<Declared> {
    let database = database(options).await?;
    let items = (0..count).map(|number| (format!("manifest-{number}"), noop(number)));
    let builder = Trax::builder().database(database.url()).train::<Noop>();
    let builder = builder.scheduler(|manifests| {
        manifests.schedule_many(ManifestSet::unnamed(), items, Cron::expression("0 0 29 2 *"))
    });
    // Opening the store migrates, which is no part of declaring.
    let store = Database::from(database.url()).open(true).await?;

    let started = Instant::now();
    let trax = builder.start().await?;
    let seconds = started.elapsed().as_secs_f64();
    trax.shutdown().await?;

    Ok(Declared { store, seconds, _database: database })
}

/// The two take turns, so that whatever else the machine does falls on both.
async fn median_times(
    databases: [&Declared; 2],
    is_idle: impl AsyncFn(&Arc<dyn Store>) -> anyhow::Result<bool>,
) -> anyhow::Result<[f64; 2]> {
    let mut times = <[Samples; 2]>::default();
    for _ in 0..TICKS {
        for (declared, times) in databases.iter().zip(&mut times) {
            let started = Instant::now();
            ensure!(is_idle(&declared.store).await?, "the scheduler was not idle");
            times.push(started.elapsed().as_secs_f64());
        }
    }
    Ok(times.map(|times| times.median()))
}

/// From each slot to the start of its run, in milliseconds.
async fn lateness(options: &Options) -> anyhow::Result<Samples> {
    let database = database(options).await?;
    let builder = Trax::builder().database(database.url()).train::<Noop>();
    let trax = builder
        .scheduler(|manifests| {
            manifests.schedule("tick", noop(0_u64), Cron::expression("* * * * * *"))
        })
        .start()
        .await?;
    tokio::time::sleep(Duration::from_secs(PUNCTUAL_SLOTS)).await;
    let mut lateness = Samples::default();
    for run in trax.executions(ExecutionFilter::new().state(TrainState::Completed)).await? {
        lateness.push(
            run.started_at
                .map_or(f64::NAN, |started| (started - run.run_at).as_seconds_f64() * 1000.0),
        );
    }
    trax.shutdown().await?;
    Ok(lateness)
}
