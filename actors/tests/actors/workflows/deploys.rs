use super::script::*;

on_every_store!(shared:
    earlier_junctions_can_be_removed_added_and_reordered,
    jobs_that_the_code_does_not_fit_are_named_and_wait_unharmed,
    a_job_whose_undo_is_gone_waits_for_it,
    a_train_can_become_a_workflow_while_its_jobs_retry,
    a_released_binary_never_takes_a_workflows_job,
);

#[derive(Clone, Serialize, Deserialize)]
struct Price(u32);

async fn price() -> Price {
    Price(5)
}

async fn total(Price(price): Price, approval: Approval) -> u32 {
    price * approval.level
}

flows! {
    Original as "order" -> u32 = [first, checkpoint(price), checkpoint(charge).undo(refund), checkpoint(reserve), signal::<Approval>(), total];
    Rearranged as "order" -> u32 = [
        checkpoint(third),
        checkpoint(charge).undo(refund),
        second,
        when(async || false).named("new") => [checkpoint(yes)],
        checkpoint(price),
        signal::<Approval>(),
        last,
        total,
    ];
    WithoutTheWait as "order" -> u32 = [checkpoint(price), checkpoint(charge).undo(refund), async || 0_u32];
    Renamed as "order" -> u32 = [checkpoint(price).named("cost"), checkpoint(charge).undo(refund), signal::<Approval>(), total];
    Retyped as "order" -> u32 = [checkpoint(async || String::new()).named("price"), checkpoint(charge).undo(refund), signal::<Approval>(), level];
    WithoutTheUndo as "order" -> u32 = [checkpoint(price), checkpoint(charge), signal::<Approval>(), total];
    Straight as "order" -> u32 = [checkpoint(price), checkpoint(charge), ship, async || 0_u32];
}

/// Leaves this many jobs of the original code at their wait.
async fn waiting(database: &TestDatabase, count: usize) -> Vec<JobId> {
    let (trax, _) = start_flows(database, TraxBuilder::train::<Original>).await;
    let jobs = Vec::from_iter(
        trax.queue_many(vec![Original; count]).await.unwrap().iter().map(|job| job.id),
    );
    for job in &jobs {
        until_waiting(&trax, *job, Wait::Signal).await;
    }
    trax.shutdown().await.unwrap();
    jobs
}

async fn check<T: Train>(database: &TestDatabase) -> Vec<String> {
    let deploy =
        with_script(Trax::builder(), &Arc::default()).database(database.url()).train::<T>();
    deploy.check_workflows().await.unwrap().iter().map(Mismatch::to_string).collect()
}

async fn earlier_junctions_can_be_removed_added_and_reordered(database: TestDatabase) {
    let job = waiting(&database, 1).await[0];
    assert_eq!(check::<Rearranged>(&database).await, [""; 0]);
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Rearranged>).await;
    trax.signal(job, Approval { level: 3 }).await.unwrap();
    assert_eq!((output::<Rearranged>(&trax, job).await, script.calls()), (15, "last".into()));
}

