//! The job that follows a dead letter.

use TrainState::{Completed, Failed};

use crate::support::*;

on_every_store!(a_dead_letter_queues_its_follower_once);
on_every_store!(shared: a_process_that_knows_neither_train_queues_it_too);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Charge(Task);

train!(Charge -> Done = [extract(|charge: Charge| charge.0), work], TrainOptions::new().on_dead_letter::<Apologize>());

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Apologize(GaveUp);

train!(Apologize -> () = [], TrainOptions::new().priority(9));

fn both(builder: TraxBuilder) -> TraxBuilder {
    builder.train::<Charge>().train::<Apologize>()
}

async fn a_dead_letter_queues_its_follower_once(database: TestDatabase) {
    let (app, _) = fixture(database, both).await;
    app.queue(Charge(Task::failing("recovers", 2))).await.unwrap();
    let job = app
        .queue(Charge(Task::failing("declined", 9)))
        .tag("a")
        .principal(Principal::new("ada"))
        .await
        .unwrap()
        .id;
    app.drain().await.unwrap();
    let last = attempts(&app, job).await.pop().unwrap();
    let [run] = &app.executions(ExecutionFilter::new().train("Apologize")).await.unwrap()[..]
    else {
        panic!()
    };
    assert_eq!((run.state, run.priority, run.parent_id), (Completed, 9, Some(last.id)));
    assert_eq!((&run.tags, &run.principal), (&last.tags, &last.principal));
    let told = GaveUp::new(job, last.id, "Charge", &last.failure.unwrap().message);
    assert_eq!(app.parameters(run.id).await.unwrap().unwrap().input, Some(json!(told)));
}

async fn a_process_that_knows_neither_train_queues_it_too(database: TestDatabase) {
    let (leader, _) = start_with(&database, lively).await;
    let (client, _) =
        start_with(&database, |builder| both(builder).without_workers().without_scheduler()).await;
    let job = client.queue(Charge(Task::new("lost"))).await.unwrap().id;
    client.shutdown().await.unwrap();
    let lose = format!(
        "UPDATE trax.work_queue SET node_id = {}, ticket = 1, losses = 2, failures = 2, state = 'suspect'",
        client.node_id()
    );
    query(&database, &lose).await;
    assert_eq!(outcomes(&leader, job).await, [Failed]);
    let _worker = start_with(&database, both).await;
    until_count(&leader, Completed, 1).await;
}

#[tokio::test]
async fn a_follower_that_could_not_run_stops_the_start() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Wrong;

    train!(Wrong -> () = [], TrainOptions::new().on_dead_letter::<Marker>());
    let app = || builder("sqlite::memory:", &Arc::default());
    for (app, words) in [
        (app().train::<Charge>(), "must be registered"),
        (app().train::<Wrong>(), "newtype of `GaveUp`"),
    ] {
        assert!(app.start().await.unwrap_err().to_string().contains(words));
    }
}
