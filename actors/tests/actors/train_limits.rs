use TrainState::Completed;

use crate::support::*;

on_every_store!(
    each_key_has_its_own_room_within_its_trains,
    ordered_jobs_wait_for_their_predecessors_retries,
    a_rate_is_never_passed_and_each_key_has_its_own,
    a_manifests_jobs_are_under_their_trains_limits,
    a_key_goes_on_when_its_jobs_are_cancelled_or_snooze,
);
on_every_store!(shared:
    a_limit_is_exact_across_processes,
    the_strictest_live_limit_holds_also_for_jobs_that_were_queued_before_it,
    jobs_that_piled_up_without_workers_do_not_start_in_a_burst,
    an_ordered_job_that_commits_late_does_not_stop_its_key,
    a_pause_holds_in_every_process_and_across_restarts,
);

const PERIOD: Duration = Duration::from_millis(400);

limited!(Free as "limited":);
limited!(One as "limited": max_concurrent(1));
limited!(Three as "limited": max_concurrent(3));
limited!(Tenant as "limited": max_concurrent(5).max_concurrent_per_key(2));
limited!(Single as "limited": max_concurrent_per_key(1));
limited!(Ordered as "limited": ordered_per_key());
limited!(Rated as "limited": rate_limit(4, PERIOD));
limited!(RatedKeys as "limited": rate_limit_per_key(2, PERIOD));

async fn start_knowing<T: Train>(database: &TestDatabase, stage: &Arc<Stage>) -> Trax {
    let workers = |workers: WorkerOptions| workers.worker_count(8).shutdown_timeout(Duration::ZERO);
    builder(database.url(), stage).train::<T>().workers(workers).start().await.unwrap()
}

fn held(key: &str) -> Task {
    Task::held(key, Hold::Politely)
}

fn sorted_starts(stage: &Stage) -> Vec<String> {
    let mut starts = stage.starts();
    starts.sort();
    starts
}

/// The start times of the train's finished attempts whose key begins so. The database notes each a little late.
async fn assert_rate(trax: &Trax, prefix: &str, starts: usize) {
    let mut times = Vec::new();
    for run in trax.executions(ExecutionFilter::new().train("limited")).await.unwrap() {
        let input = trax.parameters(run.id).await.unwrap().unwrap().input.unwrap();
        times.extend(run.started_at.filter(|_| input["key"].as_str().unwrap().starts_with(prefix)));
    }
    times.sort();
    assert!(times.len() > 2 * starts);
    for window in times.windows(starts + 1) {
        assert!(window[0] + PERIOD / 2 < window[starts], "{times:?}");
    }
}

async fn each_key_has_its_own_room_within_its_trains(database: TestDatabase) {
    let stage = Arc::default();
    let trax = start_knowing::<Tenant>(&database, &stage).await;
    let backlog = (0..40).map(|_| "a").chain(["b", "b", "b", "c", "c"]);
    trax.queue_many(backlog.map(|key| Tenant(held(key)))).await.unwrap();
    until("five to run", || stage.running() == 5).await;
    settle(&trax).await;
    assert_eq!(sorted_starts(&stage), ["a", "a", "b", "b", "c"]);
    assert_eq!(trax.run(Tenant(Task::new("a"))).await.unwrap().key, "a");
    stage.release();
    until_count(&trax, Completed, 45 + 1 + 2).await;
}

async fn ordered_jobs_wait_for_their_predecessors_retries(database: TestDatabase) {
    let stage = Arc::<Stage>::default();
    let slow_retries =
        builder(database.url(), &stage).retries(|retries| retries.delay(Duration::from_millis(30)));
    let trax = slow_retries.train::<Ordered>().start().await.unwrap();
    let blocker = trax.queue(Ordered(Task::new("z.0"))).delay(NEVER).await.unwrap();
    let mut expected = Vec::new();
    for (number, key) in (0..8).flat_map(|number| ["a", "b", "z"].map(|key| (number, key))) {
        // The third failure makes a dead letter.
        let (key, failures) = (format!("{key}.{}", number + 1), number % 4);
        trax.queue(Ordered(Task::failing(&key, failures))).priority(number as i32).await.unwrap();
        expected.extend(vec![key; (failures as usize + 1).min(3)]);
    }
    until_count(&trax, Completed, 12).await;
    assert!(!stage.starts().iter().any(|key| key.starts_with('z')));
    trax.cancel(blocker.id).await.unwrap();
    eventually("an empty queue", async || trax.queues().await.unwrap().is_empty().then_some(()))
        .await;
    for key in ['a', 'b', 'z'] {
        let of_key = |keys: &[String]| {
            keys.iter().filter(|start| start.starts_with(key)).cloned().collect::<Vec<_>>()
        };
        assert_eq!(of_key(&stage.starts()), of_key(&expected));
    }
}

