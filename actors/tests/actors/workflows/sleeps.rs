use super::script::*;

on_every_store!(
    nothing_before_a_wait_runs_again,
    a_sleep_ends_at_its_time_and_costs_no_attempt_or_timeout,
    a_resumed_job_joins_the_back_of_the_queue,
    a_train_that_waits_or_undoes_cannot_run_directly,
);
on_every_store!(shared: a_deadline_is_stored_once_and_outlasts_its_process, many_sleeps_that_end_together_each_resume_once);

async fn tomorrow() -> chrono::DateTime<chrono::Utc> {
    chrono::Utc::now() + DAY
}

flows! {
    Nap -> () = [first, sleep(Duration::from_millis(20)), last];
    Overnight -> () = [first, sleep_until(tomorrow), second, sleep(DAY).named("again"), last],
        TrainOptions::new().timeout(minutes(1)).retries(|retries| retries.max_attempts(1));
    Hourly -> bool = [signal::<Approval>().within(minutes(60)), async |approval: Option<Approval>| approval.is_some()];
    Refundable -> () = [checkpoint(charge).undo(refund)];
    Urgent -> () = [yes], TrainOptions::new().priority(5);
    Plain -> () = [no];
}

async fn nothing_before_a_wait_runs_again(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Nap>).await;
    let mut events = trax.events();
    script.plan("last", [Fail]);
    let job = trax.queue(Nap).await.unwrap();
    assert_eq!(outcomes(&trax, job.id).await, [Failed, Completed]);
    assert_eq!(script.calls(), "first last last");
    assert_eq!(attempts(&trax, job.id).await[0].id, job.execution_id);
    for state in [TrainState::InProgress, Failed, TrainState::InProgress, Completed] {
        assert_eq!(events.recv().await.unwrap().unwrap().state, state);
    }
    until_forgotten(&trax).await;
}

async fn a_sleep_ends_at_its_time_and_costs_no_attempt_or_timeout(database: TestDatabase) {
    let (app, script) = flow_fixture(database, TraxBuilder::train::<Overnight>).await;
    let job = app.queue(Overnight).await.unwrap().id;
    let at = app.expect_waiting_at(job, "sleep").await.unwrap();
    assert!((at.until.unwrap() - at.since).num_minutes().abs_diff(24 * 60) <= 1, "{at:?}");
    app.advance(DAY - minutes(5)).await.unwrap();
    assert_eq!(script.calls(), "first");
    app.skip_wait(job).await.unwrap();
    app.expect_waiting_at(job, "again").await.unwrap();
    app.skip_wait(job).await.unwrap();
    assert_eq!(
        (outcomes(&app, job).await, script.calls()),
        (vec![Completed], "first second last".into())
    );
    assert!(
        app.expect_waiting_at(job, "again")
            .await
            .unwrap_err()
            .to_string()
            .contains("attempt 1 is completed")
    );
}

async fn a_resumed_job_joins_the_back_of_the_queue(database: TestDatabase) {
    let one_worker = |builder: TraxBuilder| {
        builder.train::<Hourly>().train::<Plain>().workers(|workers| workers.worker_count(1))
    };
    let (trax, script) = start_flows(&database, one_worker).await;
    let sleeper = trax.queue(Hourly).await.unwrap().id;
    until_waiting(&trax, sleeper, Wait::Signal).await;
    script.plan("no", [Linger]);
    let earlier = trax.queue_many([Plain, Plain, Plain]).await.unwrap();
    script.called("no", 1).await;
    trax.signal(sleeper, Approval { level: 1 }).await.unwrap();
    script.release();
    let (resumed, last) = (finished(&trax, sleeper).await, finished(&trax, earlier[2].id).await);
    assert!(resumed[0].started_at > last[0].started_at);
}

async fn a_train_that_waits_or_undoes_cannot_run_directly(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Nap>().train::<Refundable>()).await;
    for refusal in [trax.run(Nap).await, trax.run(Refundable).await] {
        assert!(refusal.unwrap_err().to_string().ends_with("queue it instead"));
    }
    assert_eq!(script.calls(), "");
}

async fn a_deadline_is_stored_once_and_outlasts_its_process(database: TestDatabase) {
    let (trax, _) = start_flows(&database, TraxBuilder::train::<Hourly>).await;
    let job = trax.queue(Hourly).await.unwrap().id;
    let before = until_waiting(&trax, job, Wait::Signal).await;
    trax.shutdown().await.unwrap();

    let (app, _) = flow_fixture(database, TraxBuilder::train::<Hourly>).await;
    app.skip(minutes(50)).await.unwrap();
    // A signal that is refused makes the job wake, look and fall asleep again.
    super::signals::send_by_sql(app.database(), job, "approval", "1", "NULL").await.unwrap();
    let after = app.expect_waiting_at(job, "approval").await.unwrap();
    assert_eq!(app.workflow(job).await.unwrap().unwrap().refused_signals.len(), 1);
    assert!(
        (after.until.unwrap() - before.until.unwrap()).num_seconds() == 0
            && (after.since - before.since).num_seconds() == 0
    );
    app.advance(minutes(10)).await.unwrap();
    assert!(!output::<Hourly>(&app, job).await);
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Until(chrono::DateTime<chrono::Utc>);

train!(Until -> () = [sleep_until(async |Until(time): Until| time), last]);

/// `benches/run workflows` does the same with 100,000.
async fn many_sleeps_that_end_together_each_resume_once(database: TestDatabase) {
    const JOBS: usize = 3000;
    let (trax, script) =
        start_flows(&database, |builder| lively(builder).train::<Until>().train::<Urgent>()).await;
    let (node, time) = (trax.node_id(), tomorrow().await);
    trax.queue_many(vec![Until(time); JOBS]).await.unwrap();
    let asleep = async || {
        (number(&trax, "SELECT count(wake_at) AS number FROM trax.workflow".into()).await
            == JOBS as i64)
            .then_some(())
    };
    eventually("all to sleep", asleep).await;

    script.plan("last", [Linger; 4]);
    query(
        &database,
        "UPDATE trax.step SET due_at = stored_at; UPDATE trax.workflow SET wake_at = since",
    )
    .await;
    trax.__wake();
    script.called("last", 4).await;
    trax.queue(Urgent).await.unwrap();
    script.release();
    until_count(&trax, Completed, JOBS as u64 + 1).await;
    assert!(script.calls_by_job().values().all(|calls| calls.len() == 1));
    assert!(script.calls().split(' ').position(|call| call == "yes") < Some(JOBS / 2));
    assert_eq!(trax.node_id(), node);
    until_forgotten(&trax).await;
}
