use chrono::Utc;
use futures_util::future::join_all;
use sqlx::Connection;

use crate::support::*;

on_every_store!(
    a_queued_job_keeps_one_id_from_pending_to_completed,
    jobs_run_by_priority_then_age,
    a_delayed_job_does_not_start_early,
    bulk_and_concurrent_jobs_each_run_once,
    a_dropped_enqueue_harms_no_other_caller,
);
on_every_store!(shared: a_job_in_a_transaction_exists_only_if_that_commits, roles_split_the_work_between_processes);

async fn a_queued_job_keeps_one_id_from_pending_to_completed(database: TestDatabase) {
    let (trax, stage) =
        start_with(&database, |builder| builder.workers(|workers| workers.worker_count(1))).await;
    trax.queue(Task::held("first", Hold::Politely)).await.unwrap();
    stage.started("first").await;
    let job = trax.queue(Task::new("second")).priority(7).await.unwrap();

    let pending = trax.execution(job.execution_id).await.unwrap().unwrap();
    assert_eq!((pending.state, pending.job_id, pending.priority), (TrainState::Pending, job.id, 7));
    assert_eq!((pending.started_at, pending.host), (None, None));
    stage.release();
    let [done] = &finished(&trax, job.id).await[..] else { panic!("one attempt") };
    assert_eq!(
        (done.id, done.state, done.is_direct),
        (job.execution_id, TrainState::Completed, false)
    );
    assert_eq!(done.created_at, pending.created_at);
}

async fn jobs_run_by_priority_then_age(database: TestDatabase) {
    let (trax, stage) =
        start_with(&database, |builder| builder.workers(|workers| workers.worker_count(1))).await;
    trax.queue(Task::held("gate", Hold::Politely)).await.unwrap();
    stage.started("gate").await;
    for (key, priority) in
        [("low 1", 0), ("top 1", 31), ("middle", 10), ("top 2", 31), ("low 2", 0)]
    {
        trax.queue(Task::new(key)).priority(priority).await.unwrap();
    }
    stage.release();
    until_count(&trax, TrainState::Completed, 6).await;
    assert_eq!(stage.starts(), ["gate", "top 1", "top 2", "middle", "low 1", "low 2"]);
}

async fn a_delayed_job_does_not_start_early(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    let (delay, time) = (Duration::from_millis(200), Utc::now() + Duration::from_millis(300));
    let far = trax.queue(Task::new("far")).delay(NEVER).await.unwrap();
    let delayed = trax.queue(Task::new("delayed")).delay(delay).await.unwrap();
    let timed = trax.queue(Task::new("timed")).at(time).await.unwrap();
    let past = trax.queue(Task::new("past")).at(time - NEVER).await.unwrap();

    let delayed = finished(&trax, delayed.id).await.remove(0);
    assert!(delayed.started_at.unwrap() >= delayed.created_at + delay);
    assert!(finished(&trax, timed.id).await[0].started_at.unwrap() >= time);
    finished(&trax, past.id).await;
    assert_eq!(
        (attempts(&trax, far.id).await[0].state, stage.starts().len()),
        (TrainState::Pending, 3)
    );
    assert_eq!(trax.queues().await.unwrap()[0].waiting, 1);
}

async fn bulk_and_concurrent_jobs_each_run_once(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    assert_eq!(trax.queue_many(Vec::<Task>::new()).await.unwrap(), []);
    let bulk = trax.queue_many((0..2000).map(Task::new)).await.unwrap();
    let singles = join_all((2000..2300).map(|n| trax.queue(Task::new(n)).into_future())).await;
    until_count(&trax, TrainState::Completed, 2300).await;

    let mut starts: Vec<u32> = stage.starts().iter().map(|key| key.parse().unwrap()).collect();
    starts.sort_unstable();
    assert_eq!(starts, (0..2300).collect::<Vec<_>>());
    assert!(stage.peak() <= 4);
    let jobs: Vec<_> = bulk.into_iter().chain(singles.into_iter().map(Result::unwrap)).collect();
    for n in [0, 1999, 2000, 2150, 2299] {
        let context = stage.started(&n.to_string()).await;
        assert_eq!((context.job_id(), context.execution_id()), (jobs[n].id, jobs[n].execution_id));
    }
}

