use std::time::Instant;

use TrainState::{Cancelled, Completed, Failed};
use futures_util::future::join_all;

use crate::support::*;

on_every_store!(shared:
    only_a_runner_takes_routed_jobs_even_while_the_hub_is_away,
    a_request_that_comes_twice_runs_once,
    an_attempt_fails_after_five_failed_or_lost_dispatches,
    limits_retries_timeouts_and_cancellation_hold_on_a_runner,
    only_the_refused_job_of_a_batch_is_sent_again,
    a_direct_run_is_sent_with_its_principal_and_can_be_cancelled,
    a_runner_keeps_to_its_deadline_and_its_capacity,
    a_runner_that_is_down_leaves_its_jobs_to_a_busy_one,
    a_repeated_run_that_waited_for_its_place_does_not_run,
    an_old_request_does_not_start_a_suspect,
    a_runner_that_was_taken_for_dead_takes_the_next_job,
    direct_runs_wait_for_a_place_before_they_are_sent,
    a_child_whose_answer_is_lost_is_cancelled,
    a_job_that_is_gated_again_is_sent_afresh,
    no_more_than_1000_jobs_are_sent_and_untaken,
);

/// Calls a runner in this process so many times for each request, and notes the requests.
#[derive(Clone)]
pub(crate) struct Courier {
    runner: Runner,
    copies: usize,
    sent: Arc<Mutex<Vec<ExecutionId>>>,
}

impl Courier {
    pub(crate) fn to(runner: &Trax, copies: usize) -> Self {
        Self { runner: runner.runner().trust_callers(), copies, sent: Arc::default() }
    }
}

impl Submitter for Courier {
    async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
        self.sent.lock().push(job.execution_id);
        join_all((0..self.copies).map(|_| self.runner.execute(job)))
            .await
            .into_iter()
            .try_for_each(|answer| Ok(answer.map(drop)?))
    }

    async fn run(&self, request: &RemoteRunRequest) -> Result<RemoteRunResponse, BoxError> {
        let mut answer = self.runner.run(request.clone()).await?;
        for _ in 1..self.copies {
            answer = self.runner.run(request.clone()).await?;
        }
        Ok(answer)
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Heavy(Task);

train!(Heavy -> Done = [extract(|heavy: Heavy| heavy.0), work], TrainOptions::new().runner("gpu").max_concurrent(2).timeout(Duration::from_secs(3)).require_role("Admin"));

async fn start_runner(database: &TestDatabase) -> (Trax, Arc<Stage>) {
    start_with(database, |builder| builder.train::<Heavy>().as_runner()).await
}

async fn start_hub(database: &TestDatabase, remote: Remote) -> (Trax, Arc<Stage>) {
    start_with(database, |builder| builder.train::<Heavy>().remote(remote)).await
}

async fn only_a_runner_takes_routed_jobs_even_while_the_hub_is_away(database: TestDatabase) {
    let (runner, remotely) = start_runner(&database).await;
    let (worker, locally) =
        start_with(&database, |builder| builder.train::<Heavy>().without_scheduler()).await;
    let remote = || Remote::new("gpu", Courier::to(&runner, 1));
    let (hub, on_hub) = start_hub(&database, remote()).await;
    finished(&hub, worker.queue(Heavy(Task::new("first"))).await.unwrap().id).await;
    hub.shutdown().await.unwrap();
    let (_late, on_late) =
        start_with(&database, |builder| builder.train::<Heavy>().without_scheduler()).await;
    let second = worker.queue(Heavy(Task::new("second"))).await.unwrap();
    eventually("admission", async || {
        worker.queues().await.unwrap().pop().filter(|queue| queue.ready == 1 && queue.is_remote)
    })
    .await;
    finished(&worker, worker.queue(Marker).await.unwrap().id).await;

    let (hub, _) = start_hub(&database, remote()).await;
    finished(&hub, second.id).await;
    assert_eq!(remotely.starts(), ["first", "second"]);
    assert!([locally, on_hub, on_late].iter().all(|stage| stage.starts().is_empty()));

    hub.shutdown().await.unwrap();
    let (unrouted, _) = start_with(&database, TraxBuilder::train::<Heavy>).await;
    assert_eq!(
        outcomes(&unrouted, unrouted.queue(Heavy(Task::new("third"))).await.unwrap().id).await,
        [Completed]
    );
    assert_eq!(remotely.starts().len(), 2);
}

async fn a_request_that_comes_twice_runs_once(database: TestDatabase) {
    let (runner, stage) = start_runner(&database).await;
    let (hub, _) = start_hub(
        &database,
        Remote::new("gpu", Courier::to(&runner, 3)).all_trains().max_parallel(4),
    )
    .await;
    let jobs = hub.queue_many((0..50).map(|key| Task::held(key, Hold::Politely))).await.unwrap();
    until("four to run", || stage.running() == 4).await;
    stage.release();
    until_count(&hub, Completed, 50).await;
    assert!(
        !runner
            .runner()
            .execute(&RemoteJobRequest::new(jobs[0].execution_id))
            .await
            .unwrap()
            .is_error
    );
    assert_eq!((stage.starts().len(), stage.peak()), (50, 4));
}

struct Broken;

impl Submitter for Broken {
    async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
        assert!(job.train.as_deref() != Some("Marker"), "no wire");
        Err("no route\0".into())
    }
}

