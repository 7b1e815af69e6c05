//! Jobs that may run do run, wherever two features meet.

use TrainState::{Completed, InProgress};
use futures_util::future::join_all;
use tracing::Level;

use crate::support::*;

on_every_store!(
    jobs_that_snooze_until_their_children_end_let_them_run,
    a_snoozed_job_keeps_its_execution_id,
    a_job_that_waits_for_its_child_lends_its_worker,
    a_keys_job_in_a_full_group_does_not_hold_back_the_next,
);
on_every_store!(shared:
    jobs_that_no_worker_knows_hold_no_place_in_a_shared_limit,
    a_pause_gives_back_the_starts_of_jobs_that_never_started,
    the_patrol_frees_jobs_whose_wake_ups_are_lost,
    the_parked_jobs_of_a_limit_that_is_lifted_all_run,
);

limited!(Single as "single": max_concurrent_per_key(1));
limited!(Unlimited as "single":);
limited!(Hourly as "hourly": rate_limit(5, minutes(60)));
limited!(Alone as "alone": max_concurrent(1));
limited!(Foreign as "foreign":);

#[tokio::test]
async fn a_keys_jobs_all_run_after_a_debounce_of_its_first_is_rolled_back() {
    let (database, logs) =
        (TestDatabase::postgres().await.unwrap(), LogCapture::start_for("trax", Level::WARN));
    let (trax, stage) = start_with(&database, |builder| builder.train::<Single>()).await;
    trax.pause("single").await.unwrap();
    let (caller, mut open) = (Caller::of(&database).await, Vec::new());
    for key in 0..20 {
        let first = || trax.queue(Single(Task::new(format!("{key}.1")))).unique(key.to_string());
        first().await.unwrap();
        trax.queue(Single(Task::new(format!("{key}.2")))).await.unwrap();
        let mut tx = caller.begin().await;
        first().debounce(NEVER).tx(&mut tx).await.unwrap();
        open.push(tx);
    }

    trax.resume("single").await.unwrap();
    // Locked jobs hold up nothing, not even their own keys.
    until_count(&trax, Completed, 20).await;
    for tx in open {
        tx.end(false).await;
    }
    until_count(&trax, Completed, 40).await;
    assert_eq!((stage.starts().len(), logs.lines_with(PATROL_HELPED).len()), (40, 0));
}

/// Queues a child, and then snoozes until that has started.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Poller(u32);

async fn spawn_child(Poller(number): Poller, context: Context) -> Result<(), Error> {
    context.queue(Task::new(number)).await.map(drop)
}

async fn poll_child(Poller(number): Poller, stage: Service<Stage>) -> Result<(), Snooze> {
    tokio::time::sleep(Duration::from_millis(10)).await;
    if stage.starts().contains(&number.to_string()) { Ok(()) } else { Err(snooze(Duration::ZERO)) }
}

train!(Poller -> () = [checkpoint(spawn_child), poll_child]);

async fn jobs_that_snooze_until_their_children_end_let_them_run(database: TestDatabase) {
    let (trax, _) =
        start_with(&database, |builder| builder.train::<Poller>().max_active_jobs(4)).await;
    trax.queue_many((0..40).map(Poller)).await.unwrap();
    until_count(&trax, Completed, 80).await;

    trax.scheduler().update_settings(|settings| settings.max_active_jobs = None).await.unwrap();
    trax.queue_many((40..100).map(Poller)).await.unwrap();
    until_count(&trax, Completed, 200).await;
}

async fn a_snoozed_job_keeps_its_execution_id(database: TestDatabase) {
    let (trax, _) = start_with(&database, |builder| builder.train::<Single>()).await;
    let queue = || trax.queue(Single(Task::new("k.snoozing"))).unique("k");
    let job = queue().await.unwrap();
    let read = async || trax.execution(job.execution_id).await.unwrap().unwrap();
    eventually("the snooze", async || (read().await.waiting_for == Some(Wait::Time)).then_some(()))
        .await;

    assert_eq!(queue().await.unwrap().execution_id, job.execution_id);
    assert_eq!(attempts(&trax, job.id).await, [read().await]);
    trax.cancel(job.id).await.unwrap();
    assert_eq!(
        (read().await.state, attempts(&trax, job.id).await.len()),
        (TrainState::Cancelled, 1)
    );
}

/// Queues two children and waits for both, with this many bytes of input besides.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Parent(u32, String);

async fn await_children(
    Parent(number, _): Parent,
    context: Context,
    stage: Service<Stage>,
) -> Result<(), Error> {
    let children = context.queue_many([Task::new(number), Task::new(number)]).awaitable().await?;
    for output in join_all(children.iter().map(|child| child.output(NEVER))).await {
        output?;
    }
    stage.perform(&Task::new("parent"), &context).await
}

train!(Parent -> () = [await_children]);