async fn a_rate_is_never_passed_and_each_key_has_its_own(database: TestDatabase) {
    let stage = Arc::default();
    let trax = start_knowing::<RatedKeys>(&database, &stage).await;
    // They do not end, so only time can let the next ones start.
    trax.queue_many(["a", "a", "a", "a", "a", "b", "b"].map(|key| RatedKeys(held(key))))
        .await
        .unwrap();
    until("all to run", || stage.running() == 7).await;
    assert_eq!(stage.starts()[6], "a");
    stage.release();
    until_count(&trax, Completed, 7).await;
    assert_rate(&trax, "a", 2).await;
}

async fn jobs_that_piled_up_without_workers_do_not_start_in_a_burst(database: TestDatabase) {
    let (hub, stage) =
        start_with(&database, |builder| builder.train::<Rated>().without_workers()).await;
    let jobs = hub
        .queue_many((0..9).map(|number| Rated(Task::failing(number, number % 2))))
        .await
        .unwrap();
    let is_old = |queue: &QueueStatus| queue.oldest_ready > Some(3 * PERIOD);
    let queue =
        eventually("three periods", async || hub.queues().await.unwrap().pop().filter(is_old))
            .await;
    assert_eq!((queue.ready, queue.waiting), (4, 5));
    let _workers = [
        start_knowing::<Rated>(&database, &stage).await,
        start_knowing::<Rated>(&database, &stage).await,
    ];
    for job in jobs {
        finished(&hub, job.id).await;
    }
    assert_rate(&hub, "", 4).await;
}

async fn a_manifests_jobs_are_under_their_trains_limits(database: TestDatabase) {
    let items = ["a.1", "a.2", "b.1"].map(|key| (key, Single(held(key))));
    let declare = |m: Manifests| m.schedule_many("set", items, Every::days(1));
    let (trax, stage) =
        start_with(&database, |builder| builder.train::<Single>().scheduler(declare)).await;
    until("two to run", || stage.running() == 2).await;
    settle(&trax).await;
    assert_eq!((stage.running(), sorted_starts(&stage).pop().unwrap()), (2, "b.1".to_owned()));
    stage.release();
    until_count(&trax, Completed, 3 + 2).await;
}

async fn a_key_goes_on_when_its_jobs_are_cancelled_or_snooze(database: TestDatabase) {
    let stage = Arc::default();
    let trax = start_knowing::<Single>(&database, &stage).await;
    let jobs = trax
        .queue_many(["a.1", "a.2", "a.snoozing", "a.4"].map(|key| Single(held(key))))
        .await
        .unwrap();
    stage.started("a.1").await;
    for job in [jobs[1], jobs[0]] {
        trax.cancel(job.id).await.unwrap();
    }
    stage.started("a.4").await;
    assert_eq!(stage.starts(), ["a.1", "a.4"]);
}

async fn a_limit_is_exact_across_processes(database: TestDatabase) {
    let (stage, mut fleet) = (Arc::default(), Vec::new());
    for _ in 0..3 {
        fleet.push(start_knowing::<Three>(&database, &stage).await);
    }
    for trax in &fleet {
        trax.queue_many((0..50).map(|number| Three(Task { fail_times: number % 2, ..held("a") })))
            .await
            .unwrap();
    }
    until("three to run", || stage.running() == 3).await;
    stage.release();
    until_count(&fleet[0], Completed, 150).await;
    assert_eq!(stage.peak(), 3);
}

async fn the_strictest_live_limit_holds_also_for_jobs_that_were_queued_before_it(
    database: TestDatabase,
) {
    let stage = Arc::<Stage>::default();
    let old = builder(database.url(), &stage)
        .train::<Free>()
        .workers(|workers| workers.worker_count(1))
        .start()
        .await
        .unwrap();
    old.queue_many((0..6).map(|_| Free(held("a")))).await.unwrap();
    stage.started("a").await;
    let strict = start_knowing::<One>(&database, &stage).await;
    let _looser = start_knowing::<Three>(&database, &stage).await;
    // As if a transaction had been open since before the limit.
    query(&database, "UPDATE trax.work_queue SET state = 'ready' WHERE state = 'gated'").await;
    settle(&old).await;
    assert_eq!(stage.peak(), 1);

    strict.shutdown().await.unwrap();
    until("three to run", || stage.running() == 3).await;
    stage.release();
    until_count(&old, Completed, 6 + 2).await;
    assert_eq!(stage.peak(), 3);
}