async fn an_attempt_fails_after_five_failed_or_lost_dispatches(database: TestDatabase) {
    let lossy = Courier::to(&start_runner(&database).await.0, 0);
    let lost = Remote::new("gpu", lossy.clone()).delivery_timeout(Duration::from_millis(100));
    let broken = Remote::new("rest", Broken).all_trains().retry_delay(Duration::from_millis(1));
    let (hub, _) =
        start_with(&database, |builder| builder.train::<Heavy>().remote(lost).remote(broken)).await;
    let jobs = [
        hub.queue(Heavy(Task::new("a"))).await,
        hub.queue(Task::new("a")).await,
        hub.queue(Marker).await,
    ];
    for (job, words) in
        jobs.into_iter().zip(["no runner took it", "no route␀", "panicked: no wire"])
    {
        let attempts = finished(&hub, job.unwrap().id).await;
        let failure = attempts[2].failure.as_ref().unwrap();
        assert!(
            failure.kind == FailureKind::Dispatch
                && failure.is_internal
                && failure.message.contains(words),
            "{failure:?}"
        );
    }
    assert_eq!(
        (hub.health().await.unwrap().open_dead_letters, lossy.sent.lock().len()),
        (3, 3 * 5)
    );
}

async fn limits_retries_timeouts_and_cancellation_hold_on_a_runner(database: TestDatabase) {
    let (runner, stage) = start_runner(&database).await;
    let (hub, _) = start_hub(&database, Remote::new("gpu", Courier::to(&runner, 1))).await;
    let jobs = hub
        .queue_many(
            ["cancelled", "slow", "third"].map(|key| Heavy(Task::held(key, Hold::Politely))),
        )
        .await
        .unwrap();
    stage.started("cancelled").await;
    stage.started("slow").await;
    hub.cancel(jobs[0].id).await.unwrap();
    assert_eq!(outcomes(&hub, jobs[0].id).await, [Cancelled]);
    let timed_out =
        eventually("a timeout", async || attempts(&hub, jobs[1].id).await.remove(0).failure).await;
    stage.release();
    assert_eq!(
        (timed_out.kind, outcomes(&hub, jobs[1].id).await, stage.peak()),
        (FailureKind::Timeout, vec![Failed, Completed], 2)
    );
}

/// Refuses the second job of the first batch.
struct Picky(Courier, Arc<Mutex<Vec<usize>>>);

impl Submitter for Picky {
    async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
        self.0.submit(job).await
    }

    fn batch_size(&self) -> usize {
        10
    }

    async fn submit_batch(&self, jobs: &[RemoteJobRequest]) -> Vec<Result<(), BoxError>> {
        self.1.lock().push(jobs.len());
        join_all(jobs.iter().enumerate().map(async |(index, job)| {
            if index == 1 { Err("refused".into()) } else { self.submit(job).await }
        }))
        .await
    }
}

