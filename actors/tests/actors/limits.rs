use TrainState::{Completed, InProgress};

use crate::support::*;

on_every_store!(
    groups_share_the_global_limit_by_priority,
    order_is_group_priority_then_job_priority_then_age,
    the_global_limit_holds_plain_jobs_and_not_exempt_ones,
    a_groups_limit_and_switch_apply_to_jobs_that_are_already_queued,
);
on_every_store!(shared: limits_are_exact_across_processes, a_new_global_limit_takes_back_jobs_that_have_not_started);

fn held(manifests: Manifests, group: &str, count: usize) -> Manifests {
    let items = (0..count).map(|n| (n.to_string(), Task::held(group, Hold::Politely)));
    manifests.schedule_many(group, items, Every::days(1))
}

fn roomy(builder: TraxBuilder) -> TraxBuilder {
    builder.workers(|workers| workers.worker_count(16))
}

fn started(stage: &Stage, key: &str) -> usize {
    stage.starts().iter().filter(|start| *start == key).count()
}

async fn groups_share_the_global_limit_by_priority(database: TestDatabase) {
    let declare = |m| {
        let groups = held(held(m, "B", 4), "A", 4);
        groups
            .group("A", |g| g.priority(20).max_active_jobs(3))
            .group("B", |g| g.priority(10).max_active_jobs(3))
    };
    let (trax, stage) =
        start_with(&database, |builder| roomy(builder).max_active_jobs(5).scheduler(declare)).await;
    until("five to run", || stage.running() == 5).await;
    settle(&trax).await;
    assert_eq!((started(&stage, "A"), started(&stage, "B")), (3, 2));
    stage.release();
    until_count(&trax, Completed, 8 + 2).await;
}

async fn order_is_group_priority_then_job_priority_then_age(database: TestDatabase) {
    for limit in [None, Some(1)] {
        let (trax, stage) =
            start_with(&database, |builder| builder.workers(|workers| workers.worker_count(1)))
                .await;
        trax.scheduler()
            .update_settings(|settings| settings.max_active_jobs = limit)
            .await
            .unwrap();
        trax.queue(Task::held("gate", Hold::Politely)).await.unwrap();
        stage.started("gate").await;
        trax.queue(Task::new("plain")).priority(30).await.unwrap();
        for (id, group, priority) in
            [("old", "low", 5), ("young", "low", 5), ("urgent", "low", 31), ("first", "high", 0)]
        {
            let declare = |m: Manifests| {
                let manifest = m
                    .schedule(id, Task::new(id), Schedule::manual())
                    .options(|o| o.group(group).priority(priority));
                manifest.group("high", |g| g.priority(1))
            };
            trax.scheduler().declare(declare).await.unwrap();
            trax.scheduler().trigger(id).await.unwrap();
        }
        let ready = if limit.is_some() { 0 } else { 5 };
        eventually("admission", async || {
            (trax.queues().await.unwrap()[0].ready == ready).then_some(())
        })
        .await;
        stage.release();
        until("all to run", || stage.starts().len() == 6).await;
        assert_eq!(stage.starts(), ["gate", "first", "urgent", "plain", "old", "young"]);
        trax.shutdown().await.unwrap();
    }
}

async fn the_global_limit_holds_plain_jobs_and_not_exempt_ones(database: TestDatabase) {
    let (trax, stage) = start_with(&database, |builder| roomy(builder).max_active_jobs(2)).await;
    trax.queue_many((0..30).map(|n| Task { hold: Hold::Politely, ..Task::failing(n, 1) }))
        .await
        .unwrap();
    until("two to run", || stage.running() == 2).await;
    finished(&trax, trax.queue(Marker).await.unwrap().id).await;
    trax.run(Marker).await.unwrap();
    settle(&trax).await;
    assert_eq!((count(&trax, InProgress).await, trax.queues().await.unwrap()[0].waiting), (2, 28));

    trax.scheduler().update_settings(|settings| settings.max_active_jobs = Some(5)).await.unwrap();
    until("five to run", || stage.running() == 5).await;
    stage.release();
    until_count(&trax, Completed, 30 + 4).await;
    assert_eq!(stage.peak(), 5);
}

