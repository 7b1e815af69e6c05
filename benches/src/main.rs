//! Benchmarks. Each prints ratios from interleaved rounds of one run, since rates alone say more
//! about the machine than about Trax.

mod drain;
mod manifests;
mod noop;
mod pages;
mod plain_sql;
mod stats;

use clap::Parser;

#[derive(Parser)]
enum Benchmark {
    /// Drains no-op jobs with Trax and with plain SQL
    Drain(drain::Options),
    /// Declares up to 100,000 manifests and times idle ticks
    Manifests(manifests::Options),
    /// Reads pages from a history of a million executions
    Pages(pages::Options),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    match Benchmark::parse() {
        Benchmark::Drain(options) => drain::compare(&options).await,
        Benchmark::Manifests(options) => manifests::compare(&options).await,
        Benchmark::Pages(options) => pages::compare(&options).await,
    }
}
