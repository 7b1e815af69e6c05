//! No lock that a caller's transaction holds delays unrelated work.

use TrainState::{Cancelled, Completed};
use futures_util::FutureExt;
use futures_util::future::join_all;

use crate::support::*;

on_every_store!(shared: a_call_that_is_dropped_in_a_transaction_stores_all_or_nothing);

limited!(Pair as "pair": max_concurrent(2).max_concurrent_per_key(1));
limited!(Single as "single": max_concurrent_per_key(1));
limited!(Foreign as "foreign":);
limited!(Other as "other":);

const LOCK_WAITS: &str = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

async fn on_postgres() -> (TestDatabase, Caller, Trax, Arc<Stage>) {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, |builder| builder.train::<Staged>()).await;
    let caller = Caller::of(&database).await;
    (database, caller, trax, stage)
}

async fn until_a_lock_is_awaited(database: &TestDatabase) {
    eventually("a wait for a lock", async || {
        (query(database, LOCK_WAITS).await != [0]).then_some(())
    })
    .await;
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Staged(Task);

train!(Staged -> Done = [extract(|staged: Staged| staged.0), checkpoint(work)]);

#[tokio::test]
async fn a_debounce_that_loses_to_a_claim_keeps_no_lock_on_the_job() {
    let (database, caller, trax, _) = on_postgres().await;
    let queue = || trax.queue(Task::new("job")).unique("k");
    let first = queue().delay(NEVER).await.unwrap();
    let (mut claim, mut tx) = (caller.begin().await, caller.begin().await);
    claim
        .execute(&format!("UPDATE trax.work_queue SET node_id = {}, ticket = 999", trax.node_id()))
        .await;

    let commit_claim = async {
        until_a_lock_is_awaited(&database).await;
        claim.end(true).await;
    };
    let (second, ()) = tokio::join!(queue().debounce(NEVER).tx(&mut tx), commit_claim);
    assert!(second.unwrap().is_new);
    let unlocked = query(&database, "SELECT id FROM trax.work_queue FOR UPDATE SKIP LOCKED").await;
    assert_eq!(unlocked, [i64::from(first.execution_id)]);
}

#[tokio::test]
async fn a_locked_running_job_holds_up_no_other_outcome_or_checkpoint() {
    let (_database, caller, trax, stage) = on_postgres().await;
    trax.queue(Task::held("plain", Hold::Stubbornly)).await.unwrap();
    trax.queue(Staged(Task::held("staged", Hold::Stubbornly))).await.unwrap();
    until("both to start", || stage.running() == 2).await;
    let mut tx = caller.begin().await;
    tx.execute("SELECT FROM trax.work_queue FOR UPDATE").await;

    stage.release();
    until("both to end", || stage.running() == 0).await;
    trax.queue_many((0..20).map(|key| Staged(Task::new(key)))).await.unwrap();
    until_count(&trax, Completed, 20).await;
    tx.end(true).await;
    until_count(&trax, Completed, 22).await;
    assert_eq!(stage.starts().len(), 22);
}

#[tokio::test]
async fn only_the_callers_of_a_held_key_wait() {
    let (database, caller, trax, _) = on_postgres().await;
    let queue = |key: String| trax.queue(Task::new("job")).unique(key).delay(NEVER);
    let mut tx = caller.begin().await;
    let mut holders = Vec::new();
    for key in 0..10 {
        holders.push(queue(format!("hot {key}")).tx(&mut tx).await.unwrap().id);
    }

    let waiting =
        join_all((0..200).map(|caller| queue(format!("hot {}", caller % 10)).into_future()));
    let others = async {
        until_a_lock_is_awaited(&database).await;
        for key in 0..20 {
            queue(format!("cold {key}")).await.unwrap();
            trax.queue_batch([Task::new(key)]).await.unwrap();
        }
        tx.end(true).await;
    };
    let (answers, ()) = tokio::join!(waiting, others);
    assert!(
        answers.into_iter().map(|job| job.unwrap().id).eq(holders.into_iter().cycle().take(200))
    );
}

#[tokio::test]
async fn cancelling_locked_jobs_takes_no_connection_from_the_queue() {
    let (_database, caller, trax, _) = on_postgres().await;
    let (mut tx, mut jobs) = (caller.begin().await, Vec::new());
    for key in 0..20 {
        let queue = || trax.queue(Task::new(key)).unique(key.to_string()).debounce(NEVER);
        jobs.push(queue().await.unwrap().id);
        queue().tx(&mut tx).await.unwrap();
    }

    let others = async {
        trax.queue_many((0..20).map(Task::new)).await.unwrap();
        until_count(&trax, Completed, 20).await;
        tx.end(true).await;
    };
    let (cancelled, ()) = tokio::join!(join_all(jobs.iter().map(|job| trax.cancel(*job))), others);
    assert!(cancelled.into_iter().all(Result::unwrap));
    assert_eq!(count(&trax, Cancelled).await, 20);
}

#[tokio::test]
async fn the_server_ends_every_wait_before_the_client_gives_up() {
    use trax_engine::__internal::store::Workload::*;
    use trax_engine::__internal::store::sql::sql;

    let (_database, _, trax, _) = on_postgres().await;
    for workload in [Queue, Schedule, Intake, Heartbeat, General] {
        let limit = sql(
            "SELECT CAST(setting AS bigint) AS millis FROM pg_settings WHERE name = 'statement_timeout'",
        );
        let millis = trax.__read(async move |store| {
            store.fetch(workload, limit).await?.remove(0).take("millis")
        });
        assert!((1..=30_000_i64).contains(&millis.await.unwrap()), "{workload:?}");
    }
}

#[tokio::test]
async fn a_call_outlasts_a_short_lock_on_the_whole_queue() {
    let (database, caller, trax, _) = on_postgres().await;
    let mut tx = caller.begin().await;
    tx.execute("LOCK trax.work_queue").await;

    let insert_began = format!(
        "{} AND query LIKE '%INSERT INTO trax.work_queue%'",
        LOCK_WAITS.replace("count(*)", "(extract(epoch FROM query_start) * 1000)::bigint")
    );
    let unlock = async {
        let first = eventually("a try", async || query(&database, &insert_began).await.pop()).await;
        eventually("another", async || {
            query(&database, &insert_began).await.pop().filter(|time| *time > first)
        })
        .await;
        tx.end(true).await;
    };
    let (job, ()) = tokio::join!(trax.queue(Task::new("job")).into_future(), unlock);
    assert_eq!(outcomes(&trax, job.unwrap().id).await, [Completed]);
}

/// Drops a keyed batch at each of its `await`s in turn, and commits the caller's own work.
async fn a_call_that_is_dropped_in_a_transaction_stores_all_or_nothing(database: TestDatabase) {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Keyed(String);

    impl Train for Keyed {
        const NAME: &str = "keyed";
        type Output = ();

        fn route() -> Route<Self> {
            chain![]
        }

        fn unique_key(&self) -> Option<String> {
            Some(self.0.clone())
        }
    }

    let (trax, _) = start_with(&database, |builder| {
        builder.train::<Keyed>().without_workers().without_scheduler()
    })
    .await;
    query(&database, "CREATE TABLE own (polls bigint)").await;
    let (caller, mut seen) = (Caller::of(&database).await, std::collections::BTreeSet::new());
    for polls in 1.. {
        let mut tx = caller.begin().await;
        tx.execute(&format!("INSERT INTO own VALUES ({polls})")).await;
        let mut call = Box::pin(trax.queue_batch([Keyed(polls.to_string())]).tx(&mut tx));
        let mut left = polls;
        let is_complete = std::future::poll_fn(|context| {
            left -= 1;
            match call.poll_unpin(context) {
                std::task::Poll::Pending if left > 0 => std::task::Poll::Pending,
                poll => std::task::Poll::Ready(poll.map(Result::unwrap).is_ready()),
            }
        });
        let is_complete = is_complete.await;
        drop(call);
        tx.end(true).await;

        let tables = [
            "own",
            "trax.work_queue",
            "trax.batch",
            "trax.unique_key WHERE external_id IS NOT NULL",
        ];
        let counts =
            tables.map(|table| format!("SELECT count(*) FROM {table}")).join(" UNION ALL ");
        let [own, jobs, batches, keys] = query(&database, &counts).await[..] else { panic!() };
        assert_eq!((own, batches, keys), (polls, jobs, jobs), "dropped after {polls} polls");
        seen.insert(jobs);
        if is_complete {
            break;
        }
    }
    assert!(seen.len() >= 2, "{seen:?}");
}

#[tokio::test]
async fn a_locked_job_of_a_full_key_hides_no_other_key() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, |builder| builder.train::<Pair>()).await;
    trax.queue(Pair(Task::held("a.1", Hold::Politely))).await.unwrap();
    stage.started("a.1").await;
    trax.pause("pair").await.unwrap();
    let second = || trax.queue(Pair(Task::new("a.2"))).unique("u");
    second().await.unwrap();
    trax.queue(Pair(Task::new("b.1"))).await.unwrap();
    let mut tx = Caller::of(&database).await.begin().await;
    second().debounce(NEVER).tx(&mut tx).await.unwrap();
    trax.resume("pair").await.unwrap();

    stage.started("b.1").await;
    tx.end(true).await;
    stage.release();
}

