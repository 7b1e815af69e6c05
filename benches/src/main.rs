//! The benchmarks of Trax alone. `benches/compare` has those with its peers.

mod dashboard;
mod drain;
mod history;
mod manifests;
mod pages;
mod serving;
mod steady;
mod workflows;

use clap::Parser;
use tokio::task::LocalSet;

#[derive(Parser)]
enum Benchmark {
    /// Drains no-op jobs with Trax and with plain SQL
    Drain(drain::Options),
    /// Drains a tenfold backlog, and beside a million rows of history or of future jobs
    Scale(drain::Options),
    /// Drains beside a million delayed, parked, remote, unknown, sleeping or exempt jobs
    Ballast(drain::Options),
    /// Drains under a cluster-wide limit of 500
    Limit(drain::Options),
    /// Drains with no settings, on SQLite, and with up to four processes
    SetUps(drain::Options),
    /// Queues and drains without a pause
    Steady(steady::Options),
    /// Times signals, fan-outs and sleeps
    Workflows(workflows::Options),
    /// Times direct runs and the fan-out of events, and counts an idle process's statements
    Serving,
    /// Declares up to 100,000 manifests and times idle ticks
    Manifests(manifests::Options),
    /// Reads pages from a history of a million executions
    Pages(history::Options),
    /// Renders the dashboard over a history of a million executions
    Dashboard(history::Options),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    trax_benches::worker::work_if_asked(&drain::CONTENDERS).await?;
    match Benchmark::parse() {
        Benchmark::Drain(options) => drain::against_sql(&options).await,
        Benchmark::Scale(options) => drain::at_scale(&options).await,
        Benchmark::Ballast(options) => drain::beside_ballast(&options).await,
        Benchmark::Limit(options) => drain::under_a_limit(&options).await,
        Benchmark::SetUps(options) => drain::in_other_set_ups(&options).await,
        Benchmark::Steady(options) => steady::run(&options).await,
        Benchmark::Workflows(options) => workflows::run(&options).await,
        Benchmark::Serving => serving::run().await,
        Benchmark::Manifests(options) => manifests::compare(&options).await,
        Benchmark::Pages(options) => pages::compare(&options).await,
        Benchmark::Dashboard(options) => {
            LocalSet::new().run_until(dashboard::compare(&options)).await
        }
    }
}
