//! Migrations beside a queue that is in use.

use futures_util::future::join_all;
use trax_migrations::SchemaName;
use trax_migrations::postgres::{concurrent_script, script};

use crate::support::*;

const LATEST: &str = "SELECT max(version)::bigint FROM trax.migration";
const INVALID: &str = "SELECT count(*) FROM pg_index WHERE NOT indisvalid";
/// As a released process would, and it fails if it has to wait for long.
const ENQUEUE: &str = "
    SET lock_timeout = '10s';
    INSERT INTO trax.work_queue (external_id, created_at, run_at, max_attempts, priority, state, train, input)
    VALUES (gen_random_uuid(), now(), now(), 1, 0, 'ready', 'Marker', 'null')";

/// A database with the migrations up to `version`.
async fn database_at(version: i32) -> TestDatabase {
    let database = TestDatabase::postgres().await.unwrap();
    let (all, later) = (script(0), trax_migrations::postgres::MIGRATIONS[version as usize].sql());
    let mut tx = Caller::of(&database).await.begin().await;
    tx.execute(all.split_once(later).unwrap().0.split_once(';').unwrap().1).await;
    tx.end(true).await;
    assert_eq!(query(&database, LATEST).await, [i64::from(version)]);
    database
}

/// Keeps a transaction that has queued a job open until `migrate` has met it, and queues more jobs meanwhile.
async fn beside_an_open_transaction<T>(
    database: &TestDatabase,
    migrate: impl Future<Output = T>,
) -> T {
    let mut tx = Caller::of(database).await.begin().await;
    tx.execute(ENQUEUE).await;
    let waits = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    let carry_on = async {
        for _ in 0..3 {
            eventually("the migration to wait", async || {
                (query(database, waits).await != [0]).then_some(())
            })
            .await;
            query(database, ENQUEUE).await;
        }
        tx.end(true).await;
    };
    tokio::join!(migrate, carry_on).0
}

#[tokio::test]
async fn neither_a_new_column_nor_a_new_index_stops_the_queue() {
    for version in [5, 9] {
        let database = database_at(version).await;
        let nodes =
            beside_an_open_transaction(&database, join_all((0..4).map(|_| start(&database)))).await;
        until_count(&nodes[0].0, TrainState::Completed, 4).await;
        assert_eq!(query(&database, INVALID).await, [0]);
    }
}

#[tokio::test]
async fn the_concurrent_script_does_not_stop_it_either() {
    for version in [5, 9] {
        let (database, file) =
            (database_at(version).await, tempfile::NamedTempFile::new().unwrap());
        std::fs::write(&file, concurrent_script(version, &SchemaName::default())).unwrap();
        let url = database.url().to_owned();
        let psql = move || {
            postgres_tool(
                "psql",
                &["-v", "ON_ERROR_STOP=1", "-f", file.path().to_str().unwrap(), &url],
            )
        };
        beside_an_open_transaction(&database, async {
            tokio::task::spawn_blocking(psql).await.unwrap()
        })
        .await;
        let (trax, _) = start_with(&database, TraxBuilder::without_migrations).await;
        until_count(&trax, TrainState::Completed, 4).await;
    }
}

#[tokio::test]
async fn an_index_whose_build_was_cut_short_is_built_again() {
    let database = database_at(9).await;
    let mut tx = Caller::of(&database).await.begin().await;
    tx.execute(ENQUEUE).await;
    let cut_short = async {
        eventually("a build", async || (query(&database, INVALID).await == [1]).then_some(()))
            .await;
        let end = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_progress_create_index WHERE datname = current_database()";
        query(&database, end).await
    };
    assert!(tokio::join!(builder(database.url(), &Arc::default()).start(), cut_short).0.is_err());
    tx.end(true).await;
    assert_eq!(query(&database, LATEST).await, [9]);

    let bouncer = PgBouncer::start(database.url()).await;
    assert_works(&builder(&bouncer.url, &Arc::default()).start().await.unwrap()).await;
    assert_eq!(query(&database, INVALID).await, [0]);
}
