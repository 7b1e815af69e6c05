use crate::support::*;

on_every_store!(shared:
    a_shutdown_waits_for_running_jobs_and_claims_no_more,
    jobs_that_outlast_the_timeout_go_back_uncharged,
    a_job_that_blocks_through_a_shutdown_keeps_its_lease,
    dropping_the_last_handle_signs_off,
);

async fn a_shutdown_waits_for_running_jobs_and_claims_no_more(database: TestDatabase) {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Parent;
    async fn finish_late(stage: Service<Stage>, context: Context) -> Result<(), Error> {
        stage.perform(&Task::held("parent", Hold::Politely), &context).await?;
        context.run(Task::new("child")).await?;
        context.queue(Task::new("left for others")).await.map(drop)
    }
    train!(Parent -> () = [finish_late]);

    let (observer, _) = start_with(&database, TraxBuilder::without_workers).await;
    let (trax, stage) = start_with(&database, TraxBuilder::train::<Parent>).await;
    let (job, mut events) = (trax.queue(Parent).await.unwrap(), trax.events());
    stage.started("parent").await;
    let refused = async {
        assert!(matches!(trax.run(Task::new("refused")).await, Err(Error::Stopped)));
        stage.release();
    };
    tokio::join!(biased; trax.shutdown(), refused).0.unwrap();

    assert_eq!(attempts(&observer, job.id).await[0].state, TrainState::Completed);
    assert_eq!(
        (stage.starts(), count(&observer, TrainState::Pending).await),
        (vec!["parent".into(), "child".into()], 1)
    );
    assert_eq!(observer.nodes().await.unwrap().len(), 1);
    while events.recv().await.is_some() {}
    assert!(matches!(trax.queue(Task::new("late")).await, Err(Error::Stopped)));
    assert!(matches!(trax.nodes().await, Err(Error::Stopped)));
    trax.shutdown_on_signal().await.unwrap();
}

fn impatient(builder: TraxBuilder) -> TraxBuilder {
    builder.workers(|workers| workers.shutdown_timeout(Duration::from_millis(50)))
}

async fn jobs_that_outlast_the_timeout_go_back_uncharged(database: TestDatabase) {
    let (trax, stage) = start_with(&database, impatient).await;
    // The quick jobs make the pool claim the slow ones ahead.
    trax.queue_many(
        (0..300).map(Task::new).chain((300..400).map(|n| Task::held(n, Hold::Stubbornly))),
    )
    .await
    .unwrap();
    let direct = tokio::spawn(trax.run(Task::held("direct", Hold::Politely)).into_future());
    stage.started("direct").await;
    stage.started("303").await;
    trax.shutdown().await.unwrap();
    assert!(matches!(direct.await.unwrap(), Err(Error::Cancelled(_))));

    let (observer, _) = start_with(&database, TraxBuilder::without_workers).await;
    let pending = observer
        .executions(ExecutionFilter::new().state(TrainState::Pending).limit(1000))
        .await
        .unwrap();
    assert!(
        pending.len() >= 100 && pending.iter().all(|job| (job.attempt, job.workers_lost) == (1, 0))
    );
    assert_eq!(count(&observer, TrainState::Completed).await, 400 - pending.len() as u64);
}

async fn a_job_that_blocks_through_a_shutdown_keeps_its_lease(database: TestDatabase) {
    let (trax, stage) = start_with(&database, impatient).await;
    let job = trax.queue(Task::held("a", Hold::Blocking)).await.unwrap();
    stage.started("a").await;
    assert!(matches!(trax.shutdown().await, Err(Error::ShutdownIncomplete { runs: 1, .. })));
    assert_eq!(
        query(&database, "SELECT count(*) FROM trax.node WHERE ended_at IS NULL").await,
        [1]
    );
    assert_eq!(
        query(&database, "SELECT id FROM trax.work_queue WHERE node_id IS NOT NULL").await,
        [i64::from(job.execution_id)]
    );
    stage.release();
}

async fn dropping_the_last_handle_signs_off(database: TestDatabase) {
    let (observer, _) = start(&database).await;
    let (trax, _) = start(&database).await;
    let id = trax.node_id();
    drop(trax);
    let ended = async || {
        query(&database, "SELECT id FROM trax.node WHERE ended_at IS NOT NULL").await.pop()
    };
    assert_eq!(eventually("the node to end", ended).await, i64::from(id));
    observer.run(Task::new("unaffected")).await.unwrap();
}

/// On SQLite every write wakes the others.
#[tokio::test]
async fn a_process_that_leaves_has_the_others_look_for_waiting_jobs() {
    let database = TestDatabase::postgres().await.unwrap();
    let ((leaving, _), (staying, stage)) = (start(&database).await, start(&database).await);
    staying.queue(Task::new("unannounced")).delay(NEVER).await.unwrap();
    finished(&staying, staying.queue(Marker).await.unwrap().id).await;
    query(&database, "UPDATE trax.work_queue SET run_at = created_at").await;
    leaving.shutdown().await.unwrap();
    stage.started("unannounced").await;
}
