use TrainState::{Completed, Failed};

use crate::support::*;

on_every_store!(
    a_panic_is_a_recorded_failure_and_the_next_job_runs,
    jobs_that_block_their_threads_hold_up_no_other,
    a_huge_error_is_cut_and_the_attempt_counts,
    nul_survives_in_data_and_is_shown_in_messages,
    an_output_that_cannot_be_kept_never_loses_the_record,
);
on_every_store!(shared:
    jobs_that_start_together_and_block_at_once_hold_up_no_other,
    a_job_longer_than_the_visibility_timeout_starts_once,
    jobs_of_an_unknown_train_wait_uncharged_for_a_worker,
    a_stored_input_that_no_longer_decodes_fails_only_its_own_job,
    an_idle_worker_gets_its_share_of_long_jobs,
    jobs_claimed_ahead_go_back_when_the_work_turns_slow,
);

async fn a_panic_is_a_recorded_failure_and_the_next_job_runs(database: TestDatabase) {
    let (trax, _) =
        start_with(&database, |builder| builder.workers(|workers| workers.worker_count(1))).await;
    let jobs = trax
        .queue_many([Task { panic: true, ..Task::new("boom") }, Task::new("next")])
        .await
        .unwrap();
    let panicked = finished(&trax, jobs[0].id).await;
    assert_eq!(
        (panicked.len(), panicked[2].failure.as_ref().unwrap().to_string()),
        (3, "work: panicked: boom".into())
    );
    assert_eq!(outcomes(&trax, jobs[1].id).await, [Completed]);
}

async fn jobs_that_block_their_threads_hold_up_no_other(database: TestDatabase) {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Nap(Hold);
    /// It blocks after a timer, and so on the thread that was driving the timers.
    async fn nap(nap: Nap, stage: Service<Stage>, context: Context) -> Result<(), Error> {
        tokio::time::sleep(Duration::from_millis(20)).await;
        stage.perform(&Task::held("nap", nap.0), &context).await
    }
    train!(Nap -> () = [nap]);

    let (trax, stage) = start_with(&database, |builder| {
        builder.train::<Nap>().workers(|workers| workers.worker_count(9))
    })
    .await;
    for n in 0..8 {
        trax.queue(Nap(Hold::Blocking)).await.unwrap();
        let innocent = trax.queue(Nap(Hold::No)).await.unwrap();
        assert_eq!(outcomes(&trax, innocent.id).await, [Completed], "beside {n} blocked jobs");
    }
    until("all to block", || stage.running() == 8).await;
    trax.run(Nap(Hold::No)).await.unwrap();
    stage.release();
}

async fn jobs_that_start_together_and_block_at_once_hold_up_no_other(database: TestDatabase) {
    let (client, _) = start_with(&database, TraxBuilder::without_workers).await;
    let hold = |key| if key % 2 == 0 { Hold::Blocking } else { Hold::No };
    client.queue_many((0..30).map(|key| Task::held(key, hold(key)))).await.unwrap();

    let (_worker, stage) =
        start_with(&database, |builder| builder.workers(|workers| workers.worker_count(30))).await;
    until_count(&client, Completed, 15).await;
    until("the others to block", || stage.running() == 15).await;
    stage.release();
}

async fn a_huge_error_is_cut_and_the_attempt_counts(database: TestDatabase) {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Verbose;
    train!(Verbose -> () = [async || Err::<(), _>(format!("x{}", "🚂".repeat(2_500_000)))]);

    let (trax, _) = start_with(&database, TraxBuilder::train::<Verbose>).await;
    let all = finished(&trax, trax.queue(Verbose).await.unwrap().id).await;
    let message = &all[2].failure.as_ref().unwrap().message;
    assert_eq!(*message, format!("x{}… [cut]", "🚂".repeat(32 * 1024 - 1)));
    assert_eq!(
        trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap()[0].reason.chars().count(),
        1000
    );
}

async fn nul_survives_in_data_and_is_shown_in_messages(database: TestDatabase) {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Echo(serde_json::Value);
    train!(Echo -> serde_json::Value = [extract(|echo: Echo| echo.0)]);

    let (trax, _) = start_with(&database, TraxBuilder::train::<Echo>).await;
    let value = json!({"k\0ey": "va\0lue \\u0000 ' \" trax. now() $1 {given}", "big": u64::MAX, "float": 0.1 + 0.2});
    let echo = trax.queue(Echo(value.clone())).principal(Principal::new("a\0b")).await.unwrap();
    let others = trax
        .queue_many([Task { panic: true, ..Task::new("a\0b") }, Task::new("fine")])
        .await
        .unwrap();

    assert_eq!(finished(&trax, echo.id).await[0].principal.as_ref().unwrap().id(), "a\0b");
    let saved = trax.parameters(echo.execution_id).await.unwrap().unwrap();
    assert_eq!((saved.input.as_ref(), saved.output.as_ref()), (Some(&value), Some(&value)));
    assert_eq!(finished(&trax, others[0].id).await[0].failure.as_ref().unwrap().message, "a␀b");
    assert_eq!(outcomes(&trax, others[1].id).await, [Completed]);
}

#[derive(Clone, Deserialize, JsonSchema)]
struct Unwritable(bool);

impl Serialize for Unwritable {
    fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        assert!(!self.0, "cannot even");
        Err(serde::ser::Error::custom("not today"))
    }
}

