//! Running a job before its time.

use TrainState::{Completed, Failed};
use trax_engine::workflow::*;

use crate::support::*;

on_every_store!(
    a_delay_and_a_retry_end_without_polling,
    a_junctions_retry_ends_but_a_sleep_does_not
);

async fn a_delay_and_a_retry_end_without_polling(database: TestDatabase) {
    let (trax, _) =
        start_with(&database, |builder| builder.retries(|retries| retries.delay(NEVER))).await;
    let job = trax.queue(Task::failing("a", 1)).delay(NEVER).await.unwrap().id;
    assert!(trax.run_now(job).await.unwrap());
    until_count(&trax, Failed, 1).await;
    assert!(trax.run_now(job).await.unwrap());
    assert_eq!(outcomes(&trax, job).await, [Failed, Completed]);
    assert!(!trax.run_now(job).await.unwrap());
    assert!(!trax.run_now(JobId::generate()).await.unwrap());
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Patient;

async fn fail_once(has_failed: Service<Mutex<bool>>) -> Result<(), &'static str> {
    if std::mem::replace(&mut has_failed.lock(), true) { Ok(()) } else { Err("busy") }
}

train!(Patient -> () = [junction(fail_once).retries(|retries| retries.delay(NEVER)), sleep(NEVER)]);

async fn a_junctions_retry_ends_but_a_sleep_does_not(database: TestDatabase) {
    let (app, _) =
        fixture(database, |builder| builder.train::<Patient>().service(Mutex::new(false))).await;
    let job = app.queue(Patient).await.unwrap().id;
    for is_hastened in [true, false] {
        app.drain().await.unwrap();
        assert_eq!(app.run_now(job).await.unwrap(), is_hastened);
    }
    app.advance(NEVER + minutes(1)).await.unwrap();
    assert_eq!(outcomes(&app, job).await, [Completed]);
}
