use futures_util::future::join_all;

use super::script::*;

on_every_store!(
    a_signal_is_received_whenever_it_comes,
    signals_are_taken_in_order_and_a_repeated_key_is_one,
    a_timeout_is_stored_and_differs_from_a_signal_of_null,
    each_job_that_is_signalled_at_its_deadline_keeps_to_one_path,
    a_signal_that_cannot_be_delivered_is_a_clear_error,
    a_junction_signals_by_unique_key_as_its_principal,
);
on_every_store!(shared:
    a_signal_in_a_transaction_arrives_only_with_its_commit,
    sql_sends_signals_under_the_same_rules,
    a_worker_that_has_lost_its_job_takes_no_signal,
);

async fn both(first: Option<Ping>, second: Approval) -> (bool, u32) {
    (first.is_some(), second.level)
}

async fn sender(by: SentBy<Approval>) -> String {
    by.principal().map_or("nobody", Principal::id).to_owned()
}

async fn approve_by_key(context: Context) -> Result<bool, Error> {
    let request = context.signal(Addressee::key("WhoSent", "order 1"), Approval { level: 1 });
    Ok(request.idempotency_key(context.idempotency_key()).await?.is_new)
}

flows! {
    Approved -> u32 = [first, signal::<Approval>(), level];
    Patient -> u32 = [signal::<Approval>().within(30 * DAY), async |approval: Option<Approval>| approval.unwrap().level];
    Twice -> (u32, u32) = [
        first,
        signal::<Approval>(),
        checkpoint(level),
        signal::<Approval>().named("again"),
        async |earlier: u32, later: Approval| (earlier, later.level),
    ];
    TwoWaits -> (bool, u32) = [signal::<Ping>().within(DAY), signal::<Approval>(), last, both];
    Racing -> () = [
        signal::<Ping>().within(Duration::from_millis(150)),
        async |ping: Option<Ping>, script: Service<Script>, context: Context| {
            script.perform(if ping.is_some() { "yes" } else { "no" }, &context).await?;
            if context.attempt() == 1 { Err::<(), BoxError>("crashed".into()) } else { Ok(()) }
        },
    ];
    WhoSent -> String = [signal::<Approval>(), sender];
    Approver -> bool = [approve_by_key, last];
}

async fn a_signal_is_received_whenever_it_comes(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Approved>().train::<Patient>()).await;
    let approve = async |job, level| {
        assert!(trax.signal(job, Approval { level }).await.unwrap().is_new);
        job
    };
    trax.pause("Approved").await.unwrap();
    let before_the_claim = approve(trax.queue(Approved).await.unwrap().id, 1).await;
    trax.resume("Approved").await.unwrap();
    assert_eq!(output::<Approved>(&trax, before_the_claim).await, 1);

    script.plan("first", [Linger]);
    let during_a_junction = trax.queue(Approved).await.unwrap().id;
    script.called("first", 2).await;
    approve(during_a_junction, 2).await;
    script.release();
    assert_eq!(output::<Approved>(&trax, during_a_junction).await, 2);

    let while_asleep = trax.queue(Patient).await.unwrap().id;
    assert_eq!(until_waiting(&trax, while_asleep, Wait::Signal).await.signal.unwrap(), "approval");
    assert_eq!(output::<Patient>(&trax, approve(while_asleep, 3).await).await, 3);

    for level in 0..100 {
        let job = trax.queue(Approved).await.unwrap().id;
        tokio::time::sleep(Duration::from_micros(u64::from(level) * 100)).await;
        assert_eq!(
            output::<Approved>(&trax, approve(job, level).await).await,
            level,
            "as it falls asleep"
        );
    }

    let slow_retries =
        |settings: &mut ClusterSettings| settings.retry_delay = Some(Duration::from_millis(500));
    trax.scheduler().update_settings(slow_retries).await.unwrap();
    script.plan("first", [Fail]);
    let during_a_delay = trax.queue(Approved).await.unwrap().id;
    eventually("a retry", async || {
        (attempts(&trax, during_a_delay).await.len() == 2).then_some(())
    })
    .await;
    assert_eq!(output::<Approved>(&trax, approve(during_a_delay, 4).await).await, 4);
    until_forgotten(&trax).await;
}

async fn signals_are_taken_in_order_and_a_repeated_key_is_one(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Twice>).await;
    script.plan("first", [Linger]);
    let job = trax.queue(Twice).await.unwrap().id;
    let click = || trax.signal(job, Approval { level: 1 }).idempotency_key("click").into_future();
    let clicks = join_all([click(), click(), click()]).await;
    assert_eq!(clicks.into_iter().filter(|sent| sent.as_ref().unwrap().is_new).count(), 1);
    trax.signal(job, Approval { level: 2 }).await.unwrap();
    assert_eq!(trax.workflow(job).await.unwrap().unwrap().signals, ["approval", "approval"]);
    script.release();
    assert_eq!(output::<Twice>(&trax, job).await, (1, 2));
    assert!(!click().await.unwrap().is_new, "a repeat is no error, even after the end");
}