async fn only_the_refused_job_of_a_batch_is_sent_again(database: TestDatabase) {
    let ((runner, _), batches) = (start_runner(&database).await, Arc::default());
    let remote = Remote::new("gpu", Picky(Courier::to(&runner, 1), Arc::clone(&batches)))
        .all_trains()
        .retry_delay(Duration::ZERO);
    let (hub, _) = start_hub(&database, remote).await;
    hub.queue_many((0..3).map(Task::new)).await.unwrap();
    until_count(&hub, Completed, 3).await;
    assert_eq!(*batches.lock(), [3, 1]);
}

async fn a_direct_run_is_sent_with_its_principal_and_can_be_cancelled(database: TestDatabase) {
    let (runner, stage) = start_runner(&database).await;
    let sending =
        async |courier| start_hub(&database, Remote::new("gpu", courier).direct_runs()).await.0;
    let hub = sending(Courier::to(&runner, 1)).await;
    let trace =
        TraceContext::parse("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01", Some("a=1"))
            .unwrap();
    let done = hub
        .run(Heavy(Task::new("a")))
        .principal(Principal::new("ada"))
        .trace_context(trace.clone())
        .with_ids()
        .await
        .unwrap();
    let context = stage.started("a").await;
    assert_eq!(
        (context.principal().unwrap().id(), context.trace_context(), context.job_id()),
        ("ada", Some(&trace), done.job_id)
    );
    hub.queue(Heavy(Task::new("queued"))).trace_context(trace.clone()).await.unwrap();
    assert_eq!(stage.started("queued").await.trace_context(), Some(&trace));

    let failed = hub.run(Heavy(Task::failing("declined", 1))).await.unwrap_err();
    let recorded =
        hub.executions(ExecutionFilter::new().state(Failed)).await.unwrap().remove(0).failure;
    assert_eq!(
        (failed.failure(), failed.failure().unwrap().junction.as_deref()),
        (recorded.as_ref(), Some("work"))
    );

    let token = CancellationToken::new();
    let run =
        hub.run(Heavy(Task::held("held", Hold::Politely))).cancel_on(token.clone()).into_future();
    let (cancelled, ()) =
        tokio::join!(run, async { (stage.started("held").await, token.cancel()).1 });
    assert!(matches!(cancelled, Err(Error::Cancelled(_))));

    let repeated =
        sending(Courier::to(&runner, 2)).await.run(Heavy(Task::new("twice"))).await.unwrap_err();
    assert!(repeated.to_string().contains("started before"), "{repeated}");
    let wary = sending(Courier { runner: runner.runner(), ..Courier::to(&runner, 1) }).await;
    assert!(
        wary.run(Heavy(Task::new("never")))
            .await
            .unwrap_err()
            .to_string()
            .contains("does not trust")
    );
    assert!(matches!(
        runner.runner().run(RemoteRunRequest::new("Heavy", "{}")).await,
        Err(RunnerError::Forbidden(_))
    ));
    assert_eq!(stage.starts(), ["a", "queued", "declined", "held", "twice"]);
}

async fn a_runner_keeps_to_its_deadline_and_its_capacity(database: TestDatabase) {
    let (runner, stage) =
        start_with(&database, |builder| builder.as_runner().max_runner_requests(1)).await;
    let request =
        async |task| RemoteJobRequest::new(runner.queue(task).await.unwrap().execution_id);
    let (stubborn, other) =
        (request(Task::held("a", Hold::Stubbornly)).await, request(Task::new("b")).await);
    assert!(matches!(
        runner.runner().deadline(Instant::now()).execute(&other).await,
        Err(RunnerError::Busy)
    ));

    let hurried = runner.runner().deadline(Instant::now() + Duration::from_secs(2));
    let (answer, refused) = tokio::join!(hurried.execute(&stubborn), async {
        (stage.started("a").await, runner.runner().execute(&other).await).1
    });
    assert!(matches!(refused, Err(RunnerError::Busy)));
    assert_eq!(answer.unwrap().error_type.as_deref(), Some("Timeout"));

    let later = RemoteJobRequest::new(
        runner.queue(Task::new("c")).delay(NEVER).await.unwrap().execution_id,
    );
    for (request, kind) in
        [(later, "NotAdmitted"), (RemoteJobRequest::new(999.into()), "UnknownJob")]
    {
        let answer =
            eventually("room", async || runner.runner().execute(&request).await.ok()).await;
        assert_eq!(answer.error_type.as_deref(), Some(kind));
    }
}

