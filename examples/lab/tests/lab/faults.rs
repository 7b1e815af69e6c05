use trax::TrainState::{Completed, Failed};
use trax::{DeadLetterFilter, ExecutionFilter, FailureKind};
use trax_lab::Probe;
use trax_testing::{TestDatabase, eventually, on_every_store};

use crate::fleet::{Fleet, count, sleeper, until_drained};

on_every_store!(shared:
    a_killed_workers_job_reruns_and_its_neighbours_is_untouched,
    a_job_that_aborts_its_process_is_the_only_dead_letter,
    sigterm_finishes_short_jobs_and_frees_the_rest,
    ten_processes_start_on_an_empty_database,
    three_schedulers_fire_each_slot_once_though_the_leader_is_killed,
);

#[tokio::test]
async fn fifty_thousand_jobs_all_complete_though_a_worker_is_killed() {
    let fleet = Fleet::new(TestDatabase::postgres().await.unwrap());
    fleet.fill("--fill 50000 --sleep-ms 1").await;
    let client = fleet.client().await;
    let [victim, _survivor] =
        [(); 2].map(|()| fleet.start("--role worker --workers 24 --visibility-timeout 3"));
    eventually("some progress", async || (count(&client, Completed).await > 5000).then_some(()))
        .await;
    victim.signal("KILL");
    assert!(count(&client, Completed).await < 50_000, "the kill came too late to test anything");

    until_drained(&client).await;
    assert_eq!(count(&client, Completed).await, 50_000);
    assert_eq!(client.count_executions(ExecutionFilter::new()).await.unwrap(), 50_000);
    let ends = fleet.journal("end");
    assert!((0..50_000).all(|key| ends.contains_key(&key.to_string())));
    let mut repeated = fleet.journal("start").into_values().filter(|pids| pids.len() > 1);
    assert!(repeated.all(|pids| pids.len() == 2 && pids[0] == victim.id()));
}

async fn a_killed_workers_job_reruns_and_its_neighbours_is_untouched(database: TestDatabase) {
    let (fleet, flags) = (Fleet::new(database), "--role worker --workers 1 --visibility-timeout 2");
    let (a, client) = (fleet.start(flags), fleet.client().await);
    let job = client.queue(sleeper("a", 600_000)).await.unwrap();
    fleet.until_started("a", 1).await;
    let b = fleet.start(flags);
    client.queue(sleeper("b", 600_000)).await.unwrap();
    fleet.until_started("b", 1).await;

    a.signal("KILL");
    let restarted = fleet.start(flags);
    assert_eq!(fleet.until_started("a", 2).await, [a.id(), restarted.id()]);
    assert_eq!(fleet.journal("start")["b"], [b.id()]);
    let record = client.execution(job.execution_id).await.unwrap().unwrap();
    assert_eq!((record.attempt, record.workers_lost), (1, 1));
}

#[tokio::test]
async fn a_frozen_worker_loses_its_job_and_works_on_when_it_resumes() {
    let fleet = Fleet::new(TestDatabase::postgres().await.unwrap());
    let flags = "--role worker --workers 1 --visibility-timeout 2";
    let (frozen, client) = (fleet.start(flags), fleet.client().await);
    let job = client.queue(sleeper("long", 600_000)).await.unwrap();
    fleet.until_started("long", 1).await;
    frozen.signal("STOP");
    let other = fleet.start(flags);
    assert_eq!(fleet.until_started("long", 2).await, [frozen.id(), other.id()]);

    // Its one worker is free again only if the stale run was cancelled.
    frozen.signal("CONT");
    client.queue(sleeper("next", 0)).await.unwrap();
    assert_eq!(fleet.until_started("next", 1).await, [frozen.id()]);
    let [record] = &client.executions(ExecutionFilter::new().job(job.id)).await.unwrap()[..] else {
        panic!("one attempt")
    };
    assert!(
        record.finished_at.is_none()
            && record.host.as_ref().unwrap().instance_id.ends_with(&other.id().to_string())
    );
}

async fn a_job_that_aborts_its_process_is_the_only_dead_letter(database: TestDatabase) {
    let fleet = Fleet::new(database);
    let client = fleet.client().await;
    let probe = |n| Probe { abort: Some(n == 500), ..sleeper(&format!("{n}"), 1) };
    let poison = client.queue_many((0..=1000).map(probe)).await.unwrap()[500];

    let mut worker = None;
    let supervise = async || {
        if worker.as_mut().is_none_or(|worker: &mut crate::fleet::Process| worker.has_exited()) {
            worker = Some(fleet.spawn("--role worker --workers 8 --visibility-timeout 1"));
        }
        client.queues().await.unwrap().is_empty().then_some(())
    };
    eventually("an empty queue", supervise).await;

    assert_eq!(fleet.journal("start")["500"].len(), 3 + 2);
    let [letter] = &client.dead_letters().list(DeadLetterFilter::new()).await.unwrap()[..] else {
        panic!("one letter")
    };
    assert!(letter.job_id == poison.id && letter.reason.starts_with("worker lost"));
    let last = client.execution(letter.execution_id).await.unwrap().unwrap();
    assert_eq!((last.failure.unwrap().kind, last.workers_lost), (FailureKind::WorkerLost, 5));
    assert_eq!((count(&client, Completed).await, count(&client, Failed).await), (1000, 3));
}

