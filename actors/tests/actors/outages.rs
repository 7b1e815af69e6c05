//! PostgreSQL goes away, or the network to it misbehaves.

use TrainState::Completed;

use crate::support::*;

const LEASE: Duration = Duration::from_secs(2);

fn short_lease(builder: TraxBuilder) -> TraxBuilder {
    builder.workers(|workers| workers.visibility_timeout(LEASE))
}

/// A worker behind a proxy, and a process with a direct line that only queues and watches.
struct Scene {
    proxy: Proxy,
    worker: Trax,
    stage: Arc<Stage>,
    observer: Trax,
    database: TestDatabase,
}

impl Scene {
    async fn new() -> Self {
        let database = TestDatabase::postgres().await.unwrap();
        let (observer, _) = start_with(&database, |builder| {
            short_lease(builder).without_workers().without_scheduler()
        })
        .await;
        let (proxy, stage) = (Proxy::start(database.url()).await, Arc::default());
        let worker = short_lease(builder(&proxy.url, &stage)).start().await.unwrap();
        until("the worker to listen", || proxy.listeners() == 1).await;
        Self { proxy, worker, stage, observer, database }
    }
}

#[tokio::test]
async fn outcomes_outlast_a_database_crash_and_nobody_is_charged() {
    let (server, log, stage) =
        (PrivateServer::start(&[]), LogCapture::start(), Arc::<Stage>::default());
    let node = || short_lease(builder(&server.url, &stage)).start();
    let (first, second) = (node().await.unwrap(), node().await.unwrap());
    let ids = [first.node_id(), second.node_id()];
    first.queue_many((0..20).map(|n| Task::held(n, Hold::Politely))).await.unwrap();
    until("both to fill up", || stage.running() == 8).await;

    server.crash();
    stage.release();
    assert!(matches!(first.queue(Task::new("refused")).await, Err(Error::Store(_))));
    // Two nodes that each beat six times a lease have now been out for two leases.
    until("the leases to lapse", || log.lines_with("the heartbeat failed").len() >= 24).await;
    server.restart();

    until_count(&first, Completed, 20).await;
    until_beating_for(&first, LEASE).await;
    let all = first.executions(ExecutionFilter::new()).await.unwrap();
    assert!(all.iter().all(|execution| (execution.attempt, execution.workers_lost) == (1, 0)));
    assert_eq!((all.len(), stage.starts().len()), (20, 20));
    assert_eq!([first.node_id(), second.node_id()], ids);
}

#[tokio::test]
async fn a_claim_whose_reply_is_lost_does_not_strand_its_job() {
    let scene = Scene::new().await;
    scene.proxy.lose_reply_with("in a lost claim");
    let job = scene.observer.queue(Task::new("in a lost claim")).await.unwrap();
    let [only] = &finished(&scene.observer, job.id).await[..] else { panic!("one attempt") };
    assert!(scene.proxy.has_lost_reply());
    assert_eq!((only.state, only.workers_lost, scene.stage.starts().len()), (Completed, 0, 1));
}

#[tokio::test]
async fn a_completion_whose_reply_is_lost_is_recorded_and_announced_once() {
    let scene = Scene::new().await;
    let mut events = scene.worker.events();
    scene.proxy.lose_reply_to("completed");
    scene.worker.run(Task::new("a")).await.unwrap();
    assert!(scene.proxy.has_lost_reply());
    scene.worker.shutdown().await.unwrap();

    assert_eq!(scene.observer.count_executions(ExecutionFilter::new()).await.unwrap(), 1);
    let mut states = Vec::new();
    while let Some(event) = events.recv().await {
        states.push(event.unwrap().state);
    }
    assert_eq!(states, [TrainState::InProgress, Completed]);
}

#[tokio::test]
async fn a_killed_or_stalled_listener_is_replaced_and_the_gap_is_made_up() {
    let scene = Scene::new().await;
    let run_one = async || {
        outcomes(&scene.observer, scene.observer.queue(Task::new("a")).await.unwrap().id).await
    };
    let kill = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
        WHERE datname = current_database() AND (query LIKE 'LISTEN%' OR query = 'SELECT')";
    assert_ne!(query(&scene.database, kill).await, [0]);
    assert_eq!(run_one().await, [Completed]);

    until("a new listener", || scene.proxy.listeners() >= 2).await;
    scene.proxy.stall_listeners();
    assert_eq!(run_one().await, [Completed]);
    until("a third listener", || scene.proxy.listeners() >= 3).await;
}

