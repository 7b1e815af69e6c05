//! The ways in which people really set their databases up.

use sqlx::postgres::PgPoolOptions;
use sqlx::sqlite::SqlitePoolOptions;
use sqlx::{Connection, PgConnection, PgPool};

use crate::support::*;

#[tokio::test]
async fn tls_is_used_and_the_certificate_is_verified() {
    let server = PrivateServer::start(&["--tls"]);
    let url = server.url.replace("127.0.0.1", "localhost");
    let start =
        |parameters: String| builder(format!("{url}?{parameters}"), &Arc::default()).start();
    for refused in ["sslmode=disable", "sslmode=verify-full"] {
        assert!(
            matches!(start(refused.to_owned()).await, Err(Error::Unreachable { .. })),
            "{refused}"
        );
    }
    let trax = start(format!("sslmode=verify-full&sslrootcert={}", server.authority().display()))
        .await
        .unwrap();
    assert_eq!(
        outcomes(&trax, trax.queue(Task::new("a")).await.unwrap().id).await,
        [TrainState::Completed]
    );
}

#[tokio::test]
async fn everything_works_through_pgbouncer_in_transaction_mode() {
    let database = TestDatabase::postgres().await.unwrap();
    let (bouncer, stage) = (PgBouncer::start(database.url()).await, Arc::<Stage>::default());
    let node = || {
        builder(&bouncer.url, &stage)
            .manifest_polling_interval(Duration::from_millis(50))
            .workers(|workers| workers.polling_interval(Duration::from_millis(50)))
    };
    let (api, _worker) =
        tokio::try_join!(node().without_workers().start(), node().start()).unwrap();

    api.queue_many((0..200).map(|n| Task::failing(n, 1))).await.unwrap();
    let options =
        bouncer.url.parse::<sqlx::postgres::PgConnectOptions>().unwrap().extra_float_digits(None);
    let mut connection = PgConnection::connect_with(&options).await.unwrap();
    for n in 0..3 {
        let mut tx = connection.begin().await.unwrap();
        api.queue(Task::new(n)).tx(&mut tx).await.unwrap();
        tx.commit().await.unwrap();
    }
    assert!(matches!(
        api.queue(Task::new("bare")).tx(&mut connection).await,
        Err(Error::InvalidOption { .. })
    ));
    until_count(&api, TrainState::Completed, 203).await;
    let held = api.queue(Task::held("held", Hold::Politely)).await.unwrap();
    stage.started("held").await;
    api.cancel(held.id).await.unwrap();
    assert_eq!(outcomes(&api, held.id).await, [TrainState::Cancelled]);

    let declare = |m: Manifests| {
        m.schedule("a", Marker, Every::days(1))
            .then_include("b", Marker)
            .group("b", |g| g.max_active_jobs(1))
    };
    api.scheduler().declare(declare).await.unwrap();
    until_runs(&api, "b", 1).await;

    let locks = "SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database
        WHERE locktype = 'advisory' AND datname = current_database()";
    eventually("a moment without locks", async || {
        (query(&database, locks).await == [0]).then_some(())
    })
    .await;
    let leftovers = "SELECT count(*) FROM pg_settings WHERE name = 'enable_seqscan' AND setting = 'off'
        UNION ALL SELECT count(*) FROM pg_prepared_statements UNION ALL SELECT count(*) FROM pg_listening_channels()";
    for _ in 0..4 {
        let rows = sqlx::raw_sql(leftovers).fetch_all(&mut connection).await.unwrap();
        assert!(rows.iter().all(|row| sqlx::Row::get::<i64, _>(row, 0) == 0));
    }
}

#[tokio::test]
async fn jobs_that_exhaust_the_users_pool_do_not_stop_the_heartbeat() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Greedy;
    async fn hold_connection(
        pool: Service<PgPool>,
        stage: Service<Stage>,
        context: Context,
    ) -> anyhow::Result<()> {
        let _connection = pool.acquire().await?;
        Ok(stage.perform(&Task::held(context.job_id(), Hold::Stubbornly), &context).await?)
    }
    train!(Greedy -> () = [hold_connection]);

    let database = TestDatabase::postgres().await.unwrap();
    let pool = PgPoolOptions::new()
        .max_connections(2)
        .acquire_timeout(NEVER)
        .connect(database.url())
        .await
        .unwrap();
    let (stage, lease) = (Arc::<Stage>::default(), Duration::from_secs(2));
    let node = || {
        let builder = builder(&pool, &stage).service(pool.clone()).train::<Greedy>();
        builder.workers(|workers| workers.worker_count(8).visibility_timeout(lease)).start()
    };
    let (trax, _rival) = (node().await.unwrap(), node().await.unwrap());
    trax.queue_many((0..8).map(|_| Greedy)).await.unwrap();
    until("the pool to be used up", || stage.running() == 2).await;
    until_beating_for(&trax, lease * 2).await;
    stage.release();
    until_count(&trax, TrainState::Completed, 8).await;
    assert_eq!(stage.starts().len(), 8);
}

#[tokio::test]
async fn a_database_in_memory_outlives_the_connections_of_its_pool() {
    let brief = Duration::from_millis(20);
    let pool = SqlitePoolOptions::new()
        .max_lifetime(brief)
        .idle_timeout(brief)
        .connect("sqlite::memory:")
        .await
        .unwrap();
    let trax = builder(&pool, &Arc::default()).start().await.unwrap();
    let run = trax.run(Task::new("a")).with_ids().await.unwrap();
    until("the pool to empty", || pool.size() == 0).await;
    let kept: i64 =
        sqlx::query_scalar("SELECT id FROM trax_metadata").fetch_one(&pool).await.unwrap();
    assert_eq!(kept, i64::from(run.execution_id));
}