async fn a_timeout_is_stored_and_differs_from_a_signal_of_null(database: TestDatabase) {
    let (app, script) = flow_fixture(database, TraxBuilder::train::<TwoWaits>).await;
    let [pinged, late] = app.queue_many([TwoWaits, TwoWaits]).await.unwrap()[..] else { panic!() };
    app.signal(pinged.id, Ping).await.unwrap();
    app.skip_wait(late.id).await.unwrap();
    app.signal(late.id, Ping).await.unwrap();
    for (job, was_pinged) in [(pinged.id, true), (late.id, false)] {
        app.expect_waiting_at(job, "approval").await.unwrap();
        script.plan("last", [Fail]);
        app.signal(job, Approval { level: 7 }).await.unwrap();
        assert_eq!(output::<TwoWaits>(&app, job).await, (was_pinged, 7));
        assert_eq!(outcomes(&app, job).await, [Failed, Completed]);
    }
    until_forgotten(&app).await;
}

async fn each_job_that_is_signalled_at_its_deadline_keeps_to_one_path(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Racing>).await;
    for _ in 0..10 {
        let jobs = trax.queue_many(vec![Racing; 100]).await.unwrap();
        let deadline = async || {
            let latest = attempts(&trax, jobs[50].id).await.pop()?;
            latest.suspension.map_or((latest.attempt > 1).then(chrono::Utc::now), |at| at.until)
        };
        let left = eventually("a deadline", deadline).await - chrono::Utc::now();
        let race = async |(early, job): (u64, &Job)| {
            let left = left.to_std().unwrap_or_default();
            tokio::time::sleep(left.saturating_sub(Duration::from_millis(early))).await;
            let sent = trax.signal(job.id, Ping).await;
            assert!(matches!(sent, Ok(_) | Err(Error::JobFinished { .. })), "{sent:?}");
        };
        join_all((0..).zip(&jobs).map(race)).await;
    }
    until_count(&trax, Completed, 1000).await;
    let paths = script.calls_by_job();
    assert!(
        paths.len() == 1000 && paths.values().all(|calls| calls.len() == 2 && calls[0] == calls[1])
    );
}

async fn a_signal_that_cannot_be_delivered_is_a_clear_error(database: TestDatabase) {
    let (trax, _) =
        start_flows(&database, |builder| builder.train::<Approved>().train::<TwoWaits>()).await;
    let (job, ended) = (
        trax.queue(Approved).delay(DAY).await.unwrap().id,
        trax.queue(Approved).delay(DAY).await.unwrap().id,
    );
    trax.cancel(ended).await.unwrap();
    let approval = || Approval { level: 1 };
    let refusals = [
        (trax.signal(JobId::generate(), approval()), "there is no job "),
        (
            trax.signal(Addressee::key("Approved", "secret"), approval()),
            "no job of train Approved with this unique key",
        ),
        (trax.signal(ended, approval()), "has finished or is ending"),
        (trax.signal(job, Ping), "train Approved does not take the signal \"ping\""),
        (trax.signal_by_name(job, "nothing'; --", json!(1)), "does not take the signal"),
        (
            trax.signal_by_name(job, "approval", json!({ "level": "high" })),
            "invalid signal approval at `level`",
        ),
        (
            trax.signal_by_name(job, "approval", json!({ "level": 1, "x": "x".repeat(1 << 20) })),
            "262144 bytes in a signal",
        ),
        (trax.signal(job, approval()).idempotency_key(""), "1 to 255 bytes"),
    ];
    for (request, words) in refusals {
        let refusal = request.await.unwrap_err().to_string();
        assert!(refusal.contains(words), "{refusal}");
    }
    assert_eq!(trax.workflow(job).await.unwrap().unwrap().signals.len(), 0);
    for _ in 0..1000 {
        trax.signal(job, approval()).await.unwrap();
    }
    assert_eq!(
        trax.signal(job, approval()).await.unwrap_err().to_string(),
        "over the limit of 1000 signals of one name in a job's mailbox"
    );
}

async fn a_junction_signals_by_unique_key_as_its_principal(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<WhoSent>().train::<Approver>()).await;
    let order = trax.queue(WhoSent).unique("order 1").await.unwrap().id;
    script.plan("last", [Fail]);
    let approver = trax.queue(Approver).principal(Principal::new("ada")).await.unwrap().id;
    assert_eq!(output::<WhoSent>(&trax, order).await, "ada");
    assert!(!output::<Approver>(&trax, approver).await, "its retry sent nothing");
}

