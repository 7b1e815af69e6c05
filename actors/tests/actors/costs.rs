//! What a piece of work costs does not grow with what else is there. Each test counts the rows that PostgreSQL reads
//! for the same work, beside one amount of ballast and beside ten times that.

use std::time::Instant;

use TrainState::Completed;

use crate::support::*;

const SMALL: u32 = 2000;
const JOBS: u32 = 20;

limited!(Single as "single": max_concurrent_per_key(1));
limited!(Double as "single": max_concurrent_per_key(2));
limited!(Exempt as "exempt": exempt_from_global_limit());
limited!(Foreign as "foreign":);
limited!(Rated as "rated": rate_limit_per_key(1, minutes(60)));
limited!(Fair as "fair": keys_take_turns());
limited!(Patient as "patient": promote_after(NEVER).pool("unserved"));

struct Nowhere;

impl Submitter for Nowhere {
    async fn submit(&self, _: &RemoteJobRequest) -> Result<(), BoxError> {
        Ok(())
    }
}

type Configure = fn(TraxBuilder) -> TraxBuilder;

/// `ballast` fills the database through a hub without workers. Then a worker runs jobs one at a time.
async fn assert_flat(hub: Configure, ballast: impl AsyncFn(&Trax, u32), worker: Configure) {
    let rows_read = async |size| {
        let database = TestDatabase::postgres().await.unwrap();
        let (trax, _) = start_with(&database, |builder| hub(builder).without_workers()).await;
        ballast(&trax, size).await;
        until_at_rest(&trax).await;
        let before = all_rows_read(&database, trax).await;

        let started = Instant::now();
        let (trax, _) = start_with(&database, worker).await;
        for key in 0..JOBS {
            trax.queue(Task::new(key)).awaitable().await.unwrap().output(NEVER).await.unwrap();
        }
        (all_rows_read(&database, trax).await - before, started.elapsed())
    };
    let ((small, _), (large, time)) = (rows_read(SMALL).await, rows_read(10 * SMALL).await);
    // The patrol reads up to 4,000 rows a second, whatever there is.
    assert!(
        large < small + 5000 + at_pace(4000, time),
        "{small} rows, and then {large} in {time:?}"
    );
}

/// The rows that paced background work may read in this time. Allowing for them keeps a slow machine from failing a test.
fn at_pace(rows_per_second: u32, time: Duration) -> i64 {
    (time * rows_per_second).as_secs() as i64
}

async fn until_at_rest(trax: &Trax) {
    let round = || {
        trax.__read(async |store| {
            let admission = store.admit_gated(&mut Default::default()).await?;
            Ok(admission.again_in.is_none_or(|pause| !pause.is_zero()) && admission.admitted == 0)
        })
    };
    eventually("admission to rest", async || round().await.unwrap().then_some(())).await;
}

async fn all_rows_read(database: &TestDatabase, trax: Trax) -> i64 {
    queue_rows_read(database, trax).await;
    query(
        database,
        "SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0))::bigint FROM pg_stat_user_tables",
    )
    .await[0]
}

async fn fill<T: Train>(trax: &Trax, size: u32, job: impl Fn(u32) -> T) {
    trax.queue_many((0..size).map(job)).await.unwrap();
}

#[tokio::test]
async fn beside_delayed_jobs() {
    let ballast = async |trax: &Trax, size| {
        drop(trax.queue_many((0..size).map(Task::new)).delay(NEVER).await.unwrap())
    };
    assert_flat(|hub| hub, ballast, |worker| worker).await;
}

#[tokio::test]
async fn beside_ready_jobs_of_an_unknown_train() {
    let ballast = async |trax: &Trax, size| fill(trax, size, |key| Foreign(Task::new(key))).await;
    assert_flat(|hub| hub.train::<Foreign>(), ballast, |worker| worker).await;
}

#[tokio::test]
async fn beside_unknown_jobs_under_a_global_limit() {
    let ballast = async |trax: &Trax, size| fill(trax, size, |key| Foreign(Task::new(key))).await;
    assert_flat(
        |hub| hub.train::<Foreign>().max_active_jobs(5),
        ballast,
        |worker| worker.max_active_jobs(5),
    )
    .await;
}

