use futures_util::future::join_all;
use sqlx::Connection;

use crate::support::*;

on_every_store!(
    a_key_is_held_while_its_job_is_unfinished_or_for_its_period,
    concurrent_callers_get_one_job,
    a_debounce_replaces_a_job_until_it_starts,
    an_idempotency_key_is_its_principals_own,
    a_call_that_is_dropped_stores_all_or_nothing,
);
on_every_store!(shared: a_debounce_leaves_a_job_that_a_shutdown_interrupted, a_key_in_a_transaction_is_taken_only_if_that_commits);

/// Unique by its key up to the first dot.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Sync(Task);

impl Train for Sync {
    const NAME: &str = "sync";
    type Output = Done;

    fn route() -> Route<Self> {
        chain![extract(|sync: Sync| sync.0), work]
    }

    fn unique_key(&self) -> Option<String> {
        self.0.key.split('.').next().map(str::to_owned)
    }
}

async fn start_syncing(database: &TestDatabase) -> (Trax, Arc<Stage>) {
    start_with(database, |builder| builder.train::<Sync>().retries(|retries| retries.delay(NEVER)))
        .await
}

fn sync(key: &str) -> Sync {
    Sync(Task::new(key))
}

async fn a_key_is_held_while_its_job_is_unfinished_or_for_its_period(database: TestDatabase) {
    let (trax, _) = start_syncing(&database).await;
    let first = trax.queue(Sync(Task::failing("k", 1))).await.unwrap();
    until_count(&trax, TrainState::Failed, 1).await;
    let retry = attempts(&trax, first.id).await[1].id;
    let again = trax.queue_by_name("sync", json!({ "key": "k.2" })).await.unwrap();
    assert_eq!(
        (first.is_new, again.is_new, again.id, again.execution_id),
        (true, false, first.id, retry)
    );
    assert!(trax.queue(Task::new("another train")).unique("k").await.unwrap().is_new);

    trax.cancel(first.id).await.unwrap();
    let lasting = trax.queue(sync("k")).unique_for(NEVER).await.unwrap();
    finished(&trax, lasting.id).await;
    assert_eq!((lasting.is_new, trax.queue(sync("k")).await.unwrap().id), (true, lasting.id));

    trax.queue(sync("brief")).unique_for(Duration::from_millis(300)).await.unwrap();
    eventually("the period to end", async || {
        trax.queue(sync("brief")).await.unwrap().is_new.then_some(())
    })
    .await;

    let many = trax.queue_many(["a.1", "k", "b", "a.2"].map(sync)).await.unwrap();
    assert_eq!(many.iter().map(|job| job.is_new).collect::<Vec<_>>(), [true, false, true, false]);
    assert_eq!((many[1].id, many[3].execution_id), (lasting.id, many[0].execution_id));
}

async fn concurrent_callers_get_one_job(database: TestDatabase) {
    let (trax, _) = start_syncing(&database).await;
    let call = |n: usize| {
        trax.queue_many((0..5).map(|key| sync(&((key + n) % 5).to_string())))
            .delay(NEVER)
            .into_future()
    };
    let jobs: Vec<_> =
        join_all((0..40).map(call)).await.into_iter().flat_map(Result::unwrap).collect();
    assert_eq!(
        (jobs.iter().filter(|job| job.is_new).count(), count(&trax, TrainState::Pending).await),
        (5, 5)
    );
}

async fn a_debounce_replaces_a_job_until_it_starts(database: TestDatabase) {
    let (trax, stage) = start_syncing(&database).await;
    let first = trax.queue(sync("k.1")).debounce(NEVER).awaitable().await.unwrap();
    let many =
        trax.queue_many(["k.2", "j.1", "k.3", "j.2"].map(sync)).debounce(NEVER).await.unwrap();
    assert_eq!(many.iter().map(|job| job.is_new).collect::<Vec<_>>(), [false, true, false, false]);
    assert_eq!(
        trax.parameters(many[1].execution_id).await.unwrap().unwrap().input.unwrap()["key"],
        "j.2"
    );

    let last =
        trax.queue(Sync(Task::held("k.4", Hold::Politely))).debounce(Duration::ZERO).await.unwrap();
    assert_eq!((last.id, last.is_new), (first.id(), false));
    stage.started("k.4").await;
    let follower = trax.queue(sync("k.5")).debounce(NEVER).await.unwrap();
    assert!(follower.is_new);
    assert_eq!(trax.queue(sync("k.6")).debounce(Duration::ZERO).await.unwrap().id, follower.id);
    stage.release();
    assert_eq!(first.output(NEVER).await.unwrap().key, "k.4");
    finished(&trax, follower.id).await;
    assert_eq!(stage.starts(), ["k.4", "k.6"]);
}

