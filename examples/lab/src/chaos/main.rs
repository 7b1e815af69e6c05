//! `trax-chaos`: runs hubs and workers of `trax-lab` under load and under faults, and then checks
//! what Trax guarantees. It all stays on loopback. `scripts/chaos` builds and starts it.

mod check;
mod cluster;
mod faults;
mod history;
mod load;
mod progress;
mod proxy;
mod sagas;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::ensure;
use clap::Parser;
use tokio::time::sleep;
use trax::CancellationToken;

use self::cluster::Cluster;
use self::faults::Faults;
use self::history::History;
use self::load::Load;
use self::progress::Progress;

const TICK: Duration = Duration::from_millis(20);

/// Runs trax-lab under load and under faults, and checks that nothing was lost or repeated.
#[derive(Parser)]
struct Options {
    /// Chooses the jobs and the faults. Their timing still varies.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How long the load and the faults go on
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// The script that starts and stops PostgreSQL
    #[arg(long, hide = true, default_value = "scripts/postgres")]
    postgres: PathBuf,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let Options { seed, seconds, postgres } = Options::parse();
    let mut cluster = Cluster::start(postgres).await?;
    let (load, stop) = (Load::connect(cluster.url()).await?, CancellationToken::new());
    let loading = tokio::spawn(load.clone().run(seed, stop.clone()));

    let (mut faults, end) = (Faults::new(seed), Instant::now() + Duration::from_secs(seconds));
    while Instant::now() < end || !faults.are_over() {
        faults.step(&mut cluster, Instant::now() < end)?;
        tend(&mut cluster).await?;
    }
    stop.cancel();
    let acknowledged = loading.await?;
    let is_stuck = !recovers(&mut cluster, &load).await?;

    let history = History::read(&mut cluster, acknowledged, is_stuck).await?;
    println!("Seed {seed}, {seconds} s: {faults}\n{history}");
    let violations = check::violations(&history);
    violations.iter().take(50).for_each(|violation| println!("VIOLATION: {violation}"));
    ensure!(
        violations.is_empty(),
        "{} violations; the journal, the log and the database are in {}",
        violations.len(),
        cluster.keep().display()
    );
    println!("Every guarantee held.");
    Ok(())
}

/// Waits for an empty queue and a new success of the schedule.
async fn recovers(cluster: &mut Cluster, load: &Load) -> anyhow::Result<bool> {
    let healed = Instant::now();
    let mut progress = Progress::new(healed);
    loop {
        let unfinished = load.unfinished().await;
        if unfinished == Some(0) && load.has_ticked(healed).await {
            return Ok(true);
        }
        if progress.is_stuck(unfinished, Instant::now()) {
            return Ok(false);
        }
        tend(cluster).await?;
    }
}

async fn tend(cluster: &mut Cluster) -> anyhow::Result<()> {
    sleep(TICK).await;
    cluster.tend()
}
