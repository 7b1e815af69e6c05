use super::script::*;

on_every_store!(
    a_sleeping_job_that_is_cancelled_twice_is_undone_once,
    only_the_last_timeout_undoes,
    the_step_that_failed_is_undone_with_no_value_and_its_own_key,
    a_requeue_after_an_undo_starts_afresh,
    an_undo_that_fails_for_good_stops_the_unwinding_until_a_requeue,
    an_operator_can_cancel_without_undoing,
    a_running_job_that_is_cancelled_is_undone_with_a_live_token,
    a_junction_has_retries_and_a_timeout_of_its_own,
);
on_every_store!(shared:
    an_undo_that_has_ended_does_not_run_again_in_another_process,
    a_failure_that_meets_a_cancellation_is_undone,
    a_job_whose_workers_keep_dying_is_undone,
);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Payment(u32);

#[derive(Default)]
struct Refunds(Mutex<Vec<(Option<Payment>, Option<String>)>>);

async fn pay(script: Service<Script>, context: Context) -> Result<Payment, BoxError> {
    script.perform("pay", &context).await.map(|()| Payment(context.attempt()))
}

async fn pay_back(payment: Option<Payment>, refunds: Service<Refunds>, context: Context) {
    assert_ne!(context.undone_idempotency_key(), Some(context.idempotency_key()));
    refunds.0.lock().push((payment, context.undone_idempotency_key()));
}

fn twice() -> TrainOptions {
    TrainOptions::new().retries(|retries| retries.max_attempts(2))
}

const BRIEF: Duration = Duration::from_millis(300);

flows! {
    Asleep -> () = [checkpoint(reserve).undo(release), checkpoint(charge).undo(refund), signal::<Ping>(), ship], twice();
    Order -> () = [first, checkpoint(reserve).undo(release), checkpoint(charge).undo(refund), ship], twice();
    Hasty -> () = [checkpoint(reserve).undo(release), checkpoint(charge).undo(junction(refund).timeout(NEVER)), ship], twice().timeout(BRIEF);
    Paying -> () = [checkpoint(pay).undo(pay_back), signal::<Ping>(), ship];
    Budgeted -> () = [
        first,
        junction(second).timeout(BRIEF).retries(|retries| retries.max_attempts(3)),
        checkpoint(third).retries(|retries| retries.max_attempts(2).delay(DAY)),
    ];
}

async fn a_sleeping_job_that_is_cancelled_twice_is_undone_once(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Asleep>).await;
    let job = trax.queue(Asleep).unique("order").await.unwrap().id;
    until_waiting(&trax, job, Wait::Signal).await;
    script.plan("refund", [Linger]);
    assert!(trax.cancel(job).await.unwrap());
    let undo = script.called("refund", 1).await.remove(0);
    assert!(
        trax.cancel(job).await.unwrap() && trax.workflow(job).await.unwrap().unwrap().is_undoing
    );
    assert!(matches!(trax.signal(job, Ping).await, Err(Error::JobFinished { .. })));
    let successor = trax.queue(Asleep).unique("order").await.unwrap();
    assert!(successor.is_new && !undo.is_cancelled());

    script.release();
    let [last] = &finished(&trax, job).await[..] else { panic!("one attempt") };
    assert!(last.state == Cancelled && last.cancellation_requested);
    until_waiting(&trax, successor.id, Wait::Signal).await;
    assert_eq!(script.calls(), "reserve charge refund release reserve charge");
}

async fn only_the_last_timeout_undoes(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Hasty>).await;
    script.plan("ship", [Hang, Hang]);
    script.plan("refund", [Linger]);
    script.plan("release", [Hang]);
    let job = trax.queue(Hasty).await.unwrap().id;
    let undo = script.called("refund", 1).await.remove(0);
    assert!(
        tokio::time::timeout(2 * BRIEF, undo.cancellation_token().cancelled()).await.is_err(),
        "it has its own time"
    );
    script.release();
    let attempts = finished(&trax, job).await;
    assert!(script.calls().ends_with(" ship refund release release"), "{}", script.calls());
    assert!(
        attempts.len() == 2
            && attempts
                .iter()
                .all(|run| run.failure.as_ref().unwrap().kind == FailureKind::Timeout)
    );
    assert_eq!(only_dead_letter(&trax).await.reason, "timed out after 300ms");
}