#[tokio::test]
async fn beside_ready_jobs_of_a_remote_train() {
    let remote: Configure = |builder| {
        builder
            .train::<Foreign>()
            .remote(Remote::new("nowhere", Nowhere).train::<Foreign>().max_undelivered(10))
    };
    let ballast = async |trax: &Trax, size| fill(trax, size, |key| Foreign(Task::new(key))).await;
    assert_flat(remote, ballast, remote).await;
}

#[tokio::test]
async fn beside_exempt_jobs_under_a_global_limit() {
    let ballast = async |trax: &Trax, size| fill(trax, size, |key| Exempt(Task::new(key))).await;
    assert_flat(
        |hub| hub.train::<Exempt>().max_active_jobs(5),
        ballast,
        |worker| worker.max_active_jobs(5),
    )
    .await;
}

#[tokio::test]
async fn beside_keys_that_take_turns() {
    let ballast =
        async |trax: &Trax, size| fill(trax, size, |key| Fair(Task::new(key % (size / 10)))).await;
    assert_flat(|hub| hub.train::<Fair>(), ballast, |worker| worker).await;
}

#[tokio::test]
async fn beside_jobs_that_await_promotion() {
    let ballast = async |trax: &Trax, size| fill(trax, size, |key| Patient(Task::new(key))).await;
    let worker: Configure =
        |builder| builder.train::<Patient>().workers(|workers| workers.only_pools(["default"]));
    assert_flat(|hub| hub.train::<Patient>(), ballast, worker).await;
}

#[tokio::test]
async fn beside_the_unstarted_jobs_of_many_rated_keys() {
    let ballast = async |trax: &Trax, size| fill(trax, size, |key| Rated(Task::new(key))).await;
    assert_flat(|hub| hub.train::<Rated>(), ballast, |worker| worker).await;
}

#[tokio::test]
async fn admitting_the_jobs_of_many_rated_keys_reads_a_few_rows_for_each() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) =
        start_with(&database, |builder| builder.train::<Rated>().without_workers()).await;
    fill(&trax, 2 * SMALL, |key| Rated(Task::new(key))).await;
    until_at_rest(&trax).await;
    let rows = all_rows_read(&database, trax).await;
    assert!(rows < i64::from(2 * SMALL) * 30, "{rows}");
}

#[tokio::test]
async fn beside_a_parked_backlog_whose_limit_changes() {
    let ballast = async |trax: &Trax, size| {
        fill(trax, size, |_| Single(Task::held("full", Hold::Politely))).await
    };
    let worker: Configure = |builder| {
        builder.train::<Double>().workers(|workers| workers.shutdown_timeout(Duration::ZERO))
    };
    assert_flat(|hub| hub.train::<Single>(), ballast, worker).await;
}

#[tokio::test]
async fn beside_held_unique_keys() {
    let ballast = async |trax: &Trax, size| {
        trax.queue_many((0..size).map(Unique)).delay(NEVER).await.unwrap();
        while trax.__read(async |store| store.delete_free_keys().await).await.unwrap() {}
    };
    assert_flat(|hub| hub.train::<Unique>(), ballast, |worker| worker).await;
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Unique(u32);

impl Train for Unique {
    const NAME: &str = "unique";
    type Output = ();

    fn route() -> Route<Self> {
        chain![]
    }

    fn unique_key(&self) -> Option<String> {
        Some(self.0.to_string())
    }
}

#[tokio::test]
async fn another_key_goes_before_a_full_keys_backlog_is_parked() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start_with(&database, |builder| {
        builder.train::<Single>().without_workers().without_scheduler()
    })
    .await;
    fill(&trax, 20_000, |_| Single(Task::new("full"))).await;
    // As if they had been queued one by one.
    query(&database, "UPDATE trax.work_queue SET state = 'gated'").await;
    let other = trax.queue(Single(Task::new("other"))).await.unwrap();

    trax.__read(async |store| store.admit_gated(&mut Default::default()).await).await.unwrap();
    assert_eq!(attempts(&trax, other.id).await[0].waiting_for, Some(Wait::Worker));
}