async fn a_pause_holds_in_every_process_and_across_restarts(database: TestDatabase) {
    let (api, _) =
        start_with(&database, |builder| builder.without_workers().without_scheduler()).await;
    api.queue(Task::new("before")).await.unwrap();
    api.pause("task").await.unwrap();
    api.queue(Task::new("after")).await.unwrap();
    api.scheduler()
        .schedule("m", Task::new("scheduled"), Schedule::once_after(Duration::ZERO))
        .await
        .unwrap();
    let (worker, stage) = start(&database).await;
    worker.run(Task::new("direct")).await.unwrap();
    settle(&worker).await;
    let queue = api.queues().await.unwrap().pop().unwrap();
    assert_eq!(
        (queue.is_paused, queue.waiting, stage.starts()),
        (true, 3, vec!["direct".to_owned()])
    );

    api.resume("task").await.unwrap();
    until_count(&api, Completed, 4 + 2).await;
    assert!(matches!(api.pause("tsak").await, Err(Error::UnknownTrain { .. })));
    api.pause("task").await.unwrap();
    assert!(api.queues().await.unwrap()[0].is_paused);
}

/// Counts rows read rather than time, so that it holds on any machine.
#[tokio::test]
async fn a_full_keys_backlog_is_set_aside_once_and_not_read_again() {
    let (database, stage) = (TestDatabase::postgres().await.unwrap(), Arc::default());
    let first = start_knowing::<Single>(&database, &stage).await;
    first.queue_many((0..30_000).map(|_| Single(held("a")))).await.unwrap();
    finished(&first, first.queue(Single(Task::new("b"))).await.unwrap().id).await;
    let before = queue_rows_read(&database, first).await;

    let next = start_knowing::<Single>(&database, &stage).await;
    for analyzed in [false, true] {
        if analyzed {
            query(&database, "ANALYZE").await;
        }
        for _ in 0..10 {
            let running = eventually("a job of key a", async || {
                query(&database, "SELECT id FROM trax.work_queue WHERE is_limited").await.pop()
            })
            .await;
            let job = next.execution(running.into()).await.unwrap().unwrap().job_id;
            next.cancel(job).await.unwrap();
            finished(&next, job).await;
            finished(&next, next.queue(Single(Task::new("b"))).await.unwrap().id).await;
        }
    }
    let rows = queue_rows_read(&database, next).await - before;
    assert!((1..50_000).contains(&rows), "{rows} rows were read");
}

#[tokio::test]
async fn limits_that_cannot_work_are_refused() {
    limited!(Zero as "limited": max_concurrent_per_key(0));
    limited!(Never as "limited": rate_limit(0, PERIOD));
    limited!(Instant as "limited": rate_limit(1, Duration::ZERO));
    let builder = || builder("sqlite::memory:", &Arc::default());
    for (refused, words) in [
        (builder().train::<Zero>(), "max_concurrent_per_key of train limited: it must be from 1"),
        (builder().train::<Never>(), "rate_limit of train limited"),
        (builder().train::<Instant>(), "period of rate_limit"),
    ] {
        let error = refused.start().await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let trax = builder().train::<Single>().start().await.unwrap();
    let error = trax.queue(Single(Task::new("k".repeat(256)))).await.unwrap_err().to_string();
    assert!(error.contains("limit key of train limited"), "{error}");
}

async fn an_ordered_job_that_commits_late_does_not_stop_its_key(database: TestDatabase) {
    let stage = Arc::default();
    let first = start_knowing::<Ordered>(&database, &stage).await;
    first.queue(Ordered(held("a.second"))).await.unwrap();
    stage.started("a.second").await;
    first.queue(Ordered(Task::new("a.first"))).await.unwrap();
    let reorder = "UPDATE trax.work_queue SET first_id = 0 WHERE state = 'parked' RETURNING id";
    eventually("it to be parked", async || query(&database, reorder).await.pop()).await;
    first.shutdown().await.unwrap();

    stage.release();
    until_count(&start_knowing::<Ordered>(&database, &stage).await, Completed, 2).await;
    assert_eq!(stage.starts(), ["a.second", "a.first", "a.second"]);
}
