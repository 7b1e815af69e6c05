//! Long-lived actors and writers that die.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tracing::Level;
use trax_engine::__internal::store::{ClaimRequest, Period};
use trax_engine::{Database, TrainState};
use trax_testing::{LogCapture, TestDatabase, eventually, on_every_store};

use super::support::{Gated, Payment, Visitors, start, until_count};
use super::tree::{Crash, Tree};
use crate::{Interest, Notice, Trax};

on_every_store!(no_job_is_lost_or_repeated_while_every_part_is_killed);

const PATIENCE: Duration = Duration::from_secs(90);

/// In the order of their starts.
const PARTS: [&str; 24] = [
    "wake-up sender",
    "wake-up listener",
    "log writer",
    "tally writer",
    "broadcast sender",
    "broadcast receiver",
    "event bus",
    "outcome writer",
    "step writer",
    "fan-out writer",
    "cancellation registry",
    "heartbeat",
    "job writer",
    "result notifier",
    "result reader",
    "thread waker",
    "checkpoint writer",
    "train bus",
    "job dispatcher",
    "job checker",
    "manifest manager",
    "check-up",
    "worker pool",
    "workflow keeper",
];

#[tokio::test]
async fn every_actor_works_on_after_a_panic_and_running_jobs_are_kept() {
    let (trax, stage) = start(Database::in_memory(), |builder| {
        builder.workers(|workers| workers.visibility_timeout(Duration::from_secs(2)))
    })
    .await;
    let running = trax.queue_many([Gated, Gated]).await.unwrap();
    until_count(&trax, TrainState::InProgress, 2).await;

    for actor in Tree::of(&trax).actors().await {
        assert!(actor.send(Crash).await.is_err());
    }

    let mut events = trax.events();
    trax.cancel(running[0].id).await.unwrap();
    while events.recv().await.unwrap().unwrap().state != TrainState::Cancelled {}
    trax.queue(Gated).await.unwrap();
    stage.until_gated(3).await;
    trax.queue(Gated).delay(Duration::from_millis(1)).await.unwrap();
    claim_behind_the_pools_back(&trax).await;
    stage.gate.add_permits(1);
    until_count(&trax, TrainState::Completed, 3).await;
}

/// Only the manager can bring this job back.
async fn claim_behind_the_pools_back(trax: &Trax) {
    let lease = Arc::clone(&trax.parts().lease);
    let stray = trax.call(async move |store| {
        let trains = ["gated".to_owned()];
        while lease
            .claim(|holder| store.claim(holder, ClaimRequest::new(&trains, 1)))
            .await?
            .0
            .is_empty()
        {
            tokio::task::yield_now().await;
        }
        lease.doubt();
        Ok(())
    });
    stray.await.unwrap();
}

async fn no_job_is_lost_or_repeated_while_every_part_is_killed(database: TestDatabase) {
    let logs = LogCapture::start_for("trax", Level::INFO);
    let (trax, stage) =
        start(database.url(), |builder| builder.effects(|effects| effects.store_logs(Level::INFO)))
            .await;
    let (payments, is_over) = (Cell::new(0), Cell::new(false));
    let pay_until_over = async |way| {
        while !is_over.get() {
            pay(&trax, payments.replace(payments.get() + 1), way).await;
        }
    };
    let kill_all = async {
        let (tree, mut deaths) = (Tree::of(&trax), 0);
        for _ in 0..3 {
            for part in PARTS {
                tree.kill(part).await;
                until_more(&payments).await;
            }
            deaths += PARTS.len();
        }
        for actor in tree.actors().await {
            assert!(actor.send(Crash).await.is_err());
            until_more(&payments).await;
            deaths += 1;
        }
        is_over.set(true);
        deaths
    };
    let ways = [Way::Queued, Way::Delayed, Way::Awaited, Way::Direct];
    let (_, deaths) = tokio::join!(join_all(ways.map(pay_until_over)), kill_all);

    until_count(&trax, TrainState::Completed, payments.get() as usize).await;
    let mut paid = stage.payments.lock().clone();
    paid.sort_unstable();
    assert_eq!(paid, Vec::from_iter(0..payments.get()));
    trax.flush().await.unwrap();
    let tallies = trax.call(async |store| Ok(store.throughput(Period::ALL[0]).await?)).await;
    assert_eq!(tallies.unwrap().by_train[0].1.total(), u64::from(payments.get()));
    let running = Tree::of(&trax).running().await;
    assert_eq!(running.iter().map(|(name, _)| name).collect::<Vec<_>>(), PARTS);
    assert_eq!(logs.lines_with("and is restarting").len(), deaths);
    trax.shutdown().await.unwrap();
}

