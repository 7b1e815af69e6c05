//! Low priorities that cannot starve.

use TrainState::Completed;

use crate::support::*;

on_every_store!(
    an_overdue_job_goes_ahead_and_keeps_its_own_priority,
    a_job_under_a_rate_starts_once_it_is_overdue,
    a_parked_job_is_promoted_too,
    a_delay_is_no_wait,
);

limited!(Patient as "patient": promote_after(Duration::from_millis(100)));
limited!(Rated as "rated": promote_after(minutes(10)).rate_limit(1, minutes(3)));
limited!(Keyed as "keyed": promote_after(minutes(10)).rate_limit_per_key(1, minutes(3)));

async fn an_overdue_job_goes_ahead_and_keeps_its_own_priority(database: TestDatabase) {
    let one = |builder: TraxBuilder| {
        builder.train::<Patient>().workers(|workers| workers.worker_count(1))
    };
    let (trax, stage) = start_with(&database, one).await;
    trax.queue(Task::held("first", Hold::Politely)).await.unwrap();
    stage.started("first").await;
    let failing = trax.queue(Patient(Task::failing("failing", 1))).priority(2).await.unwrap();
    let snoozing = trax.queue(Patient(Task::new("snoozing"))).priority(3).await.unwrap();
    trax.queue_many((0..20).map(Task::new)).priority(31).await.unwrap();
    let priority = async |job: &Job| attempts(&trax, job.id).await[0].priority;
    eventually("a promotion", async || (priority(&snoozing).await == 31).then_some(())).await;

    stage.release();
    until_count(&trax, Completed, 22).await;
    assert_eq!(stage.starts()[..2], ["first", "failing"]);
    let priorities: Vec<_> =
        attempts(&trax, failing.id).await.iter().map(|attempt| attempt.priority).collect();
    assert_eq!((priorities, priority(&snoozing).await), (vec![2, 2], 3));
}

/// Queues a job of a low priority amid high ones, which come faster than they can start. Gives the order of starts.
async fn amid_high_ones<T: Train>(
    database: TestDatabase,
    train: fn(Task) -> T,
    delay: Duration,
) -> Vec<String> {
    let (app, stage) = fixture(database, |builder| builder.train::<T>()).await;
    let high = async |number: u32| {
        app.queue(train(Task::new(format!("key.{number}")))).priority(9).await.unwrap()
    };
    high(0).await;
    app.drain().await.unwrap();
    app.queue(train(Task::new("key.low"))).delay(delay).await.unwrap();
    for number in 1..=10 {
        high(number).await;
        app.advance(minutes(2)).await.unwrap();
    }
    stage.starts().iter().map(|start| start.replace("key.", "")).collect()
}

async fn a_job_under_a_rate_starts_once_it_is_overdue(database: TestDatabase) {
    assert_eq!(
        amid_high_ones(database, Rated, Duration::ZERO).await,
        ["0", "1", "2", "3", "low", "4", "5"]
    );
}

async fn a_parked_job_is_promoted_too(database: TestDatabase) {
    assert_eq!(
        amid_high_ones(database, Keyed, Duration::ZERO).await,
        ["0", "1", "2", "3", "low", "4", "5"]
    );
}

async fn a_delay_is_no_wait(database: TestDatabase) {
    assert_eq!(
        amid_high_ones(database, Rated, minutes(4)).await,
        ["0", "1", "2", "3", "4", "low", "5"]
    );
}

#[tokio::test]
async fn a_wait_of_zero_is_refused() {
    limited!(Hasty as "hasty": promote_after(Duration::ZERO));
    let error = builder("sqlite::memory:", &Arc::default())
        .train::<Hasty>()
        .start()
        .await
        .unwrap_err()
        .to_string();
    assert!(error.contains("promote_after") && error.contains("hasty"), "{error}");
}