async fn jobs_that_the_code_does_not_fit_are_named_and_wait_unharmed(database: TestDatabase) {
    let jobs = waiting(&database, 3).await;
    let named = |lack| [format!("for 3 jobs of train order, {lack}")];
    assert_eq!(
        check::<WithoutTheWait>(&database).await,
        named("the code lacks the wait `approval`")
    );
    assert_eq!(
        check::<Renamed>(&database).await,
        named("the code needs a stored value of `cost`, and there is none")
    );
    assert_eq!(
        check::<Retyped>(&database).await,
        named("the stored value of `price` does not fit its type")
    );
    assert_eq!(
        check::<WithoutTheUndo>(&database).await,
        named("the code lacks the undo of `charge`")
    );

    let (client, _) =
        start_flows(&database, |builder| builder.train::<Original>().without_workers()).await;
    let logs = LogCapture::start_for("trax", tracing::Level::WARN);
    let (unfit, script) =
        start_flows(&database, |builder| lively(builder).train::<WithoutTheWait>()).await;
    until("start-up to warn", || logs.lines_with("does not fit jobs that are waiting").len() == 1)
        .await;
    assert_eq!(unfit.check_workflows().await.unwrap()[0].lack, Lack::Wait("approval".into()));
    for job in &jobs {
        client.signal(*job, Approval { level: 2 }).await.unwrap();
        assert_eq!(
            until_waiting(&unfit, *job, Wait::Code).await.name,
            "the code lacks the wait `approval`"
        );
    }
    query(&database, "UPDATE trax.workflow SET since = (SELECT min(since) FROM trax.workflow) - (SELECT max(visibility_timeout) FROM trax.node)").await;
    assert_eq!(
        until_status(&unfit, HealthStatus::Degraded).await[0].kind,
        HealthReasonKind::MismatchedCode
    );

    let (fit, _) = start_flows(&database, |builder| lively(builder).train::<Original>()).await;
    for job in jobs {
        assert_eq!(
            (output::<Original>(&fit, job).await, outcomes(&fit, job).await),
            (10, vec![Completed])
        );
    }
    assert_eq!(script.calls(), "");
}

async fn a_job_whose_undo_is_gone_waits_for_it(database: TestDatabase) {
    let jobs = waiting(&database, 2).await;
    let (trax, _) = start_flows(&database, TraxBuilder::train::<WithoutTheUndo>).await;
    trax.signal(jobs[0], Approval { level: 1 }).await.unwrap();
    assert_eq!(output::<WithoutTheUndo>(&trax, jobs[0]).await, 5);
    trax.cancel(jobs[1]).await.unwrap();
    until_waiting(&trax, jobs[1], Wait::Code).await;
    trax.shutdown().await.unwrap();

    let (trax, script) = start_flows(&database, TraxBuilder::train::<WithoutTheWait>).await;
    assert_eq!(
        (outcomes(&trax, jobs[1]).await, script.calls()),
        (vec![Cancelled], "refund".into())
    );
}

async fn a_train_can_become_a_workflow_while_its_jobs_retry(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Straight>).await;
    script.plan("ship", [FailForGood]);
    let job = trax.queue(Straight).await.unwrap().id;
    finished(&trax, job).await;
    trax.shutdown().await.unwrap();

    let (trax, script) = start_flows(&database, TraxBuilder::train::<Original>).await;
    script.plan("first", [FailForGood]);
    trax.dead_letters().requeue_all().await.unwrap();
    assert_eq!(
        (outcomes(&trax, job).await, script.calls()),
        (vec![Failed, Failed], "first refund".into())
    );
}

/// Its node has no token. `scripts/check-release` tries the same with the real one.
async fn a_released_binary_never_takes_a_workflows_job(database: TestDatabase) {
    let jobs = waiting(&database, 2).await;
    let (client, _) = start_flows(&database, |builder| {
        builder.train::<Original>().without_workers().without_scheduler()
    })
    .await;
    client.signal(jobs[0], Approval { level: 2 }).await.unwrap();
    let plain = client.queue(Task::new("plain")).await.unwrap();
    let old = query(
        &database,
        "UPDATE trax.node SET token = NULL WHERE ended_at IS NOT NULL RETURNING id",
    )
    .await[0];
    let claim = format!(
        "UPDATE trax.work_queue SET node_id = {old}, ticket = 1, claimed_at = run_at WHERE state = 'ready' RETURNING id"
    );
    assert_eq!(query(&database, &claim).await, [i64::from(plain.execution_id)]);
    until_waiting(&client, jobs[0], Wait::Code).await;

    let cancel = format!(
        "UPDATE trax.work_queue SET cancel_requested = true, node_id = {old} WHERE external_id = '{}'",
        jobs[1]
    );
    assert!(
        try_sql(&database, cancel).await.unwrap_err().contains("cancel it from a newer version")
    );
    let (trax, _) = start_flows(&database, TraxBuilder::train::<Original>).await;
    assert_eq!(output::<Original>(&trax, jobs[0]).await, 10);
}