async fn the_step_that_failed_is_undone_with_no_value_and_its_own_key(database: TestDatabase) {
    let refunds = Arc::<Refunds>::default();
    let (app, script) = flow_fixture(database, |builder| {
        builder.shared_service(Arc::clone(&refunds)).train::<Paying>()
    })
    .await;
    script.plan("pay", [Panic, Fail, Panic]);
    let job = app.queue(Paying).await.unwrap().id;
    app.expect_undone(job, &["pay"]).await.unwrap();
    assert_eq!(*refunds.0.lock(), [(None, script.keys("pay").pop())]);
    assert_eq!(attempts(&app, job).await[2].failure.as_ref().unwrap().kind, FailureKind::Panic);
    assert!(app.expect_undone(job, &[]).await.is_err());
}

async fn a_requeue_after_an_undo_starts_afresh(database: TestDatabase) {
    let refunds = Arc::<Refunds>::default();
    let (trax, script) = start_flows(&database, |builder| {
        builder.shared_service(Arc::clone(&refunds)).train::<Paying>()
    })
    .await;
    script.plan("pay", [Linger]);
    script.plan("ship", [FailForGood, Fail]);
    let job = trax.queue(Paying).await.unwrap().id;
    for _ in 0..2 {
        trax.signal(job, Ping).await.unwrap();
    }
    script.release();
    assert_eq!(outcomes(&trax, job).await, [Failed]);
    assert_eq!(refunds.0.lock()[0].0, Some(Payment(1)));

    trax.dead_letters().requeue(only_dead_letter(&trax).await.id).await.unwrap();
    until_waiting(&trax, job, Wait::Signal).await;
    assert_eq!(script.calls(), "pay ship pay", "the spare signal of the first time does not count");
    trax.signal(job, Ping).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Failed, Failed, Completed]);
    let (paid, shipped) = (script.keys("pay"), script.keys("ship"));
    assert!(
        paid.len() == 2
            && paid[0] != paid[1]
            && shipped[0] != shipped[1]
            && shipped[1] == shipped[2]
    );
    until_forgotten(&trax).await;
}

async fn an_undo_that_fails_for_good_stops_the_unwinding_until_a_requeue(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Order>).await;
    script.plan("ship", [FailForGood]);
    script.plan("refund", [Fail, Fail, Fail]);
    let job = trax.queue(Order).await.unwrap().id;
    assert_eq!(outcomes(&trax, job).await, [Failed]);
    let letter = only_dead_letter(&trax).await;
    assert_eq!(
        letter.reason,
        "cannot undo charge: refund failed. The job is being undone because it failed: ship: ship failed"
    );
    assert_eq!(script.calls(), "first reserve charge ship refund refund");

    trax.dead_letters().requeue(letter.id).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Failed, Failed]);
    assert_eq!(script.calls(), "first reserve charge ship refund refund refund refund release");
    let letter = only_dead_letter(&trax).await;
    assert_eq!(letter.reason, "ship failed");
    trax.dead_letters().acknowledge(letter.id, "").await.unwrap();
    until_forgotten(&trax).await;
}

async fn an_operator_can_cancel_without_undoing(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Asleep>().train::<Order>()).await;
    let asleep = trax.queue(Asleep).await.unwrap().id;
    until_waiting(&trax, asleep, Wait::Signal).await;
    script.plan("ship", [Hang, FailForGood]);
    script.plan("refund", [Hang]);
    let running = trax.queue(Order).await.unwrap().id;
    script.called("ship", 1).await;
    let undoing = trax.queue(Order).await.unwrap().id;
    script.called("refund", 1).await;
    for job in [asleep, running, undoing] {
        assert!(trax.cancel_without_undo(job).await.unwrap());
        assert_eq!(outcomes(&trax, job).await, [Cancelled]);
    }
    assert!(
        script.calls().ends_with("ship first reserve charge ship refund"),
        "{}",
        script.calls()
    );
    until_forgotten(&trax).await;
}