async fn sigterm_finishes_short_jobs_and_frees_the_rest(database: TestDatabase) {
    let fleet = Fleet::new(database);
    let (worker, client) =
        (fleet.start("--role worker --workers 2 --shutdown-timeout 4"), fleet.client().await);
    let jobs = client
        .queue_many([sleeper("long", 600_000), sleeper("short", 2000), sleeper("later", 0)])
        .await
        .unwrap();
    fleet.until_started("long", 1).await;
    fleet.until_started("short", 1).await;
    worker.signal("TERM");
    assert!(worker.exit().await.success());

    let mut records = Vec::new();
    for job in jobs {
        let record = client.execution(job.execution_id).await.unwrap().unwrap();
        records.push((record.state.as_str(), record.attempt, record.workers_lost));
    }
    assert_eq!(records, [("pending", 1, 0), ("completed", 1, 0), ("pending", 1, 0)]);
    assert_eq!((client.nodes().await.unwrap().len(), fleet.errors().as_str()), (1, ""));
}

async fn ten_processes_start_on_an_empty_database(database: TestDatabase) {
    let fleet = Fleet::new(database);
    let mut processes = [(); 10].map(|()| fleet.spawn("--role worker"));
    assert!(processes.iter_mut().all(|process| process.is_ready()), "{}", fleet.errors());
}

#[tokio::test]
async fn two_processes_share_a_sqlite_file_without_busy_errors() {
    let fleet = Fleet::new(TestDatabase::sqlite().await.unwrap());
    let workers = [(); 2].map(|()| fleet.start("--workers 8"));
    fleet.fill("--fill 5000 --sleep-ms 2").await;
    let client = fleet.client().await;
    until_drained(&client).await;

    let starts = fleet.journal("start");
    assert!(starts.len() == 5000 && starts.values().all(|pids| pids.len() == 1));
    assert!(workers.iter().all(|worker| starts.values().any(|pids| pids[0] == worker.id())));
    assert_eq!((count(&client, Completed).await, fleet.errors().as_str()), (5000, ""));
}

async fn three_schedulers_fire_each_slot_once_though_the_leader_is_killed(database: TestDatabase) {
    let fleet = Fleet::new(database);
    let [leader, _second, _third] =
        [(); 3].map(|()| fleet.start("--every 1 --visibility-timeout 3"));
    let client = fleet.client().await;
    fleet.until_started("tick", 3).await;
    leader.signal("KILL");
    eventually("nine ticks", async || (count(&client, Completed).await >= 9).then_some(())).await;

    let ticks = client.executions(ExecutionFilter::new()).await.unwrap();
    let gaps: Vec<_> = ticks
        .windows(2)
        .map(|pair| (pair[0].run_at - pair[1].run_at).num_microseconds().unwrap())
        .collect();
    // A tick that the leader died holding blocks the next ones, since a manifest never overlaps itself.
    let blocked = ticks.iter().any(|tick| tick.workers_lost > 0);
    assert!(
        gaps.iter().all(|&gap| gap == 1_000_000 || (blocked && gap > 0 && gap % 1_000_000 == 0)),
        "{gaps:?}"
    );
    assert!(ticks.iter().all(|tick| tick.attempt == 1 && tick.created_at >= tick.run_at));
}

#[tokio::test]
async fn clocks_that_are_ten_minutes_off_cause_no_reclaim_and_no_early_run() {
    let fleet = Fleet::new(TestDatabase::postgres().await.unwrap());
    let _skewed = ["+10m", "-10m"]
        .map(|skew| fleet.start_skewed("--every 1 --workers 2 --visibility-timeout 2", skew));
    let client = fleet.client().await;
    client.queue(sleeper("later", 0)).delay(std::time::Duration::from_secs(300)).await.unwrap();
    for job in client.queue_many(["a", "b", "c"].map(|key| sleeper(key, 4000))).await.unwrap() {
        let completed = async || {
            client.execution(job.execution_id).await.unwrap().filter(|run| run.state == Completed)
        };
        assert_eq!(eventually("a long job", completed).await.workers_lost, 0);
    }

    let ticks = client.scheduler().manifest("tick").await.unwrap().unwrap().id;
    let ticks =
        client.executions(ExecutionFilter::new().manifest(ticks).state(Completed)).await.unwrap();
    assert!(!ticks.is_empty() && ticks.iter().all(|tick| tick.started_at >= Some(tick.run_at)));
    assert!(!fleet.journal("start").contains_key("later"));
    // A job id holds the clock of the process that made it, which shows that the skew was real.
    let made_at =
        i64::from_str_radix(&ticks[0].job_id.to_string().replace('-', "")[..12], 16).unwrap();
    assert!((made_at - ticks[0].created_at.timestamp_millis()).abs() > 9 * 60_000);
}

#[tokio::test]
async fn a_limits_one_place_comes_back_when_its_holder_is_killed() {
    let fleet = Fleet::new(TestDatabase::postgres().await.unwrap());
    let client = fleet.client().await;
    client
        .scheduler()
        .update_settings(|settings| settings.max_active_jobs = Some(1))
        .await
        .unwrap();
    let workers = [(); 4].map(|()| fleet.start("--role worker --workers 4 --visibility-timeout 2"));
    client
        .queue_many((0..200).map(|n| sleeper(&n.to_string(), if n == 50 { 2000 } else { 1 })))
        .await
        .unwrap();
    let holder = fleet.until_started("50", 1).await[0];
    workers.iter().find(|worker| worker.id() == holder).unwrap().signal("KILL");
    until_drained(&client).await;

    let runs = client.executions(ExecutionFilter::new().limit(1000)).await.unwrap();
    assert_eq!(
        (runs.len(), count(&client, Completed).await, fleet.journal("start")["50"].len()),
        (200, 200, 2)
    );
    assert!(runs.windows(2).all(|pair| pair[1].finished_at <= pair[0].started_at));
}