async fn a_job_that_waits_for_its_child_lends_its_worker(database: TestDatabase) {
    let (trax, stage) = start_with(&database, |builder| builder.train::<Parent>()).await;
    trax.queue_many((0..8).map(|number| Parent(number, String::new()))).await.unwrap();
    until_count(&trax, Completed, 24).await;
    // More than may wait at once, and all ahead of their children.
    trax.queue_many((0..40).map(|number| Parent(number, "x".repeat(900_000)))).await.unwrap();
    until_count(&trax, Completed, 144).await;
    assert!(stage.peak() <= 4);
}

async fn jobs_that_no_worker_knows_hold_no_place_in_a_shared_limit(database: TestDatabase) {
    let in_group = |manifests: Manifests| {
        manifests
            .schedule("foreign", Foreign(Task::new("f")), Schedule::manual())
            .options(|options| options.group("shared"))
            .schedule("known", Task::new("known"), Schedule::manual())
            .options(|options| options.group("shared"))
            .group("shared", |group| group.max_active_jobs(1))
    };
    let (hub, _) = start_with(&database, |builder| {
        builder.train::<Foreign>().without_workers().max_active_jobs(5).scheduler(in_group)
    })
    .await;
    // Some are admitted while a worker knows them, and it leaves before it starts them.
    let (leaving, _) = start_with(&database, |builder| {
        let one_worker =
            |workers: WorkerOptions| workers.worker_count(1).shutdown_timeout(Duration::ZERO);
        builder.train::<Foreign>().without_scheduler().workers(one_worker)
    })
    .await;
    hub.queue(Foreign(Task::held("held", Hold::Politely))).await.unwrap();
    until_count(&hub, InProgress, 1).await;
    hub.scheduler().trigger("foreign").await.unwrap();
    hub.queue_many((0..10).map(|key| Foreign(Task::new(key)))).await.unwrap();
    eventually("admission", async || (hub.queues().await.unwrap()[0].ready == 4).then_some(()))
        .await;
    leaving.shutdown().await.unwrap();
    hub.queue_many((0..10).map(|key| Foreign(Task::new(key)))).await.unwrap();

    let (_worker, _) = start_with(&database, TraxBuilder::without_scheduler).await;
    hub.queue_many((0..100).map(Task::new)).await.unwrap();
    hub.scheduler().trigger("known").await.unwrap();
    until_count(&hub, Completed, 101).await;

    let (_returning, stage) =
        start_with(&database, |builder| builder.train::<Foreign>().without_scheduler()).await;
    stage.release();
    until_count(&hub, Completed, 123).await;
}

async fn a_keys_job_in_a_full_group_does_not_hold_back_the_next(database: TestDatabase) {
    let declare = |manifests: Manifests| {
        manifests
            .schedule("keyed", Single(Task::new("k.grouped")), Schedule::manual())
            .options(|options| options.group("one"))
            .schedule("filler", Task::held("filler", Hold::Politely), Schedule::manual())
            .options(|options| options.group("one"))
            .group("one", |group| group.max_active_jobs(1))
    };
    let (trax, stage) =
        start_with(&database, |builder| builder.train::<Single>().scheduler(declare)).await;
    let first = trax.queue(Single(Task::held("k.first", Hold::Politely))).await.unwrap();
    stage.started("k.first").await;
    let grouped = trax.scheduler().trigger("keyed").await.unwrap();
    let free = trax.queue(Single(Task::new("k.free"))).await.unwrap();
    for job in [grouped, free] {
        let wait = async || trax.execution(job.execution_id).await.unwrap().unwrap().waiting_for;
        eventually("parking", async || (wait().await == Some(Wait::Key)).then_some(())).await;
    }
    trax.scheduler().trigger("filler").await.unwrap();
    stage.started("filler").await;

    trax.cancel(first.id).await.unwrap();
    assert_eq!(outcomes(&trax, free.id).await, [Completed]);
    stage.release();
    assert_eq!(outcomes(&trax, grouped.id).await, [Completed]);
}

async fn a_pause_gives_back_the_starts_of_jobs_that_never_started(database: TestDatabase) {
    let (hub, _) =
        start_with(&database, |builder| builder.train::<Hourly>().without_workers()).await;
    hub.queue_many((0..7).map(|key| Hourly(Task::new(key)))).await.unwrap();
    let until_ready = async |count| {
        let ready =
            async || hub.queues().await.unwrap().iter().map(|queue| queue.ready).sum::<u64>();
        eventually("admission", async || (ready().await == count).then_some(())).await;
    };
    until_ready(5).await;
    hub.pause("hourly").await.unwrap();
    until_ready(0).await;
    hub.resume("hourly").await.unwrap();

    let (worker, stage) = start_with(&database, |builder| builder.train::<Hourly>()).await;
    until_count(&hub, Completed, 5).await;
    settle(&worker).await;
    assert_eq!(stage.starts().len(), 5);
}