#[derive(Clone, Copy)]
enum Way {
    Queued,
    Delayed,
    Awaited,
    Direct,
}

async fn pay(trax: &Trax, number: u32, way: Way) {
    let (queue, receipt) = (trax.queue(Payment(number)), number.to_string());
    match way {
        Way::Queued => drop(queue.await.unwrap()),
        Way::Delayed => drop(queue.delay(Duration::from_millis(1)).await.unwrap()),
        Way::Awaited => {
            assert_eq!(queue.awaitable().await.unwrap().output(PATIENCE).await.unwrap(), receipt);
        }
        Way::Direct => assert_eq!(trax.run(Payment(number)).await.unwrap(), receipt),
    }
}

async fn until_more(payments: &Cell<u32>) {
    let before = payments.get();
    eventually("more payments", async || (payments.get() > before + 4).then_some(())).await;
}

#[tokio::test]
async fn a_pool_that_restarts_keeps_to_its_worker_count() {
    let (trax, stage) = start(Database::in_memory(), |builder| builder).await;
    trax.queue_many((0..6).map(|_| Gated)).await.unwrap();
    stage.until_gated(2).await;

    Tree::of(&trax).kill("worker pool").await;
    trax.run(Payment(0)).await.unwrap();
    stage.gate.add_permits(1);
    until_count(&trax, TrainState::Completed, 7).await;
    assert_eq!(stage.gated(), Visitors { now: 0, most: 2, ever: 6 });
}

#[tokio::test]
async fn a_subscriber_outlives_the_event_bus() {
    let (trax, _) = start(Database::in_memory(), |builder| builder).await;
    let subscription = trax.__subscribe(Interest::Topic("news".to_owned()));

    Tree::of(&trax).kill("event bus").await;
    trax.publish("news", &7).unwrap();
    assert!(matches!(subscription.next().await, Some(Notice::Topic { json, .. }) if &*json == "7"));
}

#[tokio::test]
async fn a_part_that_keeps_dying_is_reported_by_name() {
    let logs = LogCapture::start_for("trax", Level::WARN);
    let (trax, _) = start(Database::in_memory(), |builder| builder).await;
    let tree = Tree::of(&trax);

    for part in ["outcome writer", "worker pool"] {
        for _ in 0..5 {
            assert!(tree.troubles().await.iter().all(|trouble| trouble.subject != part));
            tree.kill(part).await;
        }
    }
    let troubles =
        tree.troubles().await.into_iter().map(|trouble| (trouble.subject, trouble.detail));
    let dying =
        |part: &str| (part.to_owned(), "it has died 5 times in a row: it stopped".to_owned());
    assert_eq!(troubles.collect::<Vec<_>>(), [dying("outcome writer"), dying("worker pool")]);
    assert_eq!(logs.lines_with("keeps dying").len(), 2);
    let job = trax.queue(Payment(1)).awaitable().await.unwrap();
    assert_eq!(job.output(PATIENCE).await.unwrap(), "1");
}

#[tokio::test]
async fn a_burst_on_one_topic_costs_the_subscribers_of_another_nothing() {
    let (trax, _) = start(Database::in_memory(), |builder| builder).await;
    let subscription = trax.__subscribe(Interest::Topic("quiet".to_owned()));

    // On the actors' thread, so that the bus has no turn meanwhile.
    let events = Arc::clone(&trax.parts().events);
    let burst = trax.call(async move |_| {
        (0..70).for_each(|_| events.publish_on_topic("loud", "1".repeat(1 << 20)));
        events.publish_on_topic("quiet", "7".to_owned());
        Ok(())
    });
    burst.await.unwrap();
    let notice = subscription.next().await;
    assert!(matches!(&notice, Some(Notice::Topic { json, .. }) if &**json == "7"), "{notice:?}");
}
