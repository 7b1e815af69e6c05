//! Applications that share a database, each in a schema of its own.

use TrainState::Completed;

use crate::support::*;

on_every_store!(shared: applications_in_different_schemas_leave_each_other_alone, the_test_kit_keeps_the_builders_schema);

limited!(Single as "single": max_concurrent(1));

async fn applications_in_different_schemas_leave_each_other_alone(database: TestDatabase) {
    let mut applications = Vec::new();
    // A keyword, and a name with a word that the SQLite store respells.
    for name in ["trax", "order", "ctid_2"] {
        let declare = |manifests: Manifests| manifests.schedule(name, Marker, Schedule::manual());
        let own = |builder: TraxBuilder| builder.schema(name).train::<Single>();
        let (worker, stage) =
            start_with(&database, |builder| own(builder).scheduler(declare)).await;
        let (client, _) =
            start_with(&database, |builder| own(builder).without_workers().without_scheduler())
                .await;
        client.queue(Single(Task::held(name, Hold::Politely))).unique("k").await.unwrap();
        stage.started(name).await;
        applications.push((name, worker, client, stage));
    }
    for (name, _, client, stage) in &applications {
        stage.release();
        client.queue_batch([Task::new("member")]).follow_up(Task::new("follow-up")).await.unwrap();
        client.scheduler().trigger(name).await.unwrap();
        until_count(client, Completed, 4).await;
        assert_eq!(client.scheduler().manifests(ManifestFilter::new()).await.unwrap().len(), 1);
        assert_eq!((client.nodes().await.unwrap().len(), stage.starts().len()), (2, 3));
        assert_eq!(client.diagnose().await.reasons, []);
    }
}

async fn the_test_kit_keeps_the_builders_schema(database: TestDatabase) {
    let url = database.url().to_owned();
    let (app, _) = fixture(database, |builder| builder.schema("shop")).await;
    app.queue(Task::new("later")).delay(minutes(5)).await.unwrap();
    app.advance(minutes(5)).await.unwrap();
    assert_eq!(count(&app, Completed).await, 1);
    let open = |name| Trax::builder().database(&url).schema(name).without_migrations().start();
    assert!(open("shop").await.is_ok() && open("trax").await.is_err());
}

#[tokio::test]
async fn another_schemas_locks_and_wake_ups_are_its_own() {
    let database = TestDatabase::postgres().await.unwrap();
    let mut listener = sqlx::postgres::PgListener::connect(database.url()).await.unwrap();
    listener.listen("trax").await.unwrap();
    let mut tx = Caller::of(&database).await.begin().await;
    tx.execute(
        "SELECT pg_advisory_xact_lock(x'74726178'::int);
        SELECT pg_advisory_xact_lock(x'747261780000'::bigint + n) FROM generate_series(1, 9) AS n",
    )
    .await;

    let (trax, _) =
        start_with(&database, |builder| builder.schema("shop").max_active_jobs(2)).await;
    assert_works(&trax).await;
    trax.shutdown().await.unwrap();
    query(&database, "NOTIFY trax, 'the first'").await;
    assert_eq!(listener.recv().await.unwrap().payload(), "the first");
}

#[tokio::test]
async fn a_name_that_is_no_plain_word_is_refused() {
    let start = async |name: &str| {
        Trax::builder().database(Database::in_memory()).schema(name).start().await
    };
    for name in [
        "",
        "Shop",
        "a.b",
        "a\"; DROP TABLE x; --",
        "1st",
        "é",
        "pg_shop",
        "sqlite",
        &"x".repeat(49),
    ] {
        assert!(
            start(name).await.unwrap_err().to_string().starts_with("invalid schema: "),
            "{name}"
        );
    }
    start(&"x".repeat(48)).await.unwrap();
}
