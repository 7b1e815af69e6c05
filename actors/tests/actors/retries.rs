use TrainState::{Completed, Failed};

use crate::support::*;

on_every_store!(
    a_failed_job_waits_five_minutes_by_default,
    waits_grow_by_the_trains_own_settings,
    a_job_out_of_attempts_is_a_dead_letter_that_can_be_requeued,
    a_permanent_error_is_not_retried,
    dead_letters_are_resolved_by_ids_and_all_at_once,
    a_timeout_is_a_failure_and_is_retried,
    a_timed_out_job_that_blocks_is_not_retried_beside_itself,
    a_timed_out_job_is_not_retried_beside_its_child,
);

async fn a_failed_job_waits_five_minutes_by_default(database: TestDatabase) {
    let (trax, _) = fixture(database, |builder| builder.retries(|_| RetryOptions::default())).await;
    let job = trax.queue(Task::failing("a", 1)).priority(9).await.unwrap();
    trax.drain().await.unwrap();
    let retry = trax.wait_for(job.id, TrainState::Pending).await.unwrap();
    assert_eq!((retry.attempt, retry.priority), (2, 9));
    assert!((300..=330).contains(&(retry.run_at - retry.created_at).num_seconds()));
    trax.advance(minutes(6)).await.unwrap();
    assert_eq!(outcomes(&trax, job.id).await, [Failed, Completed]);
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Hopeless;

async fn give_up() -> Result<(), &'static str> {
    Err("no")
}

train!(Hopeless -> () = [give_up], TrainOptions::new().priority(4).retries(|retries| {
    retries.max_attempts(4).delay(Duration::from_millis(10)).multiplier(3.0).max_delay(Duration::from_millis(50))
}));

async fn waits_grow_by_the_trains_own_settings(database: TestDatabase) {
    let (trax, _) = start_with(&database, |builder| {
        builder.train::<Hopeless>().retries(|retries| retries.jitter(0.0))
    })
    .await;
    let all = finished(&trax, trax.queue(Hopeless).await.unwrap().id).await;
    let waits: Vec<_> = all
        .iter()
        .map(|attempt| {
            ((attempt.run_at - attempt.created_at).num_microseconds().unwrap() + 500) / 1000
        })
        .collect();
    assert_eq!(waits, [0, 10, 30, 50]);
    assert!(
        all.iter()
            .all(|attempt| attempt.priority == 4 && attempt.started_at.unwrap() >= attempt.run_at)
    );
}

async fn a_job_out_of_attempts_is_a_dead_letter_that_can_be_requeued(database: TestDatabase) {
    let (trax, stage) =
        start_with(&database, |builder| builder.effects(|_| EffectOptions::default())).await;
    let job =
        trax.queue(Task::failing("declined", 5)).principal(Principal::new("alice")).await.unwrap();
    assert_eq!(outcomes(&trax, job.id).await, [Failed; 3]);
    let letters = trax.dead_letters();
    let [letter] = &letters.list(DeadLetterFilter::open()).await.unwrap()[..] else {
        panic!("one dead letter")
    };
    assert_eq!(
        (letter.job_id, letter.attempts, &*letter.reason, &*letter.train),
        (job.id, 3, "declined", "task")
    );
    assert_eq!(letters.input(letter.id).await.unwrap().unwrap()["key"], "declined");

    // It fails twice more, which only a fresh budget allows.
    let again = letters.requeue(letter.id).await.unwrap();
    assert_eq!(again.id, job.id);
    assert_eq!(outcomes(&trax, job.id).await, [Failed, Failed, Failed, Failed, Failed, Completed]);
    assert_eq!(attempts(&trax, job.id).await[5].principal, Some(Principal::new("alice")));
    let resolved = letters.get(letter.id).await.unwrap().unwrap();
    assert_eq!(
        (resolved.status, resolved.retry_execution_id),
        (DeadLetterStatus::Retried, Some(again.execution_id))
    );
    assert!(matches!(letters.requeue(letter.id).await, Err(Error::DeadLetterNotOpen { .. })));
    assert!(matches!(
        letters.acknowledge(999.into(), "").await,
        Err(Error::DeadLetterNotOpen { .. })
    ));
    assert_eq!(stage.starts().len(), 6);
}

async fn a_permanent_error_is_not_retried(database: TestDatabase) {
    let (trax, _) = fixture(database, |builder| builder).await;
    let job =
        trax.queue(Task { permanent: true, ..Task::failing("stolen card", 1) }).await.unwrap();
    trax.drain().await.unwrap();
    let [only] = &attempts(&trax, job.id).await[..] else { panic!("one attempt") };
    only.assert_failed().at("work").permanently();
    assert_eq!(
        trax.dead_letters()
            .count(DeadLetterFilter::open().job(job.id).train("task"))
            .await
            .unwrap(),
        1
    );
}