async fn a_groups_limit_and_switch_apply_to_jobs_that_are_already_queued(database: TestDatabase) {
    let declare = |m| held(m, "g", 6).group("g", |g| g.enabled(false));
    let (trax, stage) = start_with(&database, |builder| roomy(builder).scheduler(declare)).await;
    let running_after = async |change: fn(GroupOptions) -> GroupOptions, expected| {
        trax.scheduler().edit_group("g", change).await.unwrap();
        until("the jobs to start", || stage.running() >= expected).await;
        settle(&trax).await;
        assert_eq!(stage.running(), expected);
    };
    running_after(|g| g.max_active_jobs(2), 0).await;
    running_after(|g| g.enabled(true), 2).await;
    running_after(|g| g.max_active_jobs(1), 2).await;
    running_after(|g| g.max_active_jobs(None), 6).await;
}

async fn limits_are_exact_across_processes(database: TestDatabase) {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Brief;
    type Gauge = Mutex<(usize, usize)>;
    async fn occupy(gauge: Service<Gauge>) {
        {
            let (running, peak) = &mut *gauge.lock();
            *running += 1;
            *peak = (*peak).max(*running);
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
        gauge.lock().0 -= 1;
    }
    train!(Brief -> () = [occupy]);

    let gauge = Arc::<Gauge>::default();
    let node = || {
        start_with(&database, |builder| builder.train::<Brief>().shared_service(Arc::clone(&gauge)))
    };
    let ((trax, _), _b, _c, _d) = tokio::join!(node(), node(), node(), node());
    let items = (0..200).map(|n| (n.to_string(), Brief));
    let declare = |m: Manifests| {
        m.schedule_many("g", items, Every::days(1)).group("g", |g| g.max_active_jobs(1))
    };
    trax.scheduler().declare(declare).await.unwrap();
    until_count(&trax, Completed, 200).await;
    assert_eq!(gauge.lock().1, 1);

    trax.scheduler().update_settings(|settings| settings.max_active_jobs = Some(3)).await.unwrap();
    trax.queue_many((0..200).map(|_| Brief)).await.unwrap();
    until_count(&trax, Completed, 400).await;
    assert!((2..=3).contains(&gauge.lock().1));
}

async fn a_new_global_limit_takes_back_jobs_that_have_not_started(database: TestDatabase) {
    let (hub, _) = start_with(&database, TraxBuilder::without_workers).await;
    hub.queue_many((0..10).map(|n| Task::held(n, Hold::Politely))).await.unwrap();
    hub.scheduler().update_settings(|settings| settings.max_active_jobs = Some(2)).await.unwrap();
    eventually("two to be admitted", async || {
        (hub.queues().await.unwrap()[0].ready == 2).then_some(())
    })
    .await;
    let (_worker, stage) = start(&database).await;
    until("two to run", || stage.running() == 2).await;
    stage.release();
    until_count(&hub, Completed, 10).await;
    assert_eq!(stage.peak(), 2);
}

/// Counts rows read rather than time, so that it holds on any machine.
#[tokio::test]
async fn a_full_group_holds_up_no_other_and_its_backlog_is_not_read() {
    let database = TestDatabase::postgres().await.unwrap();
    let declare = |m| held(m, "A", 2).group("A", |g| g.max_active_jobs(1));
    let configure = |builder: TraxBuilder| {
        builder.scheduler(declare).workers(|workers| workers.shutdown_timeout(Duration::ZERO))
    };
    let (trax, stage) = start_with(&database, configure).await;
    stage.started("A").await;
    let copies = "INSERT INTO trax.work_queue (external_id, created_at, run_at, group_id, max_attempts, priority, state, lane, train, input)
        SELECT gen_random_uuid(), created_at, run_at, group_id, max_attempts, 31, state, lane, train, input
        FROM trax.work_queue, generate_series(1, 100000) WHERE state = 'gated'";
    query(&database, copies).await;

    for analyzed in [false, true] {
        if analyzed {
            query(&database, "ANALYZE").await;
        }
        let id = format!("B {analyzed}");
        trax.scheduler()
            .declare(|m| {
                m.schedule(&id, Marker, Every::days(1)).group(&id, |g| g.max_active_jobs(1))
            })
            .await
            .unwrap();
        until_runs(&trax, &id, 1).await;
    }
    assert_eq!(trax.scheduler().count_manifests(ManifestFilter::new()).await.unwrap(), 4);
    let rows = queue_rows_read(&database, trax).await;
    assert!((1..20_000).contains(&rows), "{rows} rows were read");
}
