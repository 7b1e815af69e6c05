use TrainState::Cancelled;

use crate::support::*;

on_every_store!(
    a_waiting_job_is_cancelled_at_once,
    a_run_that_ignores_its_token_is_dropped_after_the_grace_period,
    a_direct_run_is_cancelled_by_token_or_by_id,
    cancelling_a_parent_cancels_its_running_child,
    a_job_cancelled_between_attempts_is_never_missed,
);
on_every_store!(shared: a_running_job_is_cancelled_from_another_process);

async fn a_waiting_job_is_cancelled_at_once(database: TestDatabase) {
    let (trax, _) = start_with(&database, TraxBuilder::without_workers).await;
    for delay in [Duration::ZERO, NEVER] {
        let job = trax.queue(Task::new("a")).delay(delay).await.unwrap();
        assert!(trax.cancel(job.id).await.unwrap());
        let [record] = &attempts(&trax, job.id).await[..] else { panic!("one record") };
        assert_eq!(
            (record.id, record.state, record.cancellation_requested),
            (job.execution_id, Cancelled, true)
        );
        assert_eq!((record.started_at, &record.host), (None, &None));
        assert!(!trax.cancel(job.id).await.unwrap());
    }
    assert_eq!(trax.queues().await.unwrap(), []);
}

async fn a_running_job_is_cancelled_from_another_process(database: TestDatabase) {
    let (_worker, stage) = start_with(&database, |builder| {
        builder.workers(|workers| workers.cancellation_grace(NEVER))
    })
    .await;
    let (api, _) = start_with(&database, TraxBuilder::without_workers).await;
    let job = api.queue(Task::held("a", Hold::Politely)).await.unwrap();
    stage.started("a").await;
    assert!(api.cancel(job.id).await.unwrap());
    assert_eq!(outcomes(&api, job.id).await, [Cancelled]);
    assert_eq!(api.dead_letters().count(DeadLetterFilter::new()).await.unwrap(), 0);
}

async fn a_run_that_ignores_its_token_is_dropped_after_the_grace_period(database: TestDatabase) {
    let grace = Duration::from_millis(200);
    let (trax, stage) = start_with(&database, |builder| {
        builder.workers(|workers| workers.cancellation_grace(grace))
    })
    .await;
    let job = trax.queue(Task::held("a", Hold::Stubbornly)).await.unwrap();
    let context = stage.started("a").await;
    trax.cancel(job.id).await.unwrap();
    let [record] = &finished(&trax, job.id).await[..] else { panic!("no retry") };
    assert_eq!((record.state, context.is_cancelled(), stage.running()), (Cancelled, true, 0));
    assert!(record.finished_at.unwrap() >= record.started_at.unwrap() + grace);
}

async fn a_direct_run_is_cancelled_by_token_or_by_id(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    let token = CancellationToken::new();
    let run = |key| {
        tokio::spawn(
            trax.run(Task::held(key, Hold::Politely)).cancel_on(token.clone()).into_future(),
        )
    };
    let (by_id, by_token) = (run("by id"), run("by token"));
    trax.cancel(stage.started("by id").await.job_id()).await.unwrap();
    assert!(matches!(by_id.await.unwrap(), Err(Error::Cancelled(_))));

    stage.started("by token").await;
    token.cancel();
    for run in [by_token, run("too late")] {
        assert!(matches!(run.await.unwrap(), Err(Error::Cancelled(_))));
    }
    assert_eq!((count(&trax, Cancelled).await, stage.starts().len()), (3, 2));
}

async fn cancelling_a_parent_cancels_its_running_child(database: TestDatabase) {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Parent;
    train!(Parent -> Done = [async |context: Context| context.run(Task::held("child", Hold::Politely)).await]);

    let (trax, stage) = start_with(&database, TraxBuilder::train::<Parent>).await;
    let parent = trax.queue(Parent).await.unwrap();
    let child = stage.started("child").await;
    trax.cancel(parent.id).await.unwrap();
    assert_eq!(outcomes(&trax, parent.id).await, [Cancelled]);
    assert_eq!(outcomes(&trax, child.job_id()).await, [Cancelled]);
}

async fn a_job_cancelled_between_attempts_is_never_missed(database: TestDatabase) {
    let (trax, stage) =
        start_with(&database, |builder| builder.retries(|retries| retries.max_attempts(1_000_000)))
            .await;
    for n in 0..25 {
        let job = trax.queue(Task::failing(n, u32::MAX)).await.unwrap();
        stage.started(&n.to_string()).await;
        assert!(trax.cancel(job.id).await.unwrap());
        assert_eq!(outcomes(&trax, job.id).await.last(), Some(&Cancelled));
    }
}
