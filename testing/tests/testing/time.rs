use chrono::Timelike;

use crate::shop::*;

on_every_store!(
    a_daily_slot_fires_each_day_and_once_after_a_skip,
    retries_back_off_until_the_dead_letter,
    rates_and_delays_follow_the_clock,
);

async fn completed(shop: &Fixture) -> Vec<Execution> {
    shop.executions(ExecutionFilter::new().state(TrainState::Completed)).await.unwrap()
}

async fn a_daily_slot_fires_each_day_and_once_after_a_skip(database: TestDatabase) {
    let shop = Fixture::of(shop()).on(database).start().await.unwrap();
    let noon = (shop.now().await.unwrap() + DAY).with_hour(12).unwrap();
    shop.advance_to(noon).await.unwrap();
    shop.scheduler().schedule("daily", mail("news"), Cron::daily(3, 0)).await.unwrap();
    shop.advance(3 * DAY).await.unwrap();
    let hours: Vec<_> =
        completed(&shop).await.iter().map(|run| run.started_at.unwrap().hour()).collect();
    assert_eq!(hours, [3, 3, 3]);
    shop.skip(5 * DAY).await.unwrap();
    assert_eq!((completed(&shop).await.len(), shop.nodes().await.unwrap().len()), (4, 1));
    assert_eq!((shop.now().await.unwrap() - noon).num_days(), 8);
    assert_says(shop.advance(Duration::MAX).await.unwrap_err(), &["at most 100 years"]);
}

async fn retries_back_off_until_the_dead_letter(database: TestDatabase) {
    let bank = Bank::failing(Declined);
    let shop = Fixture::of(shop()).on(database).fake(bank.clone()).start().await.unwrap();
    let job = shop.queue(Order { cents: 1 }).await.unwrap();
    for (minutes, attempts) in [(3, 1), (2, 2), (8, 2), (2, 3), (600, 3)] {
        shop.advance(minutes * MINUTE).await.unwrap();
        assert_eq!(bank.count(), attempts, "after {minutes} more minutes");
    }
    assert_eq!(
        shop.wait_for_dead_letter(DeadLetterFilter::open().job(job.id)).await.unwrap().attempts,
        3
    );
}

async fn rates_and_delays_follow_the_clock(database: TestDatabase) {
    let shop = Fixture::of(shop()).on(database).start().await.unwrap();
    shop.queue_many((0..25).map(mail)).await.unwrap();
    shop.queue(mail("later")).delay(DAY).await.unwrap();
    for (span, expected) in [(Duration::ZERO, 10), (MINUTE, 20), (10 * MINUTE, 25), (DAY, 26)] {
        shop.advance(span).await.unwrap();
        assert_eq!(completed(&shop).await.len(), expected);
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Poll(chrono::DateTime<chrono::Utc>);

impl Train for Poll {
    const NAME: &str = "poll";
    type Output = u32;

    fn route() -> Route<Self> {
        chain![async |Poll(until): Poll, context: Context| {
            if context.now() < until {
                Err(snooze(Duration::from_secs(60)))
            } else {
                Ok(context.snoozes())
            }
        }]
    }
}

#[tokio::test]
async fn a_day_passes_beside_a_job_that_snoozes_every_minute() {
    let app = Fixture::of(Trax::builder().train::<Poll>()).start().await.unwrap();
    let poll = app.queue(Poll(app.now().await.unwrap() + DAY / 4)).awaitable().await.unwrap();
    app.advance(DAY).await.unwrap();
    let snoozes = poll.output(Duration::ZERO).await.unwrap();
    assert!((355..=360).contains(&snoozes), "{snoozes}");
}
