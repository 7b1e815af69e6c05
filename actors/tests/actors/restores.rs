//! A database that is restored, or moved, under live processes.

use TrainState::Completed;
use tempfile::NamedTempFile;
use trax_engine::__internal::job::Holder;
use trax_engine::__internal::store::ClaimRequest;

use crate::support::*;

fn dump(database: &TestDatabase) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    postgres_tool(
        "pg_dump",
        &["--format=custom", "--file", file.path().to_str().unwrap(), database.url()],
    );
    file
}

/// The restore may lose a deadlock to one of Trax's transactions, so the old schema goes first.
async fn restore(database: &TestDatabase, dump: &NamedTempFile) {
    query(database, "ALTER SCHEMA trax RENAME TO replaced").await;
    postgres_tool(
        "pg_restore",
        &["--single-transaction", "--dbname", database.url(), dump.path().to_str().unwrap()],
    );
}

#[tokio::test]
async fn processes_that_a_dump_does_not_know_get_ids_of_their_own() {
    let database = TestDatabase::postgres().await.unwrap();
    start(&database).await.0.shutdown().await.unwrap();
    let (before, stage) = (dump(&database), Arc::<Stage>::default());
    let start = || {
        let declare =
            |manifests: Manifests| manifests.schedule("nightly", Marker, Schedule::manual());
        lively(builder(database.url(), &stage)).scheduler(declare).start()
    };
    let (first, second) = (start().await.unwrap(), start().await.unwrap());
    let news = second.__subscribe(Interest::Topic("news".into()));
    let is_heard = async |word: &str, seconds| {
        first.publish("news", &word).unwrap();
        let is_it =
            |notice| matches!(notice, Some(Notice::Topic { json, .. }) if json.contains(word));
        let hear = async { while !is_it(news.next().await) {} };
        tokio::time::timeout(Duration::from_secs(seconds), hear).await.is_ok()
    };
    eventually("the subscription", async || is_heard("first", 1).await.then_some(())).await;
    assert!(is_heard("second", 60).await && is_heard("third", 60).await);

    restore(&database, &before).await;
    let nodes = async || first.nodes().await.ok().filter(|nodes| nodes.len() == 2);
    eventually("both to register", nodes).await;
    until_beating_for(&second, Duration::from_secs(1)).await;
    assert_ne!(first.node_id(), second.node_id());
    assert!(is_heard("after", 60).await);
    eventually("the manifest", async || first.scheduler().manifest("nightly").await.unwrap()).await;
    first.queue_many((0..100).map(Task::new)).await.unwrap();
    until_count(&first, Completed, 100).await;
    assert_eq!(stage.starts().len(), 100);
}

#[tokio::test]
async fn a_process_claims_nothing_under_an_id_that_has_become_anothers() {
    let database = TestDatabase::postgres().await.unwrap();
    let (owner, _) = start_with(&database, TraxBuilder::without_workers).await;
    let (former, _) = start_with(&database, TraxBuilder::without_workers).await;
    owner.queue(Task::new("job")).await.unwrap();
    let holder = Holder { node: owner.node_id(), ticket: i64::MAX };
    for (trax, claimed) in [(&former, 0), (&owner, 1)] {
        let claim = trax.__read(async move |store| {
            store.claim(holder, ClaimRequest::new(&["task".to_owned()], 1)).await
        });
        assert_eq!(claim.await.unwrap().len(), claimed);
    }
}

#[tokio::test]
async fn a_process_that_the_dump_knows_stops_its_runs_and_takes_its_jobs_anew() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, lively).await;
    let job = trax.queue(Task::held("held", Hold::Politely)).await.unwrap();
    stage.started("held").await;
    let (before, node) = (dump(&database), trax.node_id());
    until_beating_for(&trax, Duration::from_secs(1)).await;

    restore(&database, &before).await;
    until("a second start", || stage.starts().len() == 2).await;
    assert_ne!(trax.node_id(), node);
    stage.release();
    assert_eq!((outcomes(&trax, job.id).await, stage.peak()), (vec![Completed], 1));
}

#[tokio::test]
async fn a_process_takes_no_job_from_a_restore_that_is_half_done() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start_with(&database, lively).await;
    query(&database, "ALTER TABLE trax.metadata DROP CONSTRAINT metadata_pkey").await;
    assert_eq!(until_status(&trax, HealthStatus::Degraded).await[0].subject, "table metadata");

    query(&database, "DELETE FROM trax.node").await;
    assert!(
        until_status(&trax, HealthStatus::Unhealthy).await[0].detail.contains("no primary key")
    );
    query(&database, "ALTER TABLE trax.metadata ADD PRIMARY KEY (id)").await;
    until_status(&trax, HealthStatus::Healthy).await;
    assert_works(&trax).await;
}

const RESET_SEQUENCES: &str = "
    SELECT count(setval(oid, 1, false)) FROM pg_class WHERE relkind = 'S' AND relnamespace = 'trax'::regnamespace";

#[tokio::test]
async fn sequences_that_replication_left_behind_are_mended_at_start_up() {
    let database = TestDatabase::postgres().await.unwrap();
    for round in 0..2 {
        let (trax, _) = start(&database).await;
        trax.queue_batch([Task::new("member")]).follow_up(Task::failing("dead", 9)).await.unwrap();
        trax.queue(Task::new("unique")).idempotency_key(round.to_string()).await.unwrap();
        until_count(&trax, TrainState::Failed, 3 * (round + 1)).await;
        settle(&trax).await;
        trax.shutdown().await.unwrap();
        query(&database, RESET_SEQUENCES).await;
    }
    let sequences = "SELECT count(*) FROM pg_sequences WHERE schemaname = 'trax'";
    assert_eq!(query(&database, sequences).await, [16], "`mend_sequences` must know each");
}

#[tokio::test]
async fn sequences_are_mended_under_a_live_process_with_a_long_queue() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start(&database).await;
    trax.queue_many((0..20_000).map(|_| Marker)).delay(NEVER).await.unwrap();
    query(&database, RESET_SEQUENCES).await;
    let job = eventually("a free id", async || trax.queue(Marker).await.ok()).await;
    assert_eq!(outcomes(&trax, job.id).await, [Completed]);
}

#[tokio::test]
async fn a_job_whose_id_the_history_already_has_runs_once() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start(&database).await;
    trax.queue_many((0..10).map(Task::new)).await.unwrap();
    until_count(&trax, Completed, 10).await;
    query(&database, "SELECT setval('trax.work_queue_id_seq', 1, false)").await;

    trax.queue_many((10..30).map(Task::new)).await.unwrap();
    until_count(&trax, Completed, 30).await;
    assert_eq!(stage.starts().len(), 30);
}

#[tokio::test]
async fn an_outcome_that_is_rejected_waits_and_its_job_is_not_repeated() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, lively).await;
    query(&database, "ALTER TABLE trax.metadata ADD CONSTRAINT picky CHECK (priority <> 7)").await;
    let job = trax.queue(Task::new("picked")).priority(7).await.unwrap();
    let reasons = until_status(&trax, HealthStatus::Degraded).await;
    assert!(reasons[0].detail.contains("picky"), "{reasons:?}");
    assert_works(&trax).await;

    query(&database, "ALTER TABLE trax.metadata DROP CONSTRAINT picky").await;
    assert_eq!((outcomes(&trax, job.id).await, stage.starts().len()), (vec![Completed], 2));
    until_status(&trax, HealthStatus::Healthy).await;
}