async fn the_patrol_frees_jobs_whose_wake_ups_are_lost(database: TestDatabase) {
    let logs = LogCapture::start_for("trax", Level::WARN);
    let (client, _) = start_with(&database, |builder| {
        builder.train::<Single>().without_workers().without_scheduler()
    })
    .await;
    client
        .queue_many((0..6).map(|job| Single(Task::new(format!("{}.{job}", job / 2)))))
        .await
        .unwrap();
    client.queue_batch([Task::new("deleted")]).follow_up(Task::new("follow-up")).await.unwrap();
    client.shutdown().await.unwrap();
    // As the first release could leave them, and as an operator's hand could.
    query(&database, "UPDATE trax.work_queue SET state = 'parked' WHERE train = 'single'").await;
    query(
        &database,
        "DELETE FROM trax.work_queue WHERE batch_id IS NOT NULL; DELETE FROM trax.train_review",
    )
    .await;

    let (trax, _) = start_with(&database, |builder| builder.train::<Single>()).await;
    until_count(&trax, Completed, 7).await;
    let [line] = &logs.lines_with(PATROL_HELPED)[..] else { panic!("{logs:?}") };
    assert!(line.contains("keys=3") && line.contains("batches=1"), "{line}");
}

async fn the_parked_jobs_of_a_limit_that_is_lifted_all_run(database: TestDatabase) {
    let logs = LogCapture::start_for("trax", Level::WARN);
    let (old, _) =
        start_with(&database, |builder| builder.train::<Single>().without_workers()).await;
    let keys = (0..1400).map(|job| job / 2).chain([0; 2500]);
    old.queue_many(keys.map(|key| Single(Task::new(key)))).await.unwrap();
    let parked = "SELECT count(*) FROM trax.work_queue WHERE state = 'parked'";
    eventually("parking", async || (query(&database, parked).await == [3200]).then_some(())).await;
    old.shutdown().await.unwrap();

    let (new, _) = start_with(&database, |builder| builder.train::<Unlimited>()).await;
    until_count(&new, Completed, 3900).await;
    assert_eq!(logs.lines_with(PATROL_HELPED), [""; 0]);
}

#[tokio::test]
async fn a_cut_off_node_is_recovered_though_the_database_keeps_pausing() {
    let database = TestDatabase::postgres().await.unwrap();
    let (leaders, victims) =
        (Proxy::start(database.url()).await, Proxy::start(database.url()).await);
    let lasting = |builder: TraxBuilder| {
        builder.workers(|workers| workers.visibility_timeout(Duration::from_secs(5)))
    };
    let (stage, held) = (Arc::default(), Arc::default());
    let leader =
        lasting(builder(leaders.url.as_str(), &stage)).without_workers().start().await.unwrap();
    let _victim = lasting(builder(victims.url.as_str(), &held)).start().await.unwrap();
    let job = leader.queue(Task::held("job", Hold::Politely)).await.unwrap();
    held.started("job").await;

    victims.set_down(true);
    let keep_pausing = async {
        loop {
            for (is_down, millis) in [(true, 1200), (false, 3600)] {
                leaders.set_down(is_down);
                tokio::time::sleep(Duration::from_millis(millis)).await;
            }
        }
    };
    let lost = format!(
        "SELECT count(*) FROM trax.work_queue WHERE id = {} AND losses = 1",
        job.execution_id
    );
    tokio::select! {
        () = keep_pausing => {}
        () = eventually("recovery", async || (query(&database, &lost).await == [1]).then_some(())) => {}
    }
}

/// Waits for a child under a limit that no parent shares.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Heavy(u32, String);

async fn await_limited(Heavy(number, _): Heavy, context: Context) -> Result<(), Error> {
    context.queue(Alone(Task::new(number))).awaitable().await?.output(NEVER).await.map(drop)
}

train!(Heavy -> () = [await_limited]);

#[tokio::test]
async fn waiting_parents_let_the_job_ahead_of_their_children_run() {
    let database = TestDatabase::postgres().await.unwrap();
    let trains = |builder: TraxBuilder| builder.train::<Heavy>().train::<Alone>();
    let (hub, _) = start_with(&database, |builder| trains(builder).without_workers()).await;
    hub.queue_many((0..40).map(|number| Heavy(number, "x".repeat(900_000)))).await.unwrap();
    hub.queue(Alone(Task::new("ahead"))).await.unwrap();

    let (_worker, stage) = start_with(&database, trains).await;
    stage.started("ahead").await;
    until_count(&hub, Completed, 81).await;
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Suspect;

async fn await_child(_: Suspect, context: Context) -> Result<(), Error> {
    let child = context.queue(Task::new("child")).unique("child").awaitable().await?;
    child.output(NEVER).await.map(drop)
}

train!(Suspect -> () = [await_child]);

#[tokio::test]
async fn a_suspect_that_waits_lets_its_suspect_child_run() {
    let database = TestDatabase::postgres().await.unwrap();
    let (hub, _) =
        start_with(&database, |builder| builder.train::<Suspect>().without_workers()).await;
    hub.queue(Suspect).await.unwrap();
    hub.queue(Task::new("child")).unique("child").awaitable().await.unwrap();
    // As two crashes of the process that ran both leave them.
    query(&database, "UPDATE trax.work_queue SET state = 'suspect', losses = 2").await;

    let (_worker, stage) = start_with(&database, |builder| builder.train::<Suspect>()).await;
    stage.started("child").await;
}
