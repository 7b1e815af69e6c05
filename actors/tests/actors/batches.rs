use sqlx::Connection;

use crate::support::*;

on_every_store!(
    a_follow_up_runs_with_the_counts_when_all_have_ended,
    a_batch_can_be_cancelled_and_is_deleted_in_time
);
on_every_store!(shared: each_follow_up_runs_once_across_processes, a_batch_can_be_part_of_a_transaction);

/// Its first attempt fails.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Summary;

async fn summarize(context: Context) -> Result<[u64; 4], &'static str> {
    let batch = context.batch().filter(|_| context.attempt() > 1).ok_or("not yet")?;
    Ok([batch.total, batch.completed, batch.failed, batch.cancelled])
}

train!(Summary -> [u64; 4] = [summarize]);

async fn start_summarizing(database: &TestDatabase) -> (Trax, Arc<Stage>) {
    start_with(database, TraxBuilder::train::<Summary>).await
}

async fn summary(trax: &Trax, batch: &Batch) -> [u64; 4] {
    finished(trax, batch.follow_up.unwrap()).await;
    trax.job::<Summary>(batch.follow_up.unwrap()).output(NEVER).await.unwrap()
}

async fn a_follow_up_runs_with_the_counts_when_all_have_ended(database: TestDatabase) {
    let (trax, stage) = start_summarizing(&database).await;
    let tasks = [
        Task::new("a"),
        Task::failing("b", 1),
        Task::failing("c", 9),
        Task::held("d", Hold::Politely),
    ];
    let batch = trax.queue_batch(tasks).follow_up(Summary).await.unwrap();
    assert_eq!((batch.total, batch.pending(), &*batch.train), (4, 4, "task"));
    let is_nearly_done = |batch: &Batch| batch.pending() == 1;
    let nearly = eventually("three to end", async || {
        trax.batch(batch.id).await.unwrap().filter(is_nearly_done)
    })
    .await;
    assert_eq!((nearly.completed, nearly.failed, nearly.finished_at), (2, 1, None));

    // A requeued dead letter has been counted.
    trax.dead_letters().requeue_all().await.unwrap();
    until_count(&trax, TrainState::Failed, 1 + 3 + 3).await;
    assert_eq!(attempts(&trax, batch.follow_up.unwrap()).await[0].state, TrainState::Pending);
    trax.cancel(stage.started("d").await.job_id()).await.unwrap();
    assert_eq!(summary(&trax, &batch).await, [4, 2, 1, 1]);
    assert_eq!(trax.count_executions(ExecutionFilter::new().batch(batch.id)).await.unwrap(), 7);
}

async fn a_batch_can_be_cancelled_and_is_deleted_in_time(database: TestDatabase) {
    let retention = |keep: RetentionOptions| keep.finished_batches(Duration::ZERO);
    let (trax, _) =
        start_with(&database, |builder| builder.train::<Summary>().retention(retention)).await;
    let later = async || {
        trax.queue_batch((0..3).map(Task::new)).delay(NEVER).follow_up(Summary).await.unwrap()
    };
    let (cancelled, kept) = (later().await, later().await);
    assert_eq!(trax.cancel_batch(cancelled.id).await.unwrap(), 3);
    assert_eq!(summary(&trax, &cancelled).await, [3, 0, 0, 3]);
    eventually("one batch", async || {
        (trax.batches(BatchFilter::new()).await.unwrap() == [kept.clone()]).then_some(())
    })
    .await;

    let empty = trax.queue_batch(Vec::<Task>::new()).await.unwrap_err();
    assert_eq!(empty.to_string(), "invalid batch: it needs at least one job, or `allow_empty`");
}

