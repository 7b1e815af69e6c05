//! What restarts, changed code and several versions at once do to manifests and limits.

use chrono::{TimeDelta, Utc};

use crate::support::*;

on_every_store!(shared:
    an_interval_is_judged_by_its_own_grid_and_not_by_the_time_of_the_restart,
    a_one_off_that_is_queued_is_not_armed_again,
    enabling_in_code_drops_the_slots_that_passed,
    an_unrelated_option_keeps_the_slot_that_is_due,
    what_an_old_version_overwrote_is_restored_when_it_leaves,
    merely_using_a_group_keeps_its_limit,
    an_operators_global_limit_outlasts_a_scheduler_that_declares_none,
    a_killed_schedulers_manifest_does_not_fire_when_its_successor_starts,
    a_job_that_is_put_back_waits_for_its_disabled_group,
    queued_jobs_follow_their_manifest_into_another_group,
    concurrent_declarations_of_a_set_leave_one_of_them,
    a_manifests_backlog_is_bounded,
    a_dependents_run_covers_what_succeeded_while_it_waited,
);

/// A scheduler without workers, so that what fires stays queued.
async fn hub(database: &TestDatabase, declare: impl FnOnce(Manifests) -> Manifests) -> Trax {
    start_with(database, |builder| builder.without_workers().scheduler(declare)).await.0
}

async fn hub_with(database: &TestDatabase, schedule: Schedule) -> Trax {
    hub(database, |m| m.schedule("a", Task::new("a"), schedule)).await
}

async fn until_queued(trax: &Trax, id: &str) {
    eventually("a job", async || runs_of(trax, id).await.pop()).await;
}

async fn next_run(trax: &Trax) -> Option<chrono::DateTime<Utc>> {
    trax.scheduler().manifest("a").await.unwrap().unwrap().next_run_at
}

async fn an_interval_is_judged_by_its_own_grid_and_not_by_the_time_of_the_restart(
    database: TestDatabase,
) {
    let hour = TimeDelta::hours(1);
    let around_now =
        Exclusion::daily_window((Utc::now() - hour).time(), (Utc::now() + hour).time());
    let nightly = || Every::days(1).exclude(around_now.clone());
    let fresh =
        builder(database.url(), &Arc::default()).scheduler(|m| m.schedule("a", Marker, nightly()));
    assert!(
        fresh
            .start()
            .await
            .unwrap_err()
            .to_string()
            .ends_with("of manifest \"a\": it can never fire")
    );

    let trax = hub_with(&database, Every::days(1)).await;
    until_queued(&trax, "a").await;
    trax.shutdown().await.unwrap();
    pass_time(&database, 6 * 60).await;
    for _ in 0..2 {
        let trax = hub_with(&database, nightly()).await;
        assert_eq!((next_run(&trax).await.unwrap() - Utc::now()).num_hours(), 17);
        trax.shutdown().await.unwrap();
    }
}

async fn a_one_off_that_is_queued_is_not_armed_again(database: TestDatabase) {
    let trax = hub_with(&database, Schedule::once_at(Utc::now())).await;
    until_queued(&trax, "a").await;
    trax.shutdown().await.unwrap();
    let trax = hub_with(&database, Schedule::once_at(Utc::now() + TimeDelta::hours(1))).await;
    assert_eq!(next_run(&trax).await, None);
}

async fn enabling_in_code_drops_the_slots_that_passed(database: TestDatabase) {
    let version = |enabled| {
        start_declaring(&database, move |m| {
            let each = |schedule: Schedule| schedule.misfire(Misfire::FireEach(5));
            m.schedule("cron", Marker, each(Cron::expression("0 0 29 2 *")))
                .options(|o| o.enabled(enabled))
                .schedule("interval", Marker, each(Every::days(7)))
                .options(|o| o.enabled(enabled))
        })
    };
    version(false).await.0.shutdown().await.unwrap();
    pass_time(&database, 9 * 365 * 24 * 60).await;
    let (trax, _) = version(true).await;
    until_runs(&trax, "interval", 1).await;
    settle(&trax).await;
    assert_eq!(
        (runs_of(&trax, "cron").await.len(), runs_of(&trax, "interval").await.len()),
        (0, 1)
    );
}

async fn an_unrelated_option_keeps_the_slot_that_is_due(database: TestDatabase) {
    let trax = hub_with(&database, Every::days(1)).await;
    until_queued(&trax, "a").await;
    trax.shutdown().await.unwrap();
    pass_time(&database, 25 * 60).await;
    let trax = hub_with(&database, Every::days(1).misfire(Misfire::FireEach(2))).await;
    assert_eq!((Utc::now() - next_run(&trax).await.unwrap()).num_hours(), 1);
}

async fn what_an_old_version_overwrote_is_restored_when_it_leaves(database: TestDatabase) {
    let version = |tables: &'static [&'static str], priority| {
        start_declaring(&database, move |m| {
            m.schedule_many("sync", tables.iter().map(|table| (*table, Marker)), Schedule::manual())
                .then_include("report", Marker)
                .options(|o| o.priority(priority))
        })
    };
    let (new, _) = version(&["customers"], 2).await;
    let (old, _) = version(&["customers", "orders"], 1).await;
    old.shutdown().await.unwrap();
    eventually("the new definition", async || {
        (new.scheduler().manifest("report").await.unwrap().unwrap().priority == 2).then_some(())
    })
    .await;
    new.scheduler().trigger("sync-customers").await.unwrap();
    assert_eq!(until_runs(&new, "report", 1).await.len(), 1);
}

