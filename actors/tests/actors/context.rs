//! What a junction can tell about its run.

use crate::support::*;

#[tokio::test]
async fn the_time_follows_the_fixture() {
    let (app, stage) = fixture(TestDatabase::memory().await.unwrap(), |builder| builder).await;
    app.skip(minutes(600)).await.unwrap();
    app.run(Task::new("a")).await.unwrap();
    let ahead = stage.started("a").await.now() - chrono::Utc::now();
    assert_eq!((ahead + chrono::TimeDelta::minutes(5)).num_hours(), 10);
}

on_every_store!(each_attempt_counts_its_snoozes_up_to_the_cap);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Poll;

type Seen = Mutex<Vec<(u32, u32, bool)>>;

async fn poll(context: Context, seen: Service<Seen>) -> Result<(), Snooze> {
    seen.lock().push((context.attempt(), context.snoozes(), context.is_last_attempt()));
    Err(snooze(Duration::ZERO))
}

train!(Poll -> () = [poll], TrainOptions::new().max_snoozes(2).retries(|retries| retries.max_attempts(2)));

async fn each_attempt_counts_its_snoozes_up_to_the_cap(database: TestDatabase) {
    let seen = Arc::<Seen>::default();
    let (app, _) =
        fixture(database, |builder| builder.train::<Poll>().shared_service(Arc::clone(&seen)))
            .await;
    app.queue(Poll).await.unwrap();
    let letter = app.wait_for_dead_letter(DeadLetterFilter::open()).await.unwrap();
    assert!(letter.reason.contains("`max_snoozes`, which is 2"), "{letter:?}");
    let expected =
        [(1, 0, false), (1, 1, false), (1, 2, false), (2, 0, true), (2, 1, true), (2, 2, true)];
    assert_eq!(*seen.lock(), expected);
}