#[tokio::test]
async fn a_node_cut_off_past_its_lease_loses_its_jobs_and_starts_anew() {
    let scene = Scene::new().await;
    let old_id = scene.worker.node_id();
    let jobs = scene
        .observer
        .queue_many([Task::held("a", Hold::Politely), Task::held("b", Hold::Blocking)])
        .await
        .unwrap();
    let direct = tokio::spawn(scene.worker.run(Task::held("direct", Hold::Politely)).into_future());
    until("all three to run", || scene.stage.running() == 3).await;

    scene.proxy.set_down(true);
    let (other, other_stage) = start(&scene.database).await;
    other_stage.release();
    until_count(&scene.observer, Completed, 2).await;
    other.shutdown().await.unwrap();
    scene.proxy.set_down(false);

    assert_eq!(direct.await.unwrap().unwrap_err().failure().unwrap().kind, FailureKind::WorkerLost);
    scene.stage.started("a").await.cancellation_token().cancelled().await;
    // The blocked run gets to its end, and its result is refused.
    scene.stage.release();
    assert_eq!(
        outcomes(&scene.observer, scene.observer.queue(Task::new("next")).await.unwrap().id).await,
        [Completed]
    );
    assert_ne!(scene.worker.node_id(), old_id);
    scene.worker.shutdown().await.unwrap();
    for job in jobs {
        let [only] = &attempts(&scene.observer, job.id).await[..] else { panic!("one attempt") };
        assert_eq!((only.state, only.workers_lost), (Completed, 1));
    }
    let direct = attempts(&scene.observer, scene.stage.started("direct").await.job_id()).await;
    assert_eq!(direct[0].failure.as_ref().unwrap().kind, FailureKind::WorkerLost);
}

#[tokio::test]
async fn dependents_and_schedules_resume_after_a_database_crash() {
    let (server, stage) = (PrivateServer::start(&[]), Arc::<Stage>::default());
    let manifests = |m: Manifests| {
        m.schedule(
            "parent",
            Task::held("parent", Hold::Politely),
            Schedule::once_after(Duration::ZERO),
        )
        .then_include("child", Marker)
        .schedule("tick", Marker, Every::interval(Duration::from_millis(100)))
    };
    let trax =
        short_lease(builder(&server.url, &stage)).scheduler(manifests).start().await.unwrap();
    stage.started("parent").await;
    server.crash();
    stage.release();
    until("the parent to end", || stage.running() == 0).await;
    assert!(trax.health().await.is_err());
    server.restart();

    eventually("the database", async || trax.health().await.ok()).await;
    until_runs(&trax, "child", 1).await;
    until_runs(&trax, "tick", runs_of(&trax, "tick").await.len() + 3).await;
    assert_eq!([runs_of(&trax, "parent").await.len(), runs_of(&trax, "child").await.len()], [1, 1]);
}

#[tokio::test]
async fn a_slow_search_for_one_nodes_jobs_does_not_keep_the_next_node_alive() {
    use sqlx::Connection;

    let database = TestDatabase::postgres().await.unwrap();
    let (leader, _) = start_with(&database, |builder| short_lease(builder).without_workers()).await;
    let (gone, _) = start_with(&database, |builder| short_lease(builder).without_workers()).await;
    let node = gone.node_id();
    gone.shutdown().await.unwrap();
    let mut rival = sqlx::PgConnection::connect(database.url()).await.unwrap();
    sqlx::raw_sql("BEGIN; LOCK TABLE trax.work_queue").execute(&mut rival).await.unwrap();

    // Each time it is as if the node had been killed.
    let ended = format!("SELECT id FROM trax.node WHERE id = {node} AND ended_at IS NOT NULL");
    for _ in 0..2 {
        query(&database, &format!("UPDATE trax.node SET ended_at = NULL WHERE id = {node}")).await;
        eventually("the node to be ended", async || query(&database, &ended).await.pop()).await;
    }
    rival.close().await.unwrap();
    leader.run(Marker).await.unwrap();
}
