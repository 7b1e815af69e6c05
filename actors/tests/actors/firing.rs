use chrono::{TimeDelta, Utc};

use crate::support::*;

on_every_store!(
    an_interval_fires_at_once_and_then_on_its_grid,
    a_cron_schedule_fires_on_its_seconds_without_polling,
    a_manifests_options_reach_its_jobs,
    a_manifest_never_overlaps_itself,
    an_open_dead_letter_holds_a_manifest_back,
    a_manifest_can_fire_despite_its_dead_letters,
    variance_is_drawn_once_and_stored,
);
on_every_store!(shared:
    an_hourly_interval_stays_hourly_through_restarts_and_then_misfires,
    a_one_off_runs_once_and_stays_done,
    three_schedulers_make_one_job_per_slot,
);

/// The gaps between the slots of these runs, in milliseconds.
fn gaps(runs: &[Execution]) -> Vec<f64> {
    runs.windows(2)
        .map(|pair| (pair[1].run_at - pair[0].run_at).as_seconds_f64() * 1000.0)
        .collect()
}

fn on_grid(runs: &[Execution], step: f64) -> bool {
    gaps(runs).iter().all(|gap| *gap > 0.0 && (gap / step - (gap / step).round()).abs() < 1e-9)
}

fn every(milliseconds: u64) -> Schedule {
    Every::interval(Duration::from_millis(milliseconds))
}

async fn an_interval_fires_at_once_and_then_on_its_grid(database: TestDatabase) {
    let declare = |m: Manifests| {
        m.schedule("fast", Task::new("f"), every(50)).schedule(
            "slow",
            Task::new("s"),
            Every::days(1),
        )
    };
    let (trax, stage) = start_declaring(&database, declare).await;
    let runs = until_runs(&trax, "fast", 5).await;
    assert!(
        on_grid(&runs, 50.0) && runs.iter().all(|run| run.created_at >= run.run_at),
        "{:?}",
        gaps(&runs)
    );

    let [only] = &until_runs(&trax, "slow", 1).await[..] else { panic!("one run") };
    let slow = eventually("its success", async || {
        Some(trax.scheduler().manifest("slow").await.unwrap().unwrap())
            .filter(|slow| slow.last_successful_run.is_some())
    });
    let slow = slow.await;
    assert_eq!(
        (slow.kind, slow.next_run_at),
        (ScheduleKind::Interval, Some(only.run_at + TimeDelta::days(1)))
    );
    assert_eq!((&*slow.group, stage.started("s").await.manifest_id()), ("slow", Some(slow.id)));
    let times = trax.scheduler().next_fire_times("slow", 2).await.unwrap();
    assert_eq!(times, [1, 2].map(|days| only.run_at + TimeDelta::days(days)));
}

async fn a_cron_schedule_fires_on_its_seconds_without_polling(database: TestDatabase) {
    let schedule = Cron::expression("* * * * * *").in_zone("Asia/Kathmandu");
    let (trax, _) = start_declaring(&database, |m| m.schedule("a", Task::new("a"), schedule)).await;
    let runs = until_runs(&trax, "a", 2).await;
    assert!(on_grid(&runs, 1000.0) && runs[0].run_at.timestamp_subsec_nanos() == 0);
}

async fn a_manifests_options_reach_its_jobs(database: TestDatabase) {
    let declare = |m: Manifests| {
        m.schedule("off", Task::new("off"), every(1))
            .options(|o| o.enabled(false))
            .schedule("manual", Task::new("manual"), Schedule::manual())
            .schedule("a", Task::held("a", Hold::Politely), Every::days(1))
            .options(|o| {
                o.priority(7).max_attempts(2).timeout(Duration::from_millis(20)).group("g")
            })
    };
    let (trax, stage) = start_declaring(&database, declare).await;
    let runs = until_runs(&trax, "a", 2).await;
    let summary: Vec<_> =
        runs.iter().map(|run| (run.priority, run.failure.as_ref().unwrap().kind)).collect();
    assert_eq!(summary, [(7, FailureKind::Timeout); 2]);

    let letter = trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap().remove(0);
    assert_eq!(letter.manifest_id, runs[0].manifest_id);
    trax.dead_letters().requeue(letter.id).await.unwrap();
    assert_eq!(
        until_runs(&trax, "a", 4).await[3].failure.as_ref().unwrap().kind,
        FailureKind::Timeout
    );
    assert!(stage.starts().iter().all(|key| key == "a"));
}

async fn a_manifest_never_overlaps_itself(database: TestDatabase) {
    let (trax, stage) =
        start_declaring(&database, |m| m.schedule("a", Task::held("a", Hold::Politely), every(5)))
            .await;
    stage.started("a").await;
    for _ in 0..3 {
        trax.scheduler().trigger("a").await.unwrap();
    }
    settle(&trax).await;
    assert_eq!((runs_of(&trax, "a").await.len(), stage.starts().len()), (4, 1));
    stage.release();
    let runs = until_runs(&trax, "a", 10).await;
    assert!(runs[..10].windows(2).all(|pair| pair[1].started_at >= pair[0].finished_at));
}

