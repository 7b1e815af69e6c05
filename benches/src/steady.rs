//! Queues as fast as a worker drains, for minutes, so that vacuum, retention and checkpoints have their say.

use std::slice;
use std::time::{Duration, Instant};

use trax_benches::contender::Contender;
use trax_benches::measure::{Observer, fill, rate, until_finished};
use trax_benches::noop::checksum;
use trax_benches::ours::{Ours, TRAX};
use trax_benches::worker::Worker;
use trax_testing::TestDatabase;

const MAX_BACKLOG: u64 = 20_000;
const CALL: u64 = 1000;
const SIZES: [&str; 3] = [
    "SELECT pg_total_relation_size('trax.work_queue') >> 20",
    "SELECT pg_database_size(current_database()) >> 20",
    "SELECT extract(epoch FROM now() - finished_at)::bigint FROM trax.metadata ORDER BY id LIMIT 1",
];

pub(crate) const FORGETFUL: Ours = Ours {
    name: "Trax, keeping ten seconds",
    configure: |builder| {
        (TRAX.configure)(builder).retention(|kept| kept.executions(Duration::from_secs(10)))
    },
};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 5)]
    minutes: u32,
}

pub(crate) async fn run(options: &Options) -> anyhow::Result<()> {
    let database = TestDatabase::postgres().await?;
    let producer = FORGETFUL.producer(database.url()).await?;
    let (mut worker, mut observer) =
        (Worker::start(&FORGETFUL, database.url())?, Observer::on(database.url()).await?);
    let (mut queued, mut first) = (0, None);
    println!("Minute  Jobs/s  Of the first  Queue table, MB  Database, MB  Oldest execution, s");
    for minute in 1..=options.minutes {
        let (started, before) = (Instant::now(), worker.tally()?.starts);
        while started.elapsed() < Duration::from_secs(60) {
            if queued < worker.tally()?.starts + MAX_BACKLOG {
                fill(&*producer, queued..queued + CALL).await?;
                queued += CALL;
            } else {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        }
        let rate = rate(worker.tally()?.starts - before, started);
        print!("{minute:>6}  {rate:>6.0}  {:>12.2}", rate / *first.get_or_insert(rate));
        for (query, width) in SIZES.into_iter().zip([17, 14, 21]) {
            print!("{:>width$}", observer.ask(query).await?.unwrap_or(0));
        }
        println!();
    }
    until_finished(&TRAX, slice::from_mut(&mut worker), &mut observer, queued).await?;
    let tally = worker.tally()?;
    anyhow::ensure!(
        (tally.starts, tally.checksum) == (queued, checksum(0..queued)),
        "not every job ran once"
    );
    println!("{queued} jobs ran once each; the worker's peak was {:.1} MB", worker.peak_memory()?);
    producer.close().await
}