async fn a_runner_that_was_taken_for_dead_takes_the_next_job(database: TestDatabase) {
    let (runner, _) = start_runner(&database).await;
    let job = runner.queue(Task::new("a")).await.unwrap();
    query(&database, "UPDATE trax.node SET ended_at = started_at").await;
    assert!(
        !runner.runner().execute(&RemoteJobRequest::new(job.execution_id)).await.unwrap().is_error
    );
    assert_eq!(outcomes(&runner, job.id).await, [Completed]);
}

struct Down(Arc<Mutex<usize>>);

impl Submitter for Down {
    async fn submit(&self, _: &RemoteJobRequest) -> Result<(), BoxError> {
        *self.0.lock() += 1;
        Err("no route".into())
    }
}

async fn a_runner_that_is_down_leaves_its_jobs_to_a_busy_one(database: TestDatabase) {
    let ((runner, stage), tries) = (start_runner(&database).await, Arc::default());
    let down =
        Remote::new("down", Down(Arc::clone(&tries))).train::<Task>().retry_delay(Duration::ZERO);
    let busy = Remote::new("busy", Courier::to(&runner, 1)).train::<Task>().max_parallel(1);
    let (hub, _) = start_with(&database, |builder| builder.remote(down).remote(busy)).await;
    hub.queue_many((0..2).map(|key| Task::held(key, Hold::Politely))).await.unwrap();
    until("many tries", || *tries.lock() > 40).await;
    stage.release();
    until_count(&hub, Completed, 2).await;
    assert_eq!(hub.count_executions(ExecutionFilter::new()).await.unwrap(), 2);
}

async fn a_repeated_run_that_waited_for_its_place_does_not_run(database: TestDatabase) {
    let (runner, stage) =
        start_with(&database, |builder| builder.as_runner().max_direct_runs(1)).await;
    let request = serde_json::json!({
        "trainName": Task::NAME,
        "inputJson": serde_json::to_string(&Task::new("once")).unwrap(),
        "onBehalfOf": { "externalId": JobId::generate() },
    });
    let trusting = runner.runner().trust_callers();
    let answers =
        join_all((0..3).map(|_| trusting.run(serde_json::from_value(request.clone()).unwrap())))
            .await;
    assert_eq!(answers.iter().filter(|answer| answer.is_ok()).count(), 1);
    assert_eq!(
        (stage.starts().len(), runner.count_executions(ExecutionFilter::new()).await.unwrap()),
        (1, 1)
    );
}

async fn an_old_request_does_not_start_a_suspect(database: TestDatabase) {
    let (runner, _) = start_runner(&database).await;
    let job = runner.queue(Task::new("a")).await.unwrap();
    query(&database, "UPDATE trax.work_queue SET state = 'suspect'").await;
    let answer = runner.runner().execute(&RemoteJobRequest::new(job.execution_id)).await.unwrap();
    assert_eq!(answer.error_type.as_deref(), Some("NotAdmitted"));
    let (hub, _) =
        start_hub(&database, Remote::new("gpu", Courier::to(&runner, 1)).all_trains()).await;
    assert_eq!(outcomes(&hub, job.id).await, [Completed]);
}