#[tokio::test]
async fn text_that_the_database_cannot_encode_harms_nothing_else() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Emoji(bool);
    train!(Emoji -> String = [async |input: Emoji| if input.0 { Ok("🚂".to_owned()) } else { Err("bad 🚂") }]);

    let database = TestDatabase::postgres_with("ENCODING 'LATIN1' LOCALE 'C'").await.unwrap();
    let (trax, _) = start_with(&database, TraxBuilder::train::<Emoji>).await;
    let keys = ["a", "b", "c", "🚂", "d"];
    let queued =
        futures_util::future::join_all(keys.map(|key| trax.queue(Task::new(key)).into_future()))
            .await;
    let rejected = |result: &Result<Job, Error>| matches!(result, Err(Error::Store(error)) if error.is_rejection());
    assert_eq!(queued.iter().map(rejected).collect::<Vec<_>>(), [false, false, false, true, false]);

    let jobs = trax.queue_many([Emoji(true), Emoji(false)]).await.unwrap();
    assert_eq!(finished(&trax, jobs[1].id).await[2].failure.as_ref().unwrap().message, "bad ?");
    until_count(&trax, TrainState::Completed, 5).await;
    let omitted =
        trax.parameters(jobs[0].execution_id).await.unwrap().unwrap().output_omitted.unwrap();
    assert!(omitted.contains("LATIN1"), "{omitted}");
}

#[tokio::test]
async fn a_database_that_defaults_to_serializable_still_drains() {
    let database = TestDatabase::postgres().await.unwrap();
    let name = database.url().rsplit('/').next().unwrap();
    query(
        &database,
        &format!("ALTER DATABASE {name} SET default_transaction_isolation = serializable"),
    )
    .await;
    let log = LogCapture::start();
    let ((trax, _), _other) = tokio::join!(start(&database), start(&database));
    trax.queue_many((0..2000).map(Task::new)).await.unwrap();
    until_count(&trax, TrainState::Completed, 2000).await;
    assert_eq!(log.lines_with("could not serialize"), [""; 0]);
}

/// Counts rows read rather than time, so that it holds on any machine.
#[tokio::test]
async fn plans_made_for_an_empty_queue_do_not_scan_a_full_one() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start(&database).await;
    query(&database, "VACUUM ANALYZE trax.work_queue").await;
    let run_ten = async || {
        for n in 0..10 {
            finished(&trax, trax.queue(Task::failing(n, 1)).await.unwrap().id).await;
        }
    };
    run_ten().await;
    trax.queue_many((0..20_000).map(Task::new)).delay(NEVER).await.unwrap();
    run_ten().await;
    let read = queue_rows_read(&database, trax).await;
    assert!((1..20_000).contains(&read), "{read} rows were read");
}

#[tokio::test]
async fn an_old_snapshot_elsewhere_loses_nothing_and_no_transaction_spans_user_code() {
    let database = TestDatabase::postgres().await.unwrap();
    // On a busy machine, four workers would take these jobs four at a time.
    let (trax, stage) =
        start_with(&database, |builder| builder.workers(|workers| workers.worker_count(500))).await;
    let mut report = PgConnection::connect(database.url()).await.unwrap();
    sqlx::raw_sql("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM trax.work_queue")
        .execute(&mut report)
        .await
        .unwrap();

    trax.queue(Task::held("long", Hold::Politely)).await.unwrap();
    trax.queue_many((0..100_000).map(|_| Marker)).await.unwrap();
    // One wait for them all would be a test of the machine's speed.
    let mut done = 0;
    while done < 100_000 {
        let target = (done + 2000).min(100_000);
        let more = async || {
            Some(count(&trax, TrainState::Completed).await).filter(|count| *count >= target)
        };
        done = eventually("more jobs to complete", more).await;
    }
    assert_eq!(done, 100_000);
    let open = "SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'trax' AND xact_start IS NOT NULL";
    let is_quiet = async || (query(&database, open).await == [0]).then_some(());
    eventually("a moment without a transaction", is_quiet).await;
    assert_eq!(stage.running(), 1);
    stage.release();
    until_count(&trax, TrainState::Completed, 100_001).await;

    report.close().await.unwrap();
    let size = async || {
        query(&database, "VACUUM trax.work_queue").await;
        (query(&database, "SELECT pg_relation_size('trax.work_queue')").await == [0]).then_some(())
    };
    eventually("vacuum to empty the queue table", size).await;
    // What a claim has to read is back to what it was in a new database.
    let plan = "EXPLAIN (ANALYZE, BUFFERS) SELECT FROM trax.work_queue WHERE state = 'ready' ORDER BY group_priority DESC, priority DESC, id";
    let mut connection = PgConnection::connect(database.url()).await.unwrap();
    sqlx::raw_sql("SET enable_seqscan = off; SET enable_bitmapscan = off")
        .execute(&mut connection)
        .await
        .unwrap();
    let plan: Vec<String> = sqlx::query_scalar(plan).fetch_all(&mut connection).await.unwrap();
    let buffers = plan.iter().find(|line| line.contains("Buffers:")).unwrap();
    let pages: u32 = buffers.split(['=', ' ']).filter_map(|word| word.parse::<u32>().ok()).sum();
    assert!((1..10).contains(&pages), "{plan:?}");
    assert_eq!(
        outcomes(&trax, trax.queue(Marker).await.unwrap().id).await,
        [TrainState::Completed]
    );
}
