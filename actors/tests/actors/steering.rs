use crate::support::*;

on_every_store!(
    a_manifest_is_triggered_now_or_later_without_moving_its_schedule,
    a_disabled_manifest_skips_its_slots_and_resumes,
    a_group_is_triggered_and_cancelled,
    a_deleted_manifest_keeps_its_running_job_and_its_history,
    unknown_ids_are_clear_errors,
    a_pause_stops_firing_and_nothing_else,
);
on_every_store!(shared: settings_reach_other_processes_without_a_restart);

async fn a_manifest_is_triggered_now_or_later_without_moving_its_schedule(database: TestDatabase) {
    let (trax, _) = start_declaring(&database, |m| {
        m.schedule("a", Task::new("a"), Cron::expression("0 0 29 2 *"))
    })
    .await;
    let scheduler = trax.scheduler();
    let next = scheduler.next_fire_times("a", 3).await.unwrap();
    let far = scheduler.trigger_after("a", NEVER).await.unwrap();
    let delay = Duration::from_millis(100);
    let (soon, now) =
        (scheduler.trigger_after("a", delay).await.unwrap(), scheduler.trigger("a").await.unwrap());
    finished(&trax, now.id).await;
    let soon = finished(&trax, soon.id).await.remove(0);
    assert!(soon.started_at >= Some(soon.run_at) && soon.run_at > soon.created_at);
    assert_eq!(scheduler.next_fire_times("a", 3).await.unwrap(), next);

    // The trigger that still waits does not make it busy.
    scheduler.schedule("a", Task::new("a"), Every::days(1)).await.unwrap();
    until_runs(&trax, "a", 3).await;
    assert_eq!(scheduler.cancel("a").await.unwrap(), 1);
    assert_eq!(outcomes(&trax, far.id).await, [TrainState::Cancelled]);
}

async fn a_disabled_manifest_skips_its_slots_and_resumes(database: TestDatabase) {
    let schedule = Every::hours(1).misfire(Misfire::FireEach(1000));
    let declare = |m: Manifests| m.schedule("a", Task::new("a"), schedule);
    let (trax, stage) = fixture(database, |builder| builder.scheduler(declare)).await;
    trax.drain().await.unwrap();
    trax.scheduler().disable("a").await.unwrap();
    trax.advance(minutes(5 * 60 + 30)).await.unwrap();
    assert_eq!(stage.starts().len(), 1);
    assert!(trax.scheduler().next_fire_times("a", 1).await.unwrap().is_empty());

    let triggered = trax.run_manifest("a").await.unwrap().execution;
    trax.scheduler().enable("a").await.unwrap();
    trax.advance(minutes(50)).await.unwrap();
    let [_, _, resumed] = &runs_of(&trax, "a").await[..] else { panic!("three runs") };
    assert!(resumed.run_at > triggered.run_at);
}

async fn a_group_is_triggered_and_cancelled(database: TestDatabase) {
    let declare = |m: Manifests| {
        let item = |n: usize| {
            ManifestItem::new(n.to_string(), Task::held(n, Hold::Politely))
                .options(|o| o.enabled(n > 0))
        };
        m.schedule_many("g", (0..1201).map(item), Schedule::manual())
            .include_after(["g-1"], "child", Marker)
            .options(|o| o.group("g"))
            .group("g", |g| g.max_active_jobs(2))
    };
    let (trax, stage) = start_declaring(&database, declare).await;
    assert_eq!(trax.scheduler().trigger_group("g").await.unwrap().len(), 1200);
    until("two to run", || stage.running() == 2).await;
    assert_eq!(trax.scheduler().cancel_group("g").await.unwrap(), 1200);
    until_count(&trax, TrainState::Cancelled, 1200).await;
    settle(&trax).await;
    assert_eq!((stage.starts().len(), runs_of(&trax, "child").await.len()), (2, 0));
}