async fn merely_using_a_group_keeps_its_limit(database: TestDatabase) {
    let user = || {
        hub(&database, |m| m.schedule("b", Marker, Schedule::manual()).options(|o| o.group("db")))
    };
    let limit =
        async |trax: &Trax| trax.scheduler().group("db").await.unwrap().unwrap().max_active_jobs;
    let owner = hub(&database, |m| m.group("db", |g| g.max_active_jobs(1))).await;
    assert_eq!(limit(&user().await).await, Some(1));
    owner.shutdown().await.unwrap();
    assert_eq!(limit(&user().await).await, None);
}

async fn an_operators_global_limit_outlasts_a_scheduler_that_declares_none(database: TestDatabase) {
    let limited = async || start_with(&database, |builder| builder.max_active_jobs(5)).await.0;
    let limit = async |trax: &Trax| trax.scheduler().settings().await.unwrap().max_active_jobs;
    limited().await.shutdown().await.unwrap();
    let (other, _) = start(&database).await;
    assert_eq!(limit(&other).await, None);

    // As when a frozen scheduler registers anew, which declares nothing.
    let columns = "host_name, host_environment, host_instance_id, host_labels, trains, train_limits, worker_count,
        is_scheduler, fingerprint, digest, max_active_jobs, visibility_timeout, started_at, heartbeat_at";
    query(&database, &format!("INSERT INTO trax.node ({columns}) SELECT {columns} FROM trax.node WHERE max_active_jobs = 5")).await;
    eventually("the limit to return", async || (limit(&other).await == Some(5)).then_some(()))
        .await;

    other.scheduler().update_settings(|settings| settings.max_active_jobs = Some(3)).await.unwrap();
    query(&database, "UPDATE trax.node SET ended_at = started_at WHERE max_active_jobs = 5").await;
    assert_eq!(limit(&start(&database).await.0).await, Some(3));
    assert_eq!(limit(&limited().await).await, Some(3));
}

async fn a_killed_schedulers_manifest_does_not_fire_when_its_successor_starts(
    database: TestDatabase,
) {
    let soon = Schedule::once_after(Duration::from_secs(600));
    hub_with(&database, soon).await.shutdown().await.unwrap();
    pass_time(&database, 60).await;
    let killed = "UPDATE trax.node SET ended_at = NULL, heartbeat_at = heartbeat_at - visibility_timeout * 2";
    query(&database, killed).await;
    let (trax, _) = start(&database).await;
    settle(&trax).await;
    assert!(runs_of(&trax, "a").await.is_empty());
}

async fn a_job_that_is_put_back_waits_for_its_disabled_group(database: TestDatabase) {
    let hub =
        hub(&database, |m| m.schedule("a", Task::held("a", Hold::Politely), Every::days(1))).await;
    let hasty = |builder: TraxBuilder| {
        builder.without_scheduler().workers(|w| w.shutdown_timeout(Duration::ZERO))
    };
    let (worker, stage) = start_with(&database, hasty).await;
    stage.started("a").await;
    hub.scheduler().edit_group("a", |g| g.enabled(false)).await.unwrap();
    worker.shutdown().await.unwrap();

    let (_worker, stage) = start_with(&database, hasty).await;
    settle(&hub).await;
    assert_eq!(stage.starts(), [""; 0]);
    hub.scheduler().edit_group("a", |g| g.enabled(true)).await.unwrap();
    stage.started("a").await;
}

async fn queued_jobs_follow_their_manifest_into_another_group(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    let declare = async |group: &str| {
        let manifests = |m: Manifests| {
            m.schedule("a", Task::new("a"), Schedule::manual())
                .options(|o| o.group(group))
                .group("off", |g| g.enabled(false))
        };
        trax.scheduler().declare(manifests).await.unwrap();
    };
    declare("off").await;
    trax.scheduler().trigger("a").await.unwrap();
    declare("on").await;
    stage.started("a").await;

    declare("off").await;
    let job = trax.scheduler().trigger("a").await.unwrap();
    trax.scheduler().delete("a").await.unwrap();
    trax.scheduler().cancel_group("off").await.unwrap();
    assert_eq!(outcomes(&trax, job.id).await, [TrainState::Cancelled]);
}

async fn concurrent_declarations_of_a_set_leave_one_of_them(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let set = |member: i32| {
        trax.scheduler().schedule_many("s", [(member.to_string(), Marker)], Schedule::manual())
    };
    for round in 0..10 {
        tokio::try_join!(set(2 * round), set(2 * round + 1)).unwrap();
        assert_eq!(trax.scheduler().count_manifests(ManifestFilter::new()).await.unwrap(), 1);
    }
}

async fn a_manifests_backlog_is_bounded(database: TestDatabase) {
    let trax = hub(&database, |m| {
        m.schedule("a", Marker, Schedule::manual()).group("a", |g| g.enabled(false))
    })
    .await;
    for _ in 0..1000 {
        trax.scheduler().trigger("a").await.unwrap();
    }
    assert!(matches!(
        trax.scheduler().trigger("a").await,
        Err(Error::LimitReached { limit: 1000, .. })
    ));
}

async fn a_dependents_run_covers_what_succeeded_while_it_waited(database: TestDatabase) {
    let declare = |m: Manifests| {
        m.schedule("parent", Marker, Schedule::manual())
            .then_include("child", Marker)
            .group("child", |g| g.enabled(false))
    };
    let (trax, _) = fixture(database, |builder| builder.scheduler(declare)).await;
    for _ in 0..2 {
        trax.run_manifest("parent").await.unwrap();
        trax.drain().await.unwrap();
    }
    trax.scheduler().edit_group("child", |g| g.enabled(true)).await.unwrap();
    trax.drain().await.unwrap();
    assert_eq!(runs_of(&trax, "child").await.len(), 1);
}