#[tokio::test]
async fn remotes_that_cannot_work_are_refused() {
    let builder = || builder("sqlite::memory:", &Arc::default());
    for (refused, words) in [
        (
            builder().train::<Heavy>().remote(Remote::new("gpi", Broken).all_trains()),
            "runner of train Heavy",
        ),
        (builder().remote(Remote::new("gpu", Broken)), "no train goes to it"),
        (builder().remote(Remote::new("gpu", Broken).train::<Heavy>()), "unknown train"),
        (builder().remote(Remote::new("gpu", Broken).all_trains().max_parallel(0)), "max_parallel"),
    ] {
        let error = refused.start().await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

async fn direct_runs_wait_for_a_place_before_they_are_sent(database: TestDatabase) {
    for (max_parallel, max_direct_runs) in [(2, 9), (9, 2)] {
        let (runner, stage) = start_runner(&database).await;
        let remote = Remote::new("gpu", Courier::to(&runner, 1))
            .all_trains()
            .direct_runs()
            .max_parallel(max_parallel);
        let (hub, _) = start_with(&database, |builder| {
            builder.remote(remote).max_direct_runs(max_direct_runs)
        })
        .await;
        let runs =
            join_all((0..6).map(|key| hub.run(Task::held(key, Hold::Politely)).into_future()));
        let (results, ()) = tokio::join!(runs, async {
            until("two to run", || stage.running() == 2).await;
            let token = CancellationToken::new();
            let waiting = hub.run(Task::new("withdrawn")).cancel_on(token.clone()).into_future();
            let (withdrawn, ()) = tokio::join!(waiting, async {
                settle_direct(&runner).await;
                token.cancel();
            });
            assert!(matches!(withdrawn, Err(Error::Cancelled(_))));
            stage.release();
        });
        assert!(results.iter().all(Result::is_ok));
        assert_eq!((stage.starts().len(), stage.peak()), (6, 2));
    }
}

/// Gives a run that was wrongly sent the time to start.
async fn settle_direct(runner: &Trax) {
    runner.run(Marker).await.unwrap();
}

/// Hangs up on a run once it has started.
struct Dropping(Runner, Arc<Stage>);

impl Submitter for Dropping {
    async fn submit(&self, _: &RemoteJobRequest) -> Result<(), BoxError> {
        Err("no route".into())
    }

    async fn run(&self, request: &RemoteRunRequest) -> Result<RemoteRunResponse, BoxError> {
        let (runner, request) = (self.0.clone(), request.clone());
        tokio::spawn(async move { runner.run(request).await });
        while self.1.running() == 0 {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        Err("connection reset".into())
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Parent;

train!(Parent -> Done = [async |context: Context| context.run(Task::held("child", Hold::Politely)).await]);

async fn a_child_whose_answer_is_lost_is_cancelled(database: TestDatabase) {
    let (runner, stage) = start_runner(&database).await;
    let dropping = Dropping(runner.runner().trust_callers(), Arc::clone(&stage));
    let remote = Remote::new("gpu", dropping).train::<Task>().direct_runs();
    let (hub, _) = start_with(&database, |builder| builder.train::<Parent>().remote(remote)).await;
    let error = hub.run(Parent).await.unwrap_err();
    assert!(error.to_string().contains("connection reset"), "{error}");
    assert_eq!(outcomes(&hub, stage.started("child").await.job_id()).await, [Cancelled]);
}

async fn a_job_that_is_gated_again_is_sent_afresh(database: TestDatabase) {
    let lossy = Courier::to(&start_runner(&database).await.0, 0);
    let (hub, _) =
        start_hub(&database, Remote::new("gpu", lossy.clone()).delivery_timeout(NEVER)).await;
    hub.queue(Heavy(Task::new("a"))).await.unwrap();
    until("a dispatch", || lossy.sent.lock().len() == 1).await;
    hub.pause("Heavy").await.unwrap();
    let gated = "SELECT count(*) FROM trax.work_queue WHERE state = 'gated' AND offers IS NULL";
    eventually("the job to be gated", async || {
        (query(&database, gated).await == [1]).then_some(())
    })
    .await;
    hub.resume("Heavy").await.unwrap();
    until("another dispatch", || lossy.sent.lock().len() == 2).await;
}

async fn no_more_than_1000_jobs_are_sent_and_untaken(database: TestDatabase) {
    let (runner, _) = start_runner(&database).await;
    let lossy = Courier::to(&runner, 0);
    let (hub, _) = start_hub(&database, Remote::new("gpu", lossy.clone()).train::<Task>()).await;
    let jobs = hub.queue_many((0..5000).map(Task::new)).await.unwrap();
    until("a thousand to be sent", || lossy.sent.lock().len() >= 1000).await;
    poll_often(&hub).await;
    runner.runner().execute(&RemoteJobRequest::new(jobs[0].execution_id)).await.unwrap();
    until("the next to be sent", || lossy.sent.lock().len() > 1000).await;
    settle(&hub).await;
    assert_eq!(lossy.sent.lock().len(), 1001);
}