async fn an_idempotency_key_is_its_principals_own(database: TestDatabase) {
    let (trax, _) = start_syncing(&database).await;
    let call = async |caller: Principal, key: &str, input: &str| {
        trax.queue(sync(input)).principal(caller).idempotency_key(key).await.unwrap()
    };
    let ada = || Principal::new("ada");
    let first = call(ada(), "1", "a").await;
    finished(&trax, first.id).await;
    assert_eq!(call(ada(), "1", "b").await.id, first.id);
    for (other, input) in [
        (Principal::new("bob"), "c"),
        (ada().with_kind("jwt"), "d"),
        (ada().with_claim("iss", "x"), "e"),
    ] {
        assert!(call(other, "1", input).await.is_new);
    }

    let waiting = trax.queue(sync("w")).delay(NEVER).await.unwrap();
    assert_eq!(call(ada(), "2", "w").await.id, waiting.id);
    trax.cancel(waiting.id).await.unwrap();
    assert_eq!(call(ada(), "2", "w").await.id, waiting.id);
}

async fn a_key_in_a_transaction_is_taken_only_if_that_commits(database: TestDatabase) {
    let (trax, stage) = start_syncing(&database).await;
    poll_often(&trax).await;
    macro_rules! exercise {
        ($connection:ty) => {
            let connect = async || <$connection>::connect(database.url()).await.unwrap();
            let (mut one, mut other) = (connect().await, connect().await);
            for (key, first_commits) in [("a", false), ("b", true)] {
                let mut tx = one.begin().await.unwrap();
                let first = trax.queue(sync(key)).unique_for(NEVER).tx(&mut tx).await.unwrap();
                let second = async {
                    let mut tx = other.begin().await.unwrap();
                    let job = trax.queue(sync(key)).tx(&mut tx).await.unwrap();
                    tx.commit().await.unwrap();
                    job
                };
                let end = async {
                    let blocked = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'";
                    let is_blocked = async || (!database.is_postgres() || query(&database, blocked).await == [1]).then_some(());
                    eventually("the second to wait", is_blocked).await;
                    if first_commits { tx.commit().await } else { tx.rollback().await }.unwrap();
                };
                let (second, ()) = tokio::join!(second, end);
                assert_eq!((first.is_new, second.is_new, second.id == first.id), (true, !first_commits, first_commits));
                finished(&trax, second.id).await;
            }
            let bare = trax.queue(sync("c")).tx(&mut one).await.unwrap_err();
            assert!(bare.to_string().contains("one that sqlx began"), "{bare}");
        };
    }
    if database.is_postgres() {
        exercise!(sqlx::PgConnection);
    } else {
        exercise!(sqlx::SqliteConnection);
    }
    assert_eq!(stage.starts(), ["a", "b"]);

    // A new leader sweeps at once.
    trax.queue(sync("waiting")).delay(NEVER).await.unwrap();
    trax.shutdown().await.unwrap();
    let _next = start_syncing(&database).await;
    eventually("the free key to go", async || {
        (query(&database, "SELECT count(*) FROM trax.unique_key").await == [2]).then_some(())
    })
    .await;
}

#[tokio::test]
async fn keys_that_cannot_work_are_refused() {
    let (trax, _) = start_syncing(&TestDatabase::memory().await.unwrap()).await;
    let (task, long) = (|| trax.queue(Task::new("a")), "é".repeat(128));
    for (error, words) in [
        (trax.queue(sync(&long)).await, "unique key of train sync: it must have 1 to 255 bytes"),
        (task().unique("").await, "1 to 255 bytes"),
        (task().unique("a\0").await, "no NUL"),
        (task().idempotency_key(&long).await, "idempotencyKey"),
        (task().debounce(NEVER).await, "need one"),
        (task().unique("a").unique_for(Duration::ZERO).await, "unique_for"),
    ] {
        let error = error.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    assert!(task().unique("x".repeat(255)).await.unwrap().is_new);
}

async fn a_debounce_leaves_a_job_that_a_shutdown_interrupted(database: TestDatabase) {
    let hasty = |builder: TraxBuilder| {
        builder.train::<Sync>().workers(|workers| workers.shutdown_timeout(Duration::ZERO))
    };
    let (worker, stage) = start_with(&database, hasty).await;
    worker.queue(Sync(Task::held("k", Hold::Politely))).await.unwrap();
    stage.started("k").await;
    worker.shutdown().await.unwrap();
    let (api, _) = start_with(&database, |builder| hasty(builder).without_workers()).await;
    assert!(api.queue(sync("k")).debounce(NEVER).await.unwrap().is_new);
}

async fn a_call_that_is_dropped_stores_all_or_nothing(database: TestDatabase) {
    let (trax, _) = start_syncing(&database).await;
    for patience in 0..20 {
        let call = || trax.queue_batch([sync(&patience.to_string())]).delay(NEVER);
        drop(tokio::time::timeout(Duration::from_millis(patience), call()).await);
        call().await.unwrap();
    }
    let batches = trax.batches(BatchFilter::new()).await.unwrap();
    assert_eq!(batches.iter().map(|batch| batch.total).sum::<u64>(), 20);
    assert_eq!(count(&trax, TrainState::Pending).await, 20);
}