async fn an_output_that_cannot_be_kept_never_loses_the_record(database: TestDatabase) {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Awkward(bool);
    train!(Awkward -> Unwritable = [extract(|input: Awkward| Unwritable(input.0))]);

    let (trax, _) =
        start_with(&database, |builder| builder.train::<Awkward>().max_output_bytes(136)).await;
    let saved = async |job: Job| {
        assert_eq!(outcomes(&trax, job.id).await, [Completed]);
        let saved = trax.parameters(job.execution_id).await.unwrap().unwrap();
        (saved.output.is_some(), saved.output_omitted.unwrap_or_default())
    };
    let padded = |padding| trax.queue(Task { padding, ..Task::new("a") });
    assert_eq!(saved(padded(100).await.unwrap()).await, (true, String::new()));
    assert_eq!(
        saved(padded(101).await.unwrap()).await,
        (false, "it is over the limit of 136 bytes".into())
    );
    let unwritable = saved(trax.queue(Awkward(false)).await.unwrap()).await;
    assert_eq!(unwritable, (false, "it cannot be written as JSON: at `.`: not today".into()));
    assert_eq!(
        trax.run(Task { padding: 5000, ..Task::new("a") }).await.unwrap().padding.len(),
        5000
    );
    assert!(matches!(
        trax.run_by_name("Awkward", json!(false)).await,
        Err(Error::InvalidOutput { .. })
    ));

    let [panicked] = &finished(&trax, trax.queue(Awkward(true)).await.unwrap().id).await[..] else {
        panic!("no retry")
    };
    assert_eq!(panicked.failure.as_ref().unwrap().to_string(), "panicked: cannot even");
    assert_eq!(
        outcomes(&trax, trax.queue(Marker).await.unwrap().id).await,
        [TrainState::Completed]
    );
}

async fn a_job_longer_than_the_visibility_timeout_starts_once(database: TestDatabase) {
    let stage = Arc::<Stage>::default();
    let timeout = Duration::from_secs(1);
    let node = || {
        builder(database.url(), &stage)
            .workers(|workers| workers.visibility_timeout(timeout))
            .start()
    };
    let (first, _second) = (node().await.unwrap(), node().await.unwrap());
    let jobs = first
        .queue_many([Task::held("sleeps", Hold::Stubbornly), Task::held("blocks", Hold::Blocking)])
        .await
        .unwrap();
    until("both to run", || stage.running() == 2).await;
    until_beating_for(&first, timeout * 3).await;
    stage.release();
    for job in jobs {
        assert_eq!(outcomes(&first, job.id).await, [Completed]);
    }
    assert_eq!(stage.starts().len(), 2);
}

async fn jobs_of_an_unknown_train_wait_uncharged_for_a_worker(database: TestDatabase) {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Newer;
    train!(Newer -> () = []);

    let (old, _) = start(&database).await;
    let (api, _) =
        start_with(&database, |builder| builder.train::<Newer>().without_workers()).await;
    let job = api.queue(Newer).priority(31).await.unwrap();
    finished(&old, old.queue(Task::new("known")).await.unwrap().id).await;
    let [queue] = &old.queues().await.unwrap()[..] else { panic!("one train waits") };
    assert_eq!((&*queue.train, queue.ready, queue.worker_nodes), ("Newer", 1, 0));

    let _new = start_with(&database, TraxBuilder::train::<Newer>).await;
    assert_eq!(outcomes(&old, job.id).await, [Completed]);
}

async fn a_stored_input_that_no_longer_decodes_fails_only_its_own_job(database: TestDatabase) {
    let (api, _) = start_with(&database, TraxBuilder::without_workers).await;
    let jobs = api.queue_many(["before", "stale", "after"].map(Task::new)).await.unwrap();
    query(
        &database,
        r#"UPDATE trax.work_queue SET input = '{"key": 5}' WHERE input LIKE '%stale%'"#,
    )
    .await;
    let _worker = start(&database).await;
    assert_eq!(outcomes(&api, jobs[1].id).await, [Failed; 3]);
    let failure = attempts(&api, jobs[1].id).await.remove(0).failure.unwrap();
    assert_eq!(failure.kind, FailureKind::Input);
    assert!(
        failure.message.contains("at `key`: invalid type: integer `5`, expected a string"),
        "{failure}"
    );
    until_count(&api, Completed, 2).await;
}

async fn an_idle_worker_gets_its_share_of_long_jobs(database: TestDatabase) {
    let (slow, slow_stage) = start(&database).await;
    slow.queue_many((0..20).map(|n| Task::held(n, Hold::Politely))).await.unwrap();
    until("the first to fill up", || slow_stage.running() == 4).await;
    assert_eq!(count(&slow, TrainState::Pending).await, 16);

    let (_idle, idle_stage) = start(&database).await;
    idle_stage.release();
    until_count(&slow, Completed, 16).await;
    slow_stage.release();
}

async fn jobs_claimed_ahead_go_back_when_the_work_turns_slow(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    trax.queue_many(
        (0..500).map(Task::new).chain((500..600).map(|n| Task::held(n, Hold::Politely))),
    )
    .await
    .unwrap();
    until_count(&trax, Completed, 500).await;
    until_count(&trax, TrainState::Pending, 96).await;
    stage.release();
    until_count(&trax, Completed, 600).await;
    assert_eq!(stage.starts().len(), 600);
}
