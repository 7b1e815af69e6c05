//! Whatever keeps Trax from its work shows in its health, with the reason.

use HealthStatus::{Degraded, Healthy, Unhealthy};

use crate::support::*;

on_every_store!(a_schedule_that_a_dead_letter_stops_is_named);
on_every_store!(shared: jobs_that_no_worker_knows_are_named_by_their_train);

limited!(Foreign as "foreign":);
limited!(Exempt as "exempt": exempt_from_global_limit());

fn subjects(reasons: Vec<HealthReason>) -> Vec<String> {
    reasons.iter().map(|reason| format!("{} {}", reason.kind.as_str(), reason.subject)).collect()
}

#[tokio::test]
async fn a_database_that_takes_no_writes_is_unhealthy() {
    let database = TestDatabase::postgres().await.unwrap();
    let (role, url) = create_role(&database, "").await;
    let trax = lively(builder(url.as_str(), &Arc::default())).start().await.unwrap();
    assert_eq!(trax.diagnose().await.reasons, []);

    query(&database, &format!("ALTER ROLE {role} SET default_transaction_read_only = on")).await;
    query(
        &database,
        &format!(
            "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = '{role}'"
        ),
    )
    .await;
    let lease = async || {
        trax.diagnose()
            .await
            .reasons
            .into_iter()
            .find(|reason| reason.kind == HealthReasonKind::Lease)
    };
    assert!(eventually("the lease", lease).await.detail.contains("read-only"));
    assert_eq!(until_status(&trax, Unhealthy).await[0].detail, "it is read-only");

    query(&database, &format!("ALTER ROLE {role} RESET ALL")).await;
    until_status(&trax, Healthy).await;
    trax.shutdown().await.unwrap();
    assert_eq!(subjects(trax.diagnose().await.reasons), ["shutting_down this process"]);
}

#[tokio::test]
async fn a_duty_that_keeps_failing_shows_in_the_log_and_in_every_process() {
    let (database, log) =
        (TestDatabase::postgres().await.unwrap(), LogCapture::start_for("trax", Level::WARN));
    let (leader, _) = start_with(&database, lively).await;
    let (client, _) =
        start_with(&database, |builder| builder.without_workers().without_scheduler()).await;
    query(&database, "ALTER TABLE trax.key_wake RENAME TO hidden").await;
    leader.__wake();

    let own = until_status(&leader, Degraded).await;
    assert!(own[0].detail.contains("key_wake"), "{own:?}");
    assert_eq!(subjects(own), ["failing_work admission"]);
    assert!(until_status(&client, Degraded).await[0].subject.starts_with("admission in "));
    until("the log", || {
        log.lines_with("Trax needs attention").iter().any(|line| line.contains("Trax keeps trying"))
    })
    .await;

    query(&database, "ALTER TABLE trax.hidden RENAME TO key_wake").await;
    until_status(&client, Healthy).await;
}

async fn jobs_that_no_worker_knows_are_named_by_their_train(database: TestDatabase) {
    let foreign = |builder: TraxBuilder| builder.train::<Foreign>().train::<Exempt>();
    let (_worker, _) = start_with(&database, |builder| builder.max_active_jobs(100)).await;
    let (hub, _) =
        start_with(&database, |builder| foreign(builder).without_workers().max_active_jobs(100))
            .await;
    hub.queue(Foreign(Task::new("gated"))).await.unwrap();
    hub.queue(Exempt(Task::new("ready"))).await.unwrap();
    let long_ago = if database.is_postgres() { "'epoch'" } else { "0" };
    query(&database, &format!("UPDATE trax.work_queue SET run_at = {long_ago}")).await;
    let expected = ["no_worker train exempt", "no_worker train foreign"];
    eventually("both", async || (subjects(hub.diagnose().await.reasons) == expected).then_some(()))
        .await;

    hub.pause("exempt").await.unwrap();
    assert_eq!(subjects(hub.diagnose().await.reasons), expected[1..]);
    let _knowing = start_with(&database, foreign).await;
    assert_eq!(hub.diagnose().await.reasons, []);
}

async fn a_schedule_that_a_dead_letter_stops_is_named(database: TestDatabase) {
    let (trax, _) = start_declaring(&database, |manifests| {
        manifests.schedule("nightly", Task::failing("job", 9), Every::days(1))
    })
    .await;
    let reasons = until_status(&trax, Degraded).await;
    assert_eq!(
        subjects(reasons),
        ["stopped_schedule manifest nightly", "dead_letters dead letters"]
    );
    trax.dead_letters().acknowledge_all("seen").await.unwrap();
    assert_eq!(trax.diagnose().await.status(), Healthy);
}

/// Passes jobs through the queue's table, and has the server count them at once.
async fn churn(database: &TestDatabase) {
    let jobs = "INSERT INTO trax.work_queue (external_id, created_at, run_at, max_attempts, priority, state, train)
        SELECT gen_random_uuid(), now(), 'infinity', 1, 0, 'churn', '' FROM generate_series(1, 101000);
        DELETE FROM trax.work_queue";
    query(database, jobs).await;
}

#[tokio::test]
async fn the_leader_vacuums_the_queue_and_names_a_transaction_that_holds_that_back() {
    let database = TestDatabase::postgres().await.unwrap();
    let (_, url) = create_role(&database, "").await;
    let trax = builder(url.as_str(), &Arc::default()).start().await.unwrap();
    let mut report = Caller::of(&database).await.begin().await;
    report.execute("SELECT txid_current()").await;
    query(&database, "DO $$ BEGIN SET synchronous_commit = off; FOR n IN 1..1100 LOOP PERFORM txid_current(); COMMIT; END LOOP; END $$").await;
    churn(&database).await;

    assert_eq!(until_status(&trax, Degraded).await[0].kind, HealthReasonKind::OldTransaction);
    let vacuums = "SELECT vacuum_count FROM pg_stat_user_tables WHERE relname = 'work_queue'";
    eventually("a vacuum", async || (query(&database, vacuums).await == [1]).then_some(())).await;
    report.end(true).await;
    until_status(&trax, Healthy).await;
}
