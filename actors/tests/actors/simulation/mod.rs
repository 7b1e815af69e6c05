//! Several nodes take a seeded, random mix of every feature. When that stops, every job must end without the
//! patrol's help, and every limit and order must have held.
//!
//! `TRAX_SIM_SEED` gives the first seed, and `TRAX_SIM_SECONDS` goes on with further ones for that long. The seed
//! fixes the steps but not their timing, since the nodes and the database are real.

mod ledger;
mod sagas;
mod steps;
mod trains;

use std::time::Instant;

use fastrand::Rng;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tracing::Level;
use trax_engine::__internal::store::{Overlooked, Stranded, Walk, WorkflowWalk};

use self::steps::World;
use crate::support::*;

const STEPS: usize = 250;
const STEPS_AT_ONCE: usize = 8;

#[tokio::test]
async fn on_postgres() {
    simulate(async || TestDatabase::postgres().await.unwrap()).await;
}

#[tokio::test]
async fn on_sqlite() {
    simulate(async || TestDatabase::sqlite().await.unwrap()).await;
}

async fn simulate(database: impl AsyncFn() -> TestDatabase) {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let until = Instant::now() + Duration::from_secs(number("TRAX_SIM_SECONDS", 0));
    for seed in number("TRAX_SIM_SEED", 1).. {
        print!("Seed {seed}: ");
        episode(database().await, Rng::with_seed(seed)).await;
        if Instant::now() >= until {
            break;
        }
    }
}

async fn episode(database: TestDatabase, mut random: Rng) {
    let logs = LogCapture::start_for("trax", Level::WARN);
    let world = World::start(database).await;
    let play = async {
        let mut steps = FuturesUnordered::new();
        for _ in 0..STEPS {
            steps.push(world.step(random.fork()));
            if steps.len() == STEPS_AT_ONCE {
                steps.next().await;
            }
        }
        while steps.next().await.is_some() {}
        world.open_every_gate().await;
        until_empty(&world.client).await;
    };
    tokio::select! {
        () = play => {}
        overlooked = first_overlooked(&world.client) => panic!("{overlooked:?}"),
        stranded = first_stranded(&world.client) => panic!("{stranded:?}"),
    }

    let jobs = world.check().await;
    assert_eq!(logs.lines_with(PATROL_HELPED), [""; 0]);
    assert_eq!(logs.at_level(Level::ERROR).len(), 0, "{logs:?}");
    println!("{jobs} jobs");
}

/// It fails when no job has ended for as long as `eventually` waits.
async fn until_empty(trax: &Trax) {
    let unfinished = async || {
        let queues = trax.queues().await.unwrap();
        queues.iter().map(|queue| queue.waiting + queue.ready + queue.in_progress).sum::<u64>()
    };
    let mut left = unfinished().await;
    while left > 0 {
        let what = format!("fewer jobs than {:?}", trax.queues().await.unwrap());
        left = eventually(&what, async || Some(unfinished().await).filter(|now| *now < left)).await;
    }
}

/// Patrols far more often than a leader does, so that no later job of a key can hide a lost wake-up.
async fn first_stranded(trax: &Trax) -> Stranded {
    loop {
        tokio::time::sleep(Duration::from_millis(40)).await;
        let patrol =
            trax.__read(async |store| match store.next_page(&mut Walk::default()).await? {
                Some(page) => store.patrol(page).await,
                None => Ok(Stranded::default()),
            });
        let stranded = patrol.await.unwrap();
        if stranded != Stranded::default() {
            return stranded;
        }
    }
}

async fn first_overlooked(trax: &Trax) -> Overlooked {
    loop {
        tokio::time::sleep(Duration::from_millis(40)).await;
        let patrol =
            trax.__read(async |store| store.patrol_workflows(&mut WorkflowWalk::default()).await);
        let overlooked = patrol.await.unwrap();
        if overlooked.waits + overlooked.children > 0 {
            return overlooked;
        }
    }
}
