//! Keys that take turns.

use std::collections::HashSet;

use TrainState::Completed;

use crate::support::*;

on_every_store!(
    a_backlog_does_not_delay_another_key,
    every_key_has_a_turn_before_any_has_two,
    higher_priorities_go_first,
    turns_are_kept_under_a_rate,
);
on_every_store!(shared: turns_and_limits_hold_across_processes, turns_begin_with_a_deploy);

limited!(Fair as "fair": keys_take_turns());
limited!(Unfair as "fair":);
limited!(Pooled as "pooled": keys_take_turns().pool("small"));
limited!(Rated as "rated": keys_take_turns().rate_limit(1, minutes(1)));
limited!(Capped as "capped": keys_take_turns().max_concurrent(3).max_concurrent_per_key(2));

fn held(key: &str, count: u32) -> impl Iterator<Item = Task> {
    (0..count).map(move |number| Task::held(format!("{key}.{number}"), Hold::Politely))
}

fn keys(starts: &[String]) -> Vec<&str> {
    starts.iter().map(|start| start.split('.').next().unwrap()).collect()
}

/// How many jobs started before this one.
async fn ahead_of(stage: &Stage, key: &str) -> usize {
    stage.started(key).await;
    stage.starts().iter().position(|start| start == key).unwrap()
}

async fn a_backlog_does_not_delay_another_key(database: TestDatabase) {
    let (trax, stage) = start_with(&database, |builder| builder.train::<Fair>()).await;
    trax.queue_many(held("big", 5000).map(Fair)).await.unwrap();
    until("a lone key to get every worker", || stage.running() == 4).await;
    trax.queue(Fair(Task::held("small", Hold::Politely))).await.unwrap();
    stage.release();
    // Those that were running, two hands, and those that start at the same time.
    let ahead = ahead_of(&stage, "small").await;
    assert!(ahead < 4 + 2 * 4 + 4, "{ahead}");
}

async fn every_key_has_a_turn_before_any_has_two(database: TestDatabase) {
    let small = |builder: TraxBuilder| {
        builder.train::<Pooled>().workers(|workers| workers.pool("small", 1))
    };
    let (trax, stage) = start_with(&database, small).await;
    let jobs = (0..50)
        .flat_map(|key| (0..2).map(move |number| Pooled(Task::new(format!("{key}.{number}")))));
    trax.queue_many(jobs).await.unwrap();
    until_count(&trax, Completed, 100).await;
    let starts = stage.starts();
    assert!(starts[..50].iter().all(|start| start.ends_with(".0")), "{starts:?}");
    assert_eq!(HashSet::<_>::from_iter(keys(&starts[..50])).len(), 50);
}

async fn higher_priorities_go_first(database: TestDatabase) {
    let one =
        |builder: TraxBuilder| builder.train::<Fair>().workers(|workers| workers.worker_count(1));
    let (trax, stage) = start_with(&database, one).await;
    trax.queue_many(held("a", 5).chain(held("b", 5)).map(Fair)).await.unwrap();
    let has_ready = async |count| (trax.queues().await.unwrap()[0].ready == count).then_some(());
    until("a start", || stage.running() == 1).await;
    eventually("the next hand", async || has_ready(1).await).await;
    trax.queue(Fair(Task::new("z"))).priority(1).await.unwrap();
    eventually("it to be dealt too", async || has_ready(2).await).await;
    stage.release();
    assert_eq!(ahead_of(&stage, "z").await, 1);
}

async fn turns_are_kept_under_a_rate(database: TestDatabase) {
    let (app, stage) = fixture(database, |builder| builder.train::<Rated>()).await;
    stage.release();
    app.queue_many(held("a", 5).chain(held("b", 2)).chain(held("c", 1)).map(Rated)).await.unwrap();
    app.advance(minutes(10)).await.unwrap();
    assert_eq!(keys(&stage.starts()).concat(), "abcabaaa");
}

async fn turns_and_limits_hold_across_processes(database: TestDatabase) {
    let stage = Arc::default();
    let start = async || builder(database.url(), &stage).train::<Capped>().start().await.unwrap();
    let (trax, _other) = (start().await, start().await);
    trax.queue_many(held("a", 150).map(Capped)).await.unwrap();
    until("the key's limit", || stage.running() == 2).await;
    trax.queue_many(held("b", 150).map(Capped)).await.unwrap();
    until("the train's limit", || stage.running() == 3).await;
    stage.release();
    until_count(&trax, Completed, 300).await;
    let of_b = keys(&stage.starts()[..150]).into_iter().filter(|key| *key == "b").count();
    assert!(stage.peak() == 3 && of_b >= 50, "{of_b}");
}

async fn turns_begin_with_a_deploy(database: TestDatabase) {
    let (old, _) =
        start_with(&database, |builder| builder.train::<Unfair>().without_workers()).await;
    old.queue_many(held("big", 3000).map(Unfair)).await.unwrap();
    old.queue(Unfair(Task::new("small"))).await.unwrap();
    let (_new, stage) = start_with(&database, |builder| builder.train::<Fair>()).await;
    stage.started("small").await;
    assert!(stage.starts().len() <= 5);
}

#[tokio::test]
async fn a_job_that_a_caller_has_locked_holds_up_no_turn() {
    let database = TestDatabase::postgres().await.unwrap();
    let (hub, _) = start_with(&database, |builder| builder.train::<Fair>().without_workers()).await;
    hub.queue(Fair(Task::new("locked"))).unique("key").await.unwrap();
    eventually("its hand", async || (hub.queues().await.unwrap()[0].ready == 1).then_some(()))
        .await;
    let mut tx = Caller::of(&database).await.begin().await;
    hub.queue(Fair(Task::new("locked"))).unique("key").debounce(NEVER).tx(&mut tx).await.unwrap();

    let (trax, _) = start_with(&database, |builder| builder.train::<Fair>()).await;
    trax.queue_many((0..30).map(|key| Fair(Task::new(key)))).await.unwrap();
    until_count(&trax, Completed, 30).await;
    tx.end(false).await;
}