async fn each_follow_up_runs_once_across_processes(database: TestDatabase) {
    let fleet = [
        start_summarizing(&database).await.0,
        start_summarizing(&database).await.0,
        start_summarizing(&database).await.0,
    ];
    let mut batches = Vec::new();
    for trax in fleet.iter().cycle().take(30) {
        batches.push(
            trax.queue_batch((0..40).map(|number| Task::failing(number, number % 2)))
                .follow_up(Summary)
                .await
                .unwrap(),
        );
    }
    for batch in &batches {
        assert_eq!(summary(&fleet[0], batch).await, [40, 40, 0, 0]);
    }
    assert_eq!(
        fleet[0].count_executions(ExecutionFilter::new().train("Summary")).await.unwrap(),
        2 * 30
    );
}

async fn a_batch_can_be_part_of_a_transaction(database: TestDatabase) {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Once(u8);

    impl Train for Once {
        const NAME: &str = "once";
        type Output = ();

        fn route() -> Route<Self> {
            chain![]
        }

        fn options() -> TrainOptions {
            TrainOptions::new().unique_for(NEVER)
        }

        fn unique_key(&self) -> Option<String> {
            Some(self.0.to_string())
        }
    }

    let (trax, _) =
        start_with(&database, |builder| builder.train::<Summary>().train::<Once>()).await;
    poll_often(&trax).await;
    let request = || trax.queue_batch([1, 2, 1].map(Once)).follow_up(Summary);
    macro_rules! exercise {
        ($connection:ty) => {{
            let mut connection = <$connection>::connect(database.url()).await.unwrap();
            let mut tx = connection.begin().await.unwrap();
            request().tx(&mut tx).await.unwrap();
            tx.rollback().await.unwrap();
            let mut tx = connection.begin().await.unwrap();
            let batch = request().tx(&mut tx).await.unwrap();
            tx.commit().await.unwrap();
            batch
        }};
    }
    let batch = if database.is_postgres() {
        exercise!(sqlx::PgConnection)
    } else {
        exercise!(sqlx::SqliteConnection)
    };
    // In case the wake-ups went with the transaction that was rolled back.
    settle(&trax).await;
    assert_eq!(
        (summary(&trax, &batch).await, trax.count_batches(BatchFilter::new()).await.unwrap()),
        ([2, 2, 0, 0], 1)
    );
    assert_eq!(summary(&trax, &request().await.unwrap()).await, [0; 4]);
}

on_every_store!(an_empty_batch_finishes_if_it_is_allowed);
on_every_store!(shared: outputs_come_in_pages_or_not_at_all);

async fn an_empty_batch_finishes_if_it_is_allowed(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    trax.queue_batch(Vec::<Task>::new()).allow_empty().follow_up(Task::new("after")).await.unwrap();
    assert_eq!(stage.started("after").await.batch().unwrap().total, 0);
}

async fn outputs_come_in_pages_or_not_at_all(database: TestDatabase) {
    let (app, _) = fixture(database, |builder| builder).await;
    let large = (0..7).map(|key| Task { padding: 900_000, ..Task::new(key) });
    let tasks = large.chain([Task::failing("lost", 9), Task::failing("retried", 1)]);
    app.pause("task").await.unwrap();
    let batch = app.queue_batch(tasks).save_outputs().await.unwrap().id;
    assert!(
        app.batch_outputs::<Task>(batch).await.unwrap_err().to_string().contains("not finished")
    );
    app.resume("task").await.unwrap();
    app.drain().await.unwrap();
    assert!(
        app.batch_outputs::<Marker>(batch).await.unwrap_err().to_string().contains("train is task")
    );

    let read = async || {
        let (mut outputs, mut pages) = (app.batch_outputs::<Task>(batch).await?, Vec::new());
        while let Some(page) = outputs.next_page().await? {
            pages.push(page.into_iter().map(|(_, done)| done.key).collect::<Vec<_>>().join(" "));
        }
        Ok::<_, Error>(pages)
    };
    assert_eq!(read().await.unwrap(), ["0 1 2 3 4", "5 6 retried"]);
    query(app.database(), "DELETE FROM trax.metadata WHERE attempt = 2").await;
    assert!(read().await.unwrap_err().to_string().contains("retention has deleted"));
    query(app.database(), "UPDATE trax.metadata SET output = NULL").await;
    assert!(read().await.unwrap_err().to_string().contains("`save_outputs`"));
}
