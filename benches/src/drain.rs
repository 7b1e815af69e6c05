//! Drains under different settings and backlogs, each against a reference in the same rounds.

use std::time::Duration;

use trax_benches::contender::Contender;
use trax_benches::measure::{Drained, Observer, drain, fill};
use trax_benches::noop::noop;
use trax_benches::ours::{Ours, TRAX, with_workers};
use trax_benches::plain_sql::PlainSql;
use trax_benches::stats::Samples;
use trax_testing::TestDatabase;

use crate::steady::FORGETFUL;

const MILLION: u64 = 1_000_000;

const BARE: Ours = Ours { name: "Trax with no settings", configure: |builder| builder };
const WIDE: Ours =
    Ours { name: "Trax, 500 workers", configure: |builder| with_workers(builder, 500) };
const LIMITED: Ours = Ours {
    name: "Trax, 500 workers, limit 500",
    configure: |builder| with_workers(builder, 500).max_active_jobs(500),
};

pub(crate) const CONTENDERS: [&dyn Contender; 6] =
    [&TRAX, &PlainSql, &BARE, &WIDE, &LIMITED, &FORGETFUL];

const HISTORY: &str = "
    INSERT INTO trax.metadata (id, external_id, created_at, run_at, started_at, finished_at, attempt, losses, priority,
        is_direct, cancel_requested, state, train, input, output)
    SELECT nextval('trax.work_queue_id_seq'), (lpad(to_hex(n), 32, '0'))::uuid, now(), now(), now(), now(), 1, 0, 0,
        false, false, 'completed', 'earlier', repeat('x', 50), 'null'
    FROM generate_series(1, 1000000) AS n";

const SLEEPS: &str = "
    INSERT INTO trax.workflow (job, train, shape, awaits, name, since, wake_at)
    SELECT external_id, train, 1, 'time', 'sleep', now(), run_at FROM trax.work_queue;
    INSERT INTO trax.step (job, kind, name, position, stored_at, due_at, value)
    SELECT job, 'wait', name, 0, since, wake_at, 'sleep' FROM trax.workflow";

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, default_value_t = 50_000)]
    jobs: u64,
    #[arg(long, default_value_t = 5)]
    rounds: u32,
}

