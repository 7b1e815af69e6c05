use trax::TrainState::{Completed, Failed};
use trax::{DeadLetterFilter, ExecutionFilter, FailureKind};
use trax_lab::Probe;
use trax_testing::{TestDatabase, eventually, on_every_store};

use crate::fleet::{Fleet, count, until_drained};

on_every_store!(shared:
    a_killed_workers_job_reruns_and_its_neighbours_is_untouched,
    a_job_that_aborts_its_process_is_the_only_dead_letter,
    sigterm_finishes_short_jobs_and_frees_the_rest,
    ten_processes_start_on_an_empty_database,
);

fn sleeper(key: &str, milliseconds: i32) -> Probe {
    Probe { key: key.to_owned(), sleep_ms: Some(milliseconds), ..Probe::default() }
}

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