async fn a_deleted_manifest_keeps_its_running_job_and_its_history(database: TestDatabase) {
    let task = Task { hold: Hold::Politely, ..Task::failing("a", 1) };
    let (trax, stage) =
        fixture(database, |builder| builder.scheduler(|m| m.schedule("a", task, Every::days(1))))
            .await;
    let job = stage.started("a").await.job_id();
    trax.scheduler().delete("a").await.unwrap();
    stage.release();
    trax.advance(minutes(25 * 60)).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [TrainState::Failed, TrainState::Completed]);
    assert_eq!(stage.starts().len(), 2);
    assert_eq!(trax.scheduler().manifests(ManifestFilter::new().with_retired()).await.unwrap(), []);
}

async fn unknown_ids_are_clear_errors(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let (s, id) = (trax.scheduler(), "no\0pe");
    let of_manifests = [
        s.trigger(id).await.err(),
        s.enable(id).await.err(),
        s.disable(id).await.err(),
        s.cancel(id).await.err(),
        s.delete(id).await.err(),
        s.next_fire_times(id, 1).await.err(),
    ];
    assert_eq!(
        of_manifests.map(|error| error.unwrap().to_string()),
        ["unknown manifest \"no␀pe\""; 6]
    );
    assert_eq!((s.manifest(id).await.unwrap(), s.group(id).await.unwrap()), (None, None));
    let of_groups = [
        s.trigger_group(id).await.err(),
        s.cancel_group(id).await.err(),
        s.edit_group(id, |g| g).await.err(),
    ];
    assert_eq!(
        of_groups.map(|error| error.unwrap().to_string()),
        ["unknown manifest group \"no␀pe\""; 3]
    );
    let zero =
        s.update_settings(|settings| settings.timeout = Some(Duration::ZERO)).await.unwrap_err();
    assert_eq!(zero.to_string(), "invalid timeout: it must be at least a millisecond");
}

async fn a_pause_stops_firing_and_nothing_else(database: TestDatabase) {
    let (trax, stage) = fixture(database, |builder| builder).await;
    trax.set_scheduling(false).await.unwrap();
    let declare = |m: Manifests| {
        m.schedule("due", Task::new("due"), Every::days(1))
            .schedule("manual", Task::new("manual"), Schedule::manual())
            .then_include("child", Task::new("child"))
    };
    trax.scheduler().declare(declare).await.unwrap();
    trax.run_manifest("manual").await.unwrap();
    trax.drain().await.unwrap();
    assert_eq!(stage.starts(), ["manual"]);

    trax.set_scheduling(true).await.unwrap();
    tokio::join!(stage.started("due"), stage.started("child"));
}

async fn settings_reach_other_processes_without_a_restart(database: TestDatabase) {
    let (_worker, stage) = start(&database).await;
    let (api, _) =
        start_with(&database, |builder| builder.without_workers().without_scheduler()).await;
    let change = |settings: &mut ClusterSettings| {
        (settings.timeout, settings.retry_delay) = (Some(Duration::from_millis(50)), Some(NEVER));
        settings.polling_interval = Some(Duration::from_millis(20));
        settings.manifest_polling_interval = settings.polling_interval;
    };
    api.scheduler().update_settings(change).await.unwrap();

    // Nothing announces these two, so only the new polling intervals find them.
    let job = api.queue(Task::held("held", Hold::Politely)).delay(NEVER).await.unwrap();
    api.scheduler().schedule("a", Task::new("a"), Cron::expression("0 0 29 2 *")).await.unwrap();
    query(&database, "UPDATE trax.manifest SET look_at = created_at, next_run_at = created_at, next_slot_at = created_at").await;
    stage.started("a").await;
    query(&database, "UPDATE trax.work_queue SET state = 'ready' WHERE state = 'waiting'").await;

    let both = eventually("a retry", async || {
        Some(attempts(&api, job.id).await).filter(|all| all.len() == 2)
    })
    .await;
    assert_eq!(both[0].failure.as_ref().unwrap().message, "timed out after 50ms");
    assert!((both[1].run_at - both[1].created_at).num_minutes() >= 50);
}