async fn dead_letters_are_resolved_by_ids_and_all_at_once(database: TestDatabase) {
    let (trax, _) =
        start_with(&database, |builder| builder.retries(|retries| retries.max_attempts(1))).await;
    let letters = trax.dead_letters();
    trax.queue_many((0..1010).map(|n| Task::failing(n, 2))).await.unwrap();
    until_count(&trax, Failed, 1010).await;
    let ids: Vec<_> = letters
        .list(DeadLetterFilter::open().limit(4))
        .await
        .unwrap()
        .iter()
        .map(|letter| letter.id)
        .collect();

    letters.acknowledge(ids[0], "it's known; DROP TABLE").await.unwrap();
    assert_eq!(
        letters.get(ids[0]).await.unwrap().unwrap().resolution_note.unwrap(),
        "it's known; DROP TABLE"
    );
    assert!(matches!(letters.acknowledge(ids[1], "a\0b").await, Err(Error::InvalidOption { .. })));
    assert_eq!(letters.acknowledge_many([ids[0], ids[1], ids[1]], "").await.unwrap(), 1);
    // Each of these fails again at once, and must not be requeued a second time.
    assert_eq!(letters.requeue_all().await.unwrap(), 1008);
    until_count(&trax, Failed, 2018).await;

    let again: Vec<_> = letters
        .list(DeadLetterFilter::open().limit(3))
        .await
        .unwrap()
        .iter()
        .map(|letter| letter.id)
        .collect();
    let (one, other) = tokio::join!(
        letters.requeue_many(again.clone()),
        letters.requeue_many(again.into_iter().chain(ids))
    );
    assert_eq!(one.unwrap() + other.unwrap(), 3);
    until_count(&trax, Completed, 3).await;
    assert_eq!(letters.acknowledge_all("enough").await.unwrap(), 1005);
    assert_eq!(letters.requeue_all().await.unwrap(), 0);
}

async fn a_timeout_is_a_failure_and_is_retried(database: TestDatabase) {
    let short = Duration::from_millis(300);
    let configure = |builder: TraxBuilder| {
        builder.timeout(short).workers(|workers| workers.cancellation_grace(short))
    };
    let (trax, stage) = start_with(&database, configure).await;
    for job in trax
        .queue_many([Task::held("a", Hold::Politely), Task::held("b", Hold::Stubbornly)])
        .await
        .unwrap()
    {
        let failures: Vec<_> = finished(&trax, job.id)
            .await
            .into_iter()
            .map(|attempt| attempt.failure.unwrap())
            .collect();
        assert_eq!(
            failures.iter().map(|failure| failure.kind).collect::<Vec<_>>(),
            [FailureKind::Timeout; 3]
        );
        assert!(
            failures.iter().any(|failure| failure.to_string() == "work: timed out after 300ms")
        );
    }
    assert_eq!(stage.running(), 0);
}

async fn a_timed_out_job_that_blocks_is_not_retried_beside_itself(database: TestDatabase) {
    let configure = |builder: TraxBuilder| {
        builder
            .timeout(Duration::from_secs(1))
            .workers(|workers| workers.cancellation_grace(Duration::ZERO))
    };
    let (trax, stage) = start_with(&database, configure).await;
    let job = trax.queue(Task::held("a", Hold::Blocking)).await.unwrap();
    stage.started("a").await.cancellation_token().cancelled().await;
    finished(&trax, trax.queue(Task::new("marker")).await.unwrap().id).await;
    assert_eq!(stage.starts(), ["a", "marker"]);
    // It gets to its end after all, so its work is not repeated.
    stage.release();
    assert_eq!(outcomes(&trax, job.id).await, [Completed]);
}

async fn a_timed_out_job_is_not_retried_beside_its_child(database: TestDatabase) {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Parent;
    train!(Parent -> Done = [async |context: Context| context.run(Task::held("child", Hold::Blocking)).await],
        TrainOptions::new().timeout(Duration::from_secs(1)));

    let configure = |builder: TraxBuilder| {
        builder.train::<Parent>().workers(|workers| workers.cancellation_grace(Duration::ZERO))
    };
    let (trax, stage) = start_with(&database, configure).await;
    let job = trax.queue(Parent).await.unwrap();
    stage.started("child").await.cancellation_token().cancelled().await;
    finished(
        &trax,
        trax.queue(Task::new("marker")).delay(Duration::from_millis(100)).await.unwrap().id,
    )
    .await;
    assert_eq!(stage.starts(), ["child", "marker"]);
    stage.release();
    assert_eq!(outcomes(&trax, job.id).await, [Failed, Completed]);
}