#[tokio::test]
async fn a_locked_parked_job_does_not_hold_back_the_next() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, |builder| builder.train::<Single>()).await;
    trax.queue(Single(Task::held("a.1", Hold::Politely))).await.unwrap();
    stage.started("a.1").await;
    let second = || trax.queue(Single(Task::new("a.2"))).unique("u");
    second().await.unwrap();
    trax.queue(Single(Task::new("a.3"))).await.unwrap();
    let parked = "SELECT count(*) FROM trax.work_queue WHERE state = 'parked'";
    eventually("parking", async || (query(&database, parked).await == [2]).then_some(())).await;
    let mut tx = Caller::of(&database).await.begin().await;
    second().debounce(NEVER).tx(&mut tx).await.unwrap();
    stage.release();

    stage.started("a.3").await;
    tx.end(true).await;
}

#[tokio::test]
async fn locked_ready_jobs_hide_no_other_train_from_a_crowded_pool() {
    let database = TestDatabase::postgres().await.unwrap();
    let (hub, _) = start_with(&database, |builder| {
        builder.train::<Foreign>().train::<Other>().without_workers()
    })
    .await;
    hub.queue_many((0..300).map(|key| Foreign(Task::new(key)))).await.unwrap();
    let first = || hub.queue(Task::new("locked")).unique("u");
    first().await.unwrap();
    hub.queue(Other(Task::new("other"))).await.unwrap();
    let mut tx = Caller::of(&database).await.begin().await;
    first().debounce(NEVER).tx(&mut tx).await.unwrap();

    let (_worker, stage) = start_with(&database, |builder| {
        builder.train::<Other>().workers(|workers| workers.worker_count(1))
    })
    .await;
    stage.started("other").await;
    tx.end(true).await;
}