/// Each group has a job at the gate, and is disabled.
#[tokio::test]
async fn beside_many_closed_groups_which_all_run_when_they_open() {
    let rows_per_job = async |groups: u32| {
        let database = TestDatabase::postgres().await.unwrap();
        let (trax, _) = start_with(&database, |builder| builder.max_active_jobs(5)).await;
        let closed = |manifests: Manifests, group: u32| {
            manifests
                .schedule(group.to_string(), Marker, Schedule::manual())
                .group(group.to_string(), |group| group.enabled(false))
        };
        trax.scheduler().declare(|manifests| (0..groups).fold(manifests, closed)).await.unwrap();
        for group in 0..groups {
            trax.scheduler().trigger(&group.to_string()).await.unwrap();
        }
        let before = all_rows_read(&database, trax).await;

        let started = Instant::now();
        let (trax, _) = start_with(&database, |builder| builder.max_active_jobs(5)).await;
        for key in 0..2 * JOBS {
            trax.queue(Task::new(key)).awaitable().await.unwrap().output(NEVER).await.unwrap();
        }
        let rows = (all_rows_read(&database, trax).await - before, started.elapsed());

        let (trax, _) = start_with(&database, |builder| builder.max_active_jobs(5)).await;
        settle(&trax).await;
        query(&database, "UPDATE trax.manifest_group SET is_enabled = true").await;
        trax.__wake();
        until_count(&trax, Completed, u64::from(groups + 2 * JOBS + 2)).await;
        rows
    };
    let ((small, _), (large, time)) = (rows_per_job(60).await, rows_per_job(600).await);
    // The lanes take turns at up to 1,280 a second, with five rows for each.
    assert!(large < 3 * small + at_pace(6400, time), "{small} rows, and then {large} in {time:?}");
}

#[tokio::test]
async fn the_end_of_a_job_wakes_only_its_own_waiter() {
    let rows_read = async |waiters: u32| {
        let database = TestDatabase::postgres().await.unwrap();
        let (caller, _) =
            start_with(&database, |builder| builder.without_workers().without_scheduler()).await;
        let (worker, _) = start(&database).await;
        let idle =
            caller.queue_many((0..waiters).map(Task::new)).delay(NEVER).awaitable().await.unwrap();
        let work = async {
            for key in 0..5 * JOBS {
                caller
                    .queue(Task::new(key))
                    .awaitable()
                    .await
                    .unwrap()
                    .output(NEVER)
                    .await
                    .unwrap();
            }
        };
        tokio::select! {
            biased;
            _ = futures_util::future::join_all(idle.iter().map(|job| job.output(NEVER))) => panic!(),
            () = work => {}
        }
        worker.shutdown().await.unwrap();
        all_rows_read(&database, caller).await
    };
    let (small, large) = (rows_read(100).await, rows_read(1000).await);
    assert!(large < small + 12_000, "{small} rows, and then {large}");
}

#[tokio::test]
async fn retention_does_not_read_the_attempts_of_open_dead_letters_each_time() {
    const KEPT: i64 = 20_000;
    let database = TestDatabase::postgres().await.unwrap();
    let brief = |builder: TraxBuilder| {
        builder.retention(|retention| retention.executions(Duration::from_millis(100)))
    };
    start(&database).await.0.shutdown().await.unwrap();
    let dead_letters = format!(
        "INSERT INTO trax.metadata (id, external_id, created_at, run_at, finished_at, attempt, losses, priority, is_direct,
            cancel_requested, state, train)
        SELECT nextval('trax.work_queue_id_seq'), gen_random_uuid(), 'epoch', 'epoch', 'epoch', 1, 0, 0, false, false, 'failed', 'task'
        FROM generate_series(1, {KEPT});
        INSERT INTO trax.dead_letter (external_id, metadata_id, attempt, max_attempts, priority, is_exempt, train, reason, status, created_at)
        SELECT external_id, id, 1, 1, 0, false, train, '', 'awaiting_intervention', 'epoch' FROM trax.metadata"
    );
    query(&database, &dead_letters).await;

    let started = Instant::now();
    let (trax, _) = start_with(&database, brief).await;
    for key in 0..5 {
        let run = trax.run(Task::new(key)).with_ids().await.unwrap().execution_id;
        eventually("retention", async || {
            trax.execution(run).await.unwrap().is_none().then_some(())
        })
        .await;
    }
    queue_rows_read(&database, trax).await;
    let rows = query(
        &database,
        "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'metadata'",
    )
    .await[0];
    // The set-up and the first round each read them once. After that it is a batch in each round.
    assert!(rows < 3 * KEPT + at_pace(12_000, started.elapsed()), "{rows}");
}