async fn an_open_dead_letter_holds_a_manifest_back(database: TestDatabase) {
    let declare = |m: Manifests| {
        m.schedule("a", Task::failing("a", 9), Every::hours(1)).options(|o| o.max_attempts(1))
    };
    let (trax, _) = fixture(database, |builder| builder.scheduler(declare)).await;
    for expected in [1, 2] {
        trax.advance(minutes(200)).await.unwrap();
        assert_eq!(runs_of(&trax, "a").await.len(), expected);
        assert_eq!(trax.dead_letters().acknowledge_all("seen").await.unwrap(), 1);
    }
}

async fn variance_is_drawn_once_and_stored(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let slot = "2400-01-01T00:00:00Z".parse::<chrono::DateTime<Utc>>().unwrap();
    let declare = async || {
        let items = (0..20).map(|n| (n.to_string(), Task::new(n)));
        trax.scheduler()
            .schedule_many("s", items, Schedule::once_at(slot).variance(NEVER))
            .await
            .unwrap();
        let all = trax.scheduler().manifests(ManifestFilter::new()).await.unwrap();
        all.iter().map(|manifest| manifest.next_run_at.unwrap()).collect::<Vec<_>>()
    };
    let times = declare().await;
    assert!(
        times.iter().all(|time| (slot..=slot + NEVER).contains(time))
            && times.iter().any(|time| *time != times[0])
    );
    assert_eq!(declare().await, times);
}

async fn an_hourly_interval_stays_hourly_through_restarts_and_then_misfires(
    database: TestDatabase,
) {
    let policies =
        [("once", Misfire::FireOnce), ("skip", Misfire::Skip), ("each", Misfire::FireEach(2))];
    let counts_after_restart = async |minutes| {
        pass_time(&database, minutes).await;
        let add = |m: Manifests, (id, policy)| {
            m.schedule(id, Task::new(id), Every::hours(1).misfire(policy))
        };
        let (trax, stage) = start_declaring(&database, |m| policies.into_iter().fold(m, add)).await;
        let caught_up = async || {
            let all = trax.scheduler().manifests(ManifestFilter::new()).await.unwrap();
            let due = all.iter().any(|manifest| manifest.next_run_at.unwrap() <= Utc::now());
            (!due && trax.queues().await.unwrap().is_empty()).then_some(())
        };
        eventually("the manifests to catch up", caught_up).await;
        trax.shutdown().await.unwrap();
        policies.map(|(id, _)| stage.starts().iter().filter(|key| *key == id).count())
    };
    start(&database).await.0.shutdown().await.unwrap();
    assert_eq!(counts_after_restart(0).await, [1, 1, 1]);
    assert_eq!(counts_after_restart(10).await, [0, 0, 0]);
    assert_eq!(counts_after_restart(40).await, [0, 0, 0]);
    assert_eq!(counts_after_restart(10).await, [1, 1, 1]);
    assert_eq!(counts_after_restart(190).await, [1, 0, 2]);
}

async fn a_one_off_runs_once_and_stays_done(database: TestDatabase) {
    let declare = |m: Manifests| {
        m.schedule(
            "delay",
            Task::failing("delay", 1),
            Schedule::once_after(Duration::from_millis(20)),
        )
        .schedule("time", Task::new("time"), Schedule::once_at(Utc::now() - NEVER))
    };
    let (trax, _) = start_declaring(&database, declare).await;
    for id in ["delay", "time"] {
        eventually("it to be disabled", async || {
            (!trax.scheduler().manifest(id).await.unwrap().unwrap().is_enabled).then_some(())
        })
        .await;
    }
    trax.shutdown().await.unwrap();

    let (trax, stage) = start_declaring(&database, declare).await;
    settle(&trax).await;
    assert!(stage.starts().is_empty());
    // A new time that is given at run time is a new request.
    trax.scheduler()
        .schedule("time", Task::new("again"), Schedule::once_at(Utc::now()))
        .await
        .unwrap();
    stage.started("again").await;
}

async fn three_schedulers_make_one_job_per_slot(database: TestDatabase) {
    let node = || start_declaring(&database, |m| m.schedule("a", Task::new("a"), every(20)));
    let ((first, _), (second, _), _third) = tokio::join!(node(), node(), node());
    until_runs(&first, "a", 15).await;
    first.shutdown().await.unwrap();
    let before = runs_of(&second, "a").await.len();
    let runs = until_runs(&second, "a", before + 15).await;
    assert!(on_grid(&runs, 20.0), "{:?}", gaps(&runs));
}

async fn a_manifest_can_fire_despite_its_dead_letters(database: TestDatabase) {
    let hourly = |m: Manifests| {
        m.schedule("m", Task { permanent: true, ..Task::failing("m", 9) }, Every::hours(1))
    };
    let (app, _) = fixture(database, |builder| builder).await;
    let is_stopped = async || {
        app.diagnose()
            .await
            .reasons
            .iter()
            .any(|reason| reason.kind == HealthReasonKind::StoppedSchedule)
    };
    app.scheduler().declare(hourly).await.unwrap();
    app.advance(minutes(90)).await.unwrap();
    assert_eq!((runs_of(&app, "m").await.len(), is_stopped().await), (1, true));

    let despite = |m| hourly(m).options(ManifestOptions::fire_despite_dead_letters);
    app.scheduler().declare(despite).await.unwrap();
    app.advance(minutes(120)).await.unwrap();
    assert_eq!((runs_of(&app, "m").await.len(), is_stopped().await), (4, false));
}