async fn a_signal_in_a_transaction_arrives_only_with_its_commit(database: TestDatabase) {
    let (trax, _) = start_flows(&database, TraxBuilder::train::<Approved>).await;
    poll_often(&trax).await;
    let (caller, job) = (Caller::of(&database).await, trax.queue(Approved).await.unwrap().id);
    for (level, commits) in [(1, false), (2, true)] {
        let mut tx = caller.begin().await;
        assert!(
            trax.signal(job, Approval { level })
                .idempotency_key("same")
                .tx(&mut tx)
                .await
                .unwrap()
                .is_new
        );
        if database.is_postgres() {
            until_waiting(&trax, job, Wait::Signal).await;
        }
        tx.end(commits).await;
    }
    assert_eq!(output::<Approved>(&trax, job).await, 2);

    let mut tx = caller.begin().await;
    let job = trax.queue(Approved).tx(&mut tx).await.unwrap().id;
    trax.signal(job, Approval { level: 3 }).tx(&mut tx).await.unwrap();
    tx.end(true).await;
    assert_eq!(output::<Approved>(&trax, job).await, 3);
}

#[tokio::test]
async fn an_open_transaction_that_has_signalled_a_job_does_not_hold_it_up() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start_flows(&database, |builder| lively(builder).train::<Approved>()).await;
    let (job, mut tx) =
        (trax.queue(Approved).await.unwrap().id, Caller::of(&database).await.begin().await);
    trax.signal(job, Approval { level: 1 }).idempotency_key("open").tx(&mut tx).await.unwrap();
    trax.signal(job, Approval { level: 2 }).await.unwrap();
    assert_eq!(output::<Approved>(&trax, job).await, 2);
    until_forgotten(&trax).await;
    tx.end(true).await;
    until_forgotten(&trax).await;
}

/// `key` is SQL.
pub(super) async fn send_by_sql(
    database: &TestDatabase,
    job: JobId,
    name: &str,
    payload: &str,
    key: &str,
) -> Result<(), String> {
    let values = format!("('{job}', '{name}', '{payload}', {key})");
    let verb = if database.is_postgres() {
        "SELECT trax.signal"
    } else {
        "INSERT INTO trax.signal VALUES "
    };
    try_sql(database, format!("{verb}{values}")).await
}

async fn sql_sends_signals_under_the_same_rules(database: TestDatabase) {
    let (trax, _) = start_flows(&database, TraxBuilder::train::<Twice>).await;
    let job = trax.queue(Twice).await.unwrap().id;
    until_waiting(&trax, job, Wait::Signal).await;
    for (to, name, payload, words) in [
        (JobId::generate(), "approval", "{}", "to send a signal to"),
        (job, "ping", "null", "does not take the signal"),
        (job, "approval", "{", "json"),
    ] {
        let refusal = send_by_sql(&database, to, name, payload, "NULL").await.unwrap_err();
        assert!(refusal.to_lowercase().contains(words), "{refusal}");
    }
    send_by_sql(&database, job, "approval", r#"{"level":"secret"}"#, "NULL").await.unwrap();
    let refused =
        eventually("a refusal", async || trax.workflow(job).await.unwrap()?.refused_signals.pop())
            .await;
    assert_eq!(refused.reason, "it does not fit its type at `level`");

    send_by_sql(&database, job, "approval", r#"{"level":1}"#, "'one'").await.unwrap();
    send_by_sql(&database, job, "approval", r#"{"level":9}"#, "'one'").await.unwrap();
    assert!(!trax.signal(job, Approval { level: 9 }).idempotency_key("one").await.unwrap().is_new);
    send_by_sql(&database, job, "approval", r#"{"level":2}"#, "NULL").await.unwrap();
    assert_eq!(output::<Twice>(&trax, job).await, (1, 2));
    assert!(
        send_by_sql(&database, job, "approval", "{}", "NULL")
            .await
            .unwrap_err()
            .contains("has finished")
    );
    until_forgotten(&trax).await;
}

async fn a_worker_that_has_lost_its_job_takes_no_signal(database: TestDatabase) {
    // It beats so rarely that it does not learn of its loss, as if it were frozen.
    let oblivious = |builder: TraxBuilder| {
        builder.train::<Twice>().workers(|workers| workers.visibility_timeout(NEVER))
    };
    let (frozen, stale) = start_flows(&database, oblivious).await;
    stale.plan("first", [Linger]);
    let job = frozen.queue(Twice).await.unwrap().id;
    stale.called("first", 1).await;
    lose_lease(&database, &frozen).await;
    let (other, _) = start_flows(&database, |builder| lively(builder).train::<Twice>()).await;
    until_waiting(&other, job, Wait::Signal).await;
    other.pause("Twice").await.unwrap();
    let mut tx = Caller::of(&database).await.begin().await;
    other.signal(job, Approval { level: 1 }).tx(&mut tx).await.unwrap();
    tx.end(true).await;

    stale.release();
    frozen.shutdown().await.unwrap();
    assert_eq!(other.workflow(job).await.unwrap().unwrap().signals, ["approval"]);
    other.resume("Twice").await.unwrap();
    other.signal(job, Approval { level: 2 }).await.unwrap();
    assert_eq!(output::<Twice>(&other, job).await, (1, 2));
}