#[derive(Clone, Copy)]
enum Case {
    Of(&'static dyn Contender),
    Sqlite,
    Processes(usize),
    TenfoldBacklog,
    MillionFinished,
    MillionWaiting,
    Beside(&'static dyn Contender, Ballast),
}

/// A million jobs that the drain's workers do not run.
#[derive(Clone, Copy, Debug)]
enum Ballast {
    Delayed,
    Parked,
    Exempt,
    Remote,
    Unknown,
    Asleep,
}

impl Ballast {
    /// They are written as Trax would have left them, which would take minutes.
    async fn load(self, url: &str) -> anyhow::Result<()> {
        let (state, limits) = match self {
            Self::Delayed => ("waiting", None),
            Self::Parked => ("parked", Some(r#"true, false, '{"per_key":{"concurrency":1}}'"#)),
            Self::Remote => ("ready", Some(r#"false, true, '{"is_remote":true}'"#)),
            Self::Exempt | Self::Unknown => ("ready", None),
            Self::Asleep => ("asleep", None),
        };
        let (is_exempt, is_parked) = (
            !matches!(self, Self::Delayed | Self::Unknown | Self::Asleep),
            matches!(self, Self::Parked),
        );
        let mut database = Observer::on(url).await?;
        if let Some(limits) = limits {
            database
                .ask(&format!("INSERT INTO trax.train_gate VALUES ('ballast', false, {limits})"))
                .await?;
        }
        // The parked jobs' key is full with the first of them.
        let jobs = format!(
            "INSERT INTO trax.work_queue (external_id, created_at, run_at, max_attempts, priority, train, input, is_exempt,
                state, is_limited, limit_key)
            SELECT lpad(to_hex(n), 32, '0')::uuid, now(), now() + interval '1 day', 3, 0, 'ballast', '{{}}', {is_exempt},
                CASE WHEN {is_parked} AND n = 1 THEN 'ready' ELSE '{state}' END, {is_parked} AND n = 1,
                CASE WHEN {is_parked} THEN 'full' END
            FROM generate_series(1, {MILLION}) AS n"
        );
        database.ask(&jobs).await?;
        if let Self::Asleep = self {
            database.ask(SLEEPS).await?;
        }
        // Otherwise autovacuum would visit the new rows in the middle of some drains.
        database.ask("VACUUM").await.map(drop)
    }
}

pub(crate) async fn against_sql(options: &Options) -> anyhow::Result<()> {
    compare(&[Case::Of(&PlainSql), Case::Of(&TRAX)], options).await
}

pub(crate) async fn at_scale(options: &Options) -> anyhow::Result<()> {
    compare(
        &[Case::Of(&TRAX), Case::TenfoldBacklog, Case::MillionFinished, Case::MillionWaiting],
        options,
    )
    .await
}

pub(crate) async fn beside_ballast(options: &Options) -> anyhow::Result<()> {
    use Ballast::{Asleep, Delayed, Exempt, Parked, Remote, Unknown};

    let plain =
        [Delayed, Parked, Remote, Unknown, Asleep].map(|ballast| Case::Beside(&TRAX, ballast));
    compare(&[&[Case::Of(&TRAX)], &plain[..]].concat(), options).await?;
    let limited = [Parked, Exempt].map(|ballast| Case::Beside(&LIMITED, ballast));
    compare(&[&[Case::Of(&LIMITED)], &limited[..]].concat(), options).await
}

pub(crate) async fn under_a_limit(options: &Options) -> anyhow::Result<()> {
    compare(&[Case::Of(&WIDE), Case::Of(&LIMITED)], options).await
}

pub(crate) async fn in_other_set_ups(options: &Options) -> anyhow::Result<()> {
    let [two, three, four] = [2, 3, 4].map(Case::Processes);
    compare(&[Case::Of(&TRAX), Case::Of(&BARE), Case::Sqlite, two, three, four], options).await
}

/// The first case is the reference.
async fn compare(cases: &[Case], options: &Options) -> anyhow::Result<()> {
    let mut figures = vec![<[Samples; 3]>::default(); cases.len()];
    for _ in 0..options.rounds {
        let mut reference = None;
        for (case, [rates, ratios, memory]) in cases.iter().zip(&mut figures) {
            let drained = case.run(options.jobs).await?;
            rates.push(drained.rate);
            ratios.push(drained.rate / *reference.get_or_insert(drained.rate));
            memory.push(drained.memory);
        }
    }
    println!(
        "{} jobs, {} rounds: median (range) of jobs/s, of the ratio to the first, and of MB",
        options.jobs, options.rounds
    );
    for (case, [rates, ratios, memory]) in cases.iter().zip(figures) {
        println!("{:<32}{rates}   {ratios:.2}   {memory:.1}", case.name());
    }
    Ok(())
}

impl Case {
    fn name(self) -> String {
        match self {
            Self::Of(contender) => contender.name().to_owned(),
            Self::Sqlite => "On a SQLite file".to_owned(),
            Self::Processes(count) => format!("{count} worker processes"),
            Self::TenfoldBacklog => "Ten times the backlog".to_owned(),
            Self::MillionFinished => "A million rows of history".to_owned(),
            Self::MillionWaiting => "A million jobs of the future".to_owned(),
            Self::Beside(_, ballast) => format!("Beside a million: {ballast:?}"),
        }
    }

    async fn run(self, jobs: u64) -> anyhow::Result<Drained> {
        let contender = if let Self::Of(contender) | Self::Beside(contender, _) = self {
            contender
        } else {
            &TRAX
        };
        let processes = if let Self::Processes(count) = self { count } else { 1 };
        let jobs = if let Self::TenfoldBacklog = self { 10 * jobs } else { jobs };
        let database = if let Self::Sqlite = self {
            TestDatabase::sqlite().await?
        } else {
            TestDatabase::postgres().await?
        };
        let producer = contender.producer(database.url()).await?;
        match self {
            Self::MillionFinished => drop(Observer::on(database.url()).await?.ask(HISTORY).await?),
            Self::MillionWaiting => queue_for_tomorrow(database.url()).await?,
            Self::Beside(_, ballast) => ballast.load(database.url()).await?,
            _ => {}
        }
        fill(&*producer, 0..jobs).await?;
        producer.close().await?;
        drain(contender, database.url(), jobs, processes).await
    }
}

async fn queue_for_tomorrow(url: &str) -> anyhow::Result<()> {
    let trax = TRAX.builder(url).without_workers().start().await?;
    for _ in 0..100 {
        trax.queue_many((0..MILLION / 100).map(noop))
            .delay(Duration::from_secs(24 * 60 * 60))
            .await?;
    }
    Ok(trax.shutdown().await?)
}
