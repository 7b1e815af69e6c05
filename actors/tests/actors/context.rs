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