async fn a_dropped_enqueue_harms_no_other_caller(database: TestDatabase) {
    let (trax, _) = start_with(&database, TraxBuilder::without_workers).await;
    let mut calls: Vec<_> = (0..200).map(|n| trax.queue(Task::new(n)).into_future()).collect();
    for call in &mut calls {
        // The first poll sends the request.
        let sent = futures_util::FutureExt::now_or_never(&mut *call);
        if let Some(result) = sent {
            *call = Box::pin(async { result });
        }
    }
    let kept = join_all(calls.into_iter().step_by(2).collect::<Vec<_>>()).await;
    for job in kept {
        assert_eq!(attempts(&trax, job.unwrap().id).await.len(), 1);
    }
    if database.is_postgres() {
        let stuck = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'";
        assert_eq!(query(&database, stuck).await, [0]);
    }
}

async fn a_job_in_a_transaction_exists_only_if_that_commits(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    macro_rules! exercise {
        ($connection:ty) => {{
            let mut connection = <$connection>::connect(database.url()).await.unwrap();
            let mut tx = connection.begin().await.unwrap();
            let kept = trax.queue(Task::new("kept")).priority(10).tx(&mut tx).await.unwrap();
            assert_eq!(trax.execution(kept.execution_id).await.unwrap(), None);
            tx.commit().await.unwrap();
            assert_eq!(outcomes(&trax, kept.id).await, [TrainState::Completed]);

            sqlx::raw_sql("BEGIN").execute(&mut connection).await.unwrap();
            trax.queue_many((0..6000).map(Task::new)).tx(&mut connection).await.unwrap();
            sqlx::raw_sql("ROLLBACK").execute(&mut connection).await.unwrap();
            trax.queue(Task::new("bare")).at(Utc::now() - NEVER).tx(&mut connection).await.unwrap()
        }};
    }
    let bare = if database.is_postgres() {
        exercise!(sqlx::PgConnection)
    } else {
        exercise!(sqlx::SqliteConnection)
    };
    finished(&trax, bare.id).await;
    assert_eq!(stage.starts(), ["kept", "bare"]);
    assert_eq!(trax.count_executions(ExecutionFilter::new()).await.unwrap(), 2);
}

#[tokio::test]
async fn a_transaction_on_another_kind_of_database_is_refused() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start(&database).await;
    let mut other = sqlx::SqliteConnection::connect("sqlite::memory:").await.unwrap();
    let error = trax.queue(Task::new("a")).tx(&mut other).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "invalid transaction: it is on another kind of database than Trax's"
    );
}

async fn roles_split_the_work_between_processes(database: TestDatabase) {
    let (api, api_stage) =
        start_with(&database, |builder| builder.without_workers().without_scheduler()).await;
    let (_scheduler, scheduler_stage) = start_with(&database, TraxBuilder::without_workers).await;
    let job = api.queue(Task::failing("a", 1)).delay(Duration::from_millis(1)).await.unwrap();
    let admitted = async || api.queues().await.unwrap().pop().filter(|queue| queue.ready == 1);
    assert_eq!(eventually("the scheduler to admit it", admitted).await.worker_nodes, 0);
    assert_eq!(
        query(&database, "SELECT id FROM trax.background_job").await,
        [i64::from(job.execution_id)]
    );

    let (_worker, worker_stage) = start_with(&database, TraxBuilder::without_scheduler).await;
    assert_eq!(outcomes(&api, job.id).await, [TrainState::Failed, TrainState::Completed]);
    assert_eq!(
        [api_stage, scheduler_stage, worker_stage].map(|stage| stage.starts().len()),
        [0, 0, 2]
    );
    let roles: Vec<_> = api
        .nodes()
        .await
        .unwrap()
        .iter()
        .map(|node| (node.is_scheduler, node.worker_count))
        .collect();
    assert_eq!(roles, [(false, 0), (true, 0), (false, 4)]);
}