async fn a_running_job_that_is_cancelled_is_undone_with_a_live_token(database: TestDatabase) {
    let (app, script) = flow_fixture(database, TraxBuilder::train::<Order>).await;
    script.plan("charge", [Hang]);
    let job = app.queue(Order).await.unwrap().id;
    script.called("charge", 1).await;
    app.cancel(job).await.unwrap();
    app.expect_undone(job, &["charge", "reserve"]).await.unwrap();
    assert!(!script.called("release", 1).await[0].is_cancelled());
    assert_eq!(outcomes(&app, job).await, [Cancelled]);
}

async fn a_junction_has_retries_and_a_timeout_of_its_own(database: TestDatabase) {
    let (app, script) = flow_fixture(database, TraxBuilder::train::<Budgeted>).await;
    script.plan("second", [Linger, Panic]);
    script.plan("third", [Fail, Fail, Fail]);
    let job = app.queue(Budgeted).await.unwrap().id;
    app.expect_waiting_at(job, "third").await.unwrap();
    assert_eq!(script.calls(), "first second second second third");
    assert!(
        script.called("second", 3).await.iter().map(Context::is_cancelled).eq([true, false, false])
    );
    app.skip_wait(job).await.unwrap();
    assert_eq!(outcomes(&app, job).await, [Failed], "the job's own attempts are not spent on it");

    app.dead_letters().requeue(only_dead_letter(&app).await.id).await.unwrap();
    app.skip_wait(job).await.unwrap();
    assert_eq!(outcomes(&app, job).await, [Failed, Completed], "a requeue brings a new budget");
}

async fn an_undo_that_has_ended_does_not_run_again_in_another_process(database: TestDatabase) {
    let impatient = |builder: TraxBuilder| {
        builder.train::<Order>().workers(|workers| workers.shutdown_timeout(NOW))
    };
    let (trax, script) = start_flows(&database, impatient).await;
    script.plan("ship", [FailForGood]);
    script.plan("release", [Hang]);
    let job = trax.queue(Order).await.unwrap().id;
    script.called("release", 1).await;
    trax.shutdown().await.unwrap();

    let (next, script) = start_flows(&database, TraxBuilder::train::<Order>).await;
    assert_eq!((outcomes(&next, job).await, script.calls()), (vec![Failed], "release".into()));
}

async fn a_failure_that_meets_a_cancellation_is_undone(database: TestDatabase) {
    flows! {
        Unlucky -> () = [checkpoint(charge).undo(refund), ship, last];
    }
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Unlucky>).await;
    script.plan("ship", [Linger]);
    script.plan("last", [Fail]);
    let job = trax.queue(Unlucky).await.unwrap().id;
    script.called("ship", 1).await;
    // The run is not told, as when the request comes just as it fails.
    query(&database, "UPDATE trax.work_queue SET cancel_requested = true").await;
    script.release();
    assert_eq!(outcomes(&trax, job).await, [Cancelled]);
    assert!(script.calls().ends_with("refund"), "{}", script.calls());
}

async fn a_job_whose_workers_keep_dying_is_undone(database: TestDatabase) {
    let (trax, script) = start_flows(&database, |builder| lively(builder).train::<Order>()).await;
    script.plan("ship", [Hang; 4]);
    let job = trax.queue(Order).await.unwrap().id;
    for life in 1..=4 {
        script.called("ship", life).await;
        lose_lease(&database, &trax).await;
    }
    let last = finished(&trax, job).await.pop().unwrap();
    assert_eq!(last.failure.unwrap().kind, FailureKind::WorkerLost);
    assert!(script.calls().ends_with("ship refund release"), "{}", script.calls());
}
