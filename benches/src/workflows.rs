//! What waits and fan-outs cost. The workers are in this process.

use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use trax::prelude::*;
use trax::workflow::*;
use trax_benches::measure::{Observer, rate};
use trax_benches::noop::{Noop, Tally, noop};
use trax_benches::ours::TRAX;
use trax_benches::stats::Samples;
use trax_testing::TestDatabase;

const PATIENCE: Duration = Duration::from_secs(600);
const SAMPLES: u32 = 300;
const SLEEPERS: u32 = 100_000;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 3)]
    rounds: u32,
}

/// Tells the benchmark when a junction has started.
struct Starts(mpsc::Sender<Instant>);

async fn report(starts: Service<Starts>) -> anyhow::Result<()> {
    Ok(starts.0.send(Instant::now()).await?)
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Go;

impl Signal for Go {
    const NAME: &str = "go";
}

macro_rules! trains {
    ($($name:ident $(($field:ty))? = [$($steps:tt)*];)*) => {$(
        #[derive(Clone, Serialize, Deserialize, JsonSchema)]
        struct $name $(($field))?;

        impl Train for $name {
            const NAME: &str = stringify!($name);
            type Output = ();

            fn route() -> Route<Self> {
                chain![$($steps)*]
            }
        }
    )*};
}

trains! {
    Plain = [report];
    Signalled = [signal::<Go>(), report];
    Parent(u64) = [for_each(async |Parent(count): Parent| (0..count).map(noop).collect::<Vec<Noop>>()).named("all"), report];
    Sleeper = [sleep(Duration::from_secs(86_400)), report];
}

struct Bench {
    trax: Trax,
    starts: mpsc::Receiver<Instant>,
    observer: Observer,
    _database: TestDatabase,
}

impl Bench {
    async fn start() -> anyhow::Result<Self> {
        let (database, (sender, starts)) =
            (TestDatabase::postgres().await?, mpsc::channel(SLEEPERS as usize));
        let builder = TRAX.builder(database.url()).service(Starts(sender));
        let builder =
            builder.train::<Plain>().train::<Signalled>().train::<Parent>().train::<Sleeper>();
        let (trax, observer) = (builder.start().await?, Observer::on(database.url()).await?);
        Ok(Self { trax, starts, observer, _database: database })
    }

    /// From the call to the start of the junction that it leads to, in ms.
    async fn time<T>(
        &mut self,
        call: impl IntoFuture<Output = Result<T, trax::Error>>,
    ) -> anyhow::Result<f64> {
        let began = Instant::now();
        call.await?;
        Ok((self.next_start().await? - began).as_secs_f64() * 1000.0)
    }

    async fn next_start(&mut self) -> anyhow::Result<Instant> {
        tokio::time::timeout(PATIENCE, self.starts.recv()).await?.context("Trax has stopped")
    }

    async fn until_asleep(&mut self, count: u32) -> anyhow::Result<()> {
        let (began, asleep) = (Instant::now(), "SELECT count(awaits) FROM trax.workflow");
        while self.observer.ask(asleep).await? != Some(count.into()) {
            ensure!(began.elapsed() < PATIENCE, "the jobs did not fall asleep");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    }
}

pub(crate) async fn run(options: &Options) -> anyhow::Result<()> {
    let mut figures = <[Samples; 8]>::default();
    for _ in 0..options.rounds {
        let ([queued, signalled], small, large) =
            (latencies().await?, fan_out(10_000).await?, fan_out(100_000).await?);
        let [falling, waking] = sleeps().await?;
        let round =
            [queued, signalled, signalled / queued, small, large, large / small, falling, waking];
        figures.iter_mut().zip(round).for_each(|(samples, figure)| samples.push(figure));
    }
    let [queued, signalled, slowdown, small, large, growth, falling, waking] = figures;
    println!("{} rounds: median (range)", options.rounds);
    println!("Enqueue to start, p50 in ms       {queued:.2}");
    println!("Signal to resumed junction        {signalled:.2}   ratio {slowdown:.2}");
    println!("Fan-out of 10,000, in ms          {small}");
    println!("Fan-out of 100,000                {large}   ratio {growth:.1}");
    println!("Jobs that fall asleep, a second   {falling}");
    println!("Sleeps that end at once, a second {waking}");
    Ok(())
}

async fn latencies() -> anyhow::Result<[f64; 2]> {
    let (mut bench, mut queued, mut signalled) =
        (Bench::start().await?, Samples::default(), Samples::default());
    let jobs = bench.trax.queue_many(vec![Signalled; SAMPLES as usize]).await?;
    bench.until_asleep(SAMPLES).await?;
    for (number, job) in (0..).zip(jobs) {
        // The pause varies, so that it keeps step with no timer.
        let pause = || tokio::time::sleep(Duration::from_millis(12 + number % 7));
        pause().await;
        queued.push(bench.time(bench.trax.queue(Plain)).await?);
        pause().await;
        signalled.push(bench.time(bench.trax.signal(job.id, Go)).await?);
    }
    bench.trax.shutdown().await?;
    Ok([queued.median(), signalled.median()])
}

async fn fan_out(children: u64) -> anyhow::Result<f64> {
    let (mut bench, before) = (Bench::start().await?, Tally::read().starts);
    let time = bench.time(bench.trax.queue(Parent(children))).await?;
    ensure!(Tally::read().starts - before == children, "not every child ran once");
    bench.trax.shutdown().await?;
    Ok(time)
}

async fn sleeps() -> anyhow::Result<[f64; 2]> {
    let (mut bench, began) = (Bench::start().await?, Instant::now());
    bench.trax.queue_many(vec![Sleeper; SLEEPERS as usize]).await?;
    bench.until_asleep(SLEEPERS).await?;
    let falling = rate(SLEEPERS.into(), began);
    let dawn = "UPDATE trax.step SET due_at = now(); UPDATE trax.workflow SET wake_at = now(); NOTIFY trax, 'workflow sql'";
    bench.observer.ask(dawn).await?;
    let began = Instant::now();
    for _ in 0..SLEEPERS {
        bench.next_start().await?;
    }
    let waking = rate(SLEEPERS.into(), began);
    bench.trax.shutdown().await?;
    ensure!(bench.starts.is_empty(), "a job resumed twice");
    Ok([falling, waking])
}
