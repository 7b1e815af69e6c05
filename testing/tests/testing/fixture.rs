use TrainState::{Completed, Failed};

use crate::shop::*;

on_every_store!(
    a_job_runs_once_with_fakes_and_what_it_queued_is_known,
    a_failure_leaves_its_retry_waiting,
    manifests_fire_only_while_scheduling_is_on,
    a_manifest_runs_with_another_input_and_priority,
    a_drain_includes_dependents_and_follow_ups,
);

async fn a_job_runs_once_with_fakes_and_what_it_queued_is_known(database: TestDatabase) {
    let bank = paying();
    let shop = Fixture::of(shop()).on(database).fake(bank.clone()).start().await.unwrap();
    let outcome = shop.run_job(Order { cents: 5 }).await.unwrap();
    assert_eq!(
        (outcome.state, outcome.output.as_deref(), &outcome.failure),
        (Completed, Some("paid"), &None)
    );
    assert!(outcome.duration > Duration::ZERO);
    shop.run(Order { cents: 6 }).await.unwrap();
    assert_eq!(bank.calls(), [5, 6]);
    assert_eq!(shop.queued::<Order>().await.unwrap(), [Order { cents: 5 }]);
    shop.expect_queued([mail("paid"), mail("paid")]).await.unwrap();
    assert_says(
        shop.expect_queued([mail("paid")]).await.unwrap_err(),
        &[r#"with ["paid"]"#, r#"["paid","paid"]"#],
    );
    shop.expect_none(ExecutionFilter::new().state(Failed)).await.unwrap();
    assert_says(
        shop.expect_none(ExecutionFilter::new().train("mail")).await.unwrap_err(),
        &["\"mail\"", "attempt 1: completed"],
    );
}

async fn a_failure_leaves_its_retry_waiting(database: TestDatabase) {
    let shop = Fixture::of(shop()).on(database).start().await.unwrap();
    let outcome = shop.run_job(Order { cents: 5 }).await.unwrap();
    outcome
        .assert_failed()
        .at("charge")
        .with::<Declined>()
        .saying("declined")
        .by(FailureKind::Error);
    let (job, hasty) = (outcome.execution.job_id, shop.within(Duration::from_millis(20)));
    assert_eq!((outcome.output, shop.wait_for(job, Failed).await.unwrap().attempt), (None, 1));
    let seen = [
        "attempt 1: failed: charge: the card was declined",
        "attempt 2: pending, waiting for Time",
    ];
    assert_says(hasty.wait_for(job, Completed).await.unwrap_err(), &seen);
    assert_says(hasty.wait_for_dead_letter(DeadLetterFilter::open()).await.unwrap_err(), &seen);
}

async fn manifests_fire_only_while_scheduling_is_on(database: TestDatabase) {
    let builder = shop().scheduler(|s| s.schedule("daily", Order { cents: 1 }, Every::days(1)));
    let shop = Fixture::of(builder)
        .on(database)
        .fake(paying())
        .without_scheduling()
        .start()
        .await
        .unwrap();
    shop.expect_none(ExecutionFilter::new()).await.unwrap();
    assert_eq!(shop.run_manifest("daily").await.unwrap().output, Some("paid".into()));
    shop.set_scheduling(true).await.unwrap();
    shop.drain().await.unwrap();
    assert_eq!(shop.queued::<Order>().await.unwrap().len(), 2);
    assert_says(shop.run_manifest("nightly").await.unwrap_err(), &["unknown manifest"]);
}

async fn a_manifest_runs_with_another_input_and_priority(database: TestDatabase) {
    let declare = |s: Manifests| {
        s.schedule("a", mail("usual"), Schedule::manual()).then_include("b", mail("after"))
    };
    let shop = Fixture::of(shop().scheduler(declare)).on(database).start().await.unwrap();
    let special = shop.run_manifest_with("a", mail("special"), 9).await.unwrap().execution;
    assert_eq!((special.priority, special.manifest_id.is_some()), (9, true));
    shop.drain().await.unwrap();
    assert_eq!(shop.run_manifest("a").await.unwrap().execution.priority, 0);
    shop.drain().await.unwrap();
    shop.expect_queued(["special", "after", "usual", "after"].map(mail)).await.unwrap();
    assert_says(
        shop.run_manifest_with("a", Order { cents: 1 }, 0).await.unwrap_err(),
        &["of the train mail"],
    );
    assert_says(shop.run_manifest_with("a", mail(1), 32).await.unwrap_err(), &["32"]);
}

async fn a_drain_includes_dependents_and_follow_ups(database: TestDatabase) {
    let chain = |s: Manifests| {
        s.schedule("a", mail("a"), Schedule::manual())
            .then_include("b", mail("b"))
            .then_include("c", mail("c"))
    };
    let shop = Fixture::of(shop().scheduler(chain)).on(database).start().await.unwrap();
    shop.scheduler().trigger("a").await.unwrap();
    shop.queue_batch([mail(1), mail(2)]).follow_up(mail("after")).await.unwrap();
    shop.drain().await.unwrap();
    assert_eq!(shop.count_executions(ExecutionFilter::new().state(Completed)).await.unwrap(), 6);
}

#[tokio::test]
async fn a_job_that_never_ends_is_named_by_each_wait() {
    let shop = Fixture::of(shop()).start().await.unwrap();
    let job = shop.queue(mail("stuck")).await.unwrap();
    shop.wait_for(job.id, TrainState::InProgress).await.unwrap();
    let hasty = shop.within(Duration::from_millis(20));
    assert_says(
        hasty.drain().await.unwrap_err(),
        &["the queue to drain", "attempt 1: in_progress"],
    );
    assert_says(
        hasty.run_job(mail("stuck")).await.unwrap_err(),
        &["waited 20ms", "to end an attempt"],
    );
}

#[tokio::test]
#[should_panic(expected = "a third look happened: Some(3)")]
async fn never_fails_when_it_does_happen() {
    never("anything", Duration::from_millis(5), async || None::<()>).await;
    let mut looks = 0;
    never("a third look", MINUTE, async || {
        looks += 1;
        (looks == 3).then_some(looks)
    })
    .await;
}

struct SlowAlarm(Stub<(), ()>);

impl LifecycleHook for SlowAlarm {
    async fn on_failed(&self, _: &Event) -> Result<(), BoxError> {
        tokio::time::sleep(Duration::from_millis(200)).await;
        Ok(self.0.call(())?)
    }
}

#[tokio::test]
async fn a_drain_waits_for_hooks_and_for_workers_that_the_deployment_lacks() {
    let alarm = Stub::returning(());
    let local = Fixture::of(shop().effects(|effects| effects.hook(SlowAlarm(alarm.clone()))))
        .start()
        .await
        .unwrap();
    local.queue(Order { cents: 1 }).await.unwrap();
    local.drain().await.unwrap();
    assert_eq!(alarm.count(), 1);

    let deployed = Fixture::of(shop()).as_deployed().start().await.unwrap();
    deployed.queue(Order { cents: 1 }).await.unwrap();
    assert_says(
        deployed.within(Duration::from_millis(20)).drain().await.unwrap_err(),
        &["waiting for Worker"],
    );
}

#[tokio::test]
async fn a_junction_that_takes_one_type_twice_is_a_warning_or_an_error() {
    #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
    struct Invite;

    async fn send(_email: String, _token: String) {}

    impl Train for Invite {
        const NAME: &str = "invite";
        type Output = ();

        fn route() -> Route<Self> {
            chain![async || String::new(), send]
        }
    }

    let (logs, words) = (LogCapture::start(), "`send` of train invite takes one type twice");
    let app = || Fixture::of(shop().train::<Invite>());
    app().start().await.unwrap();
    assert_eq!(logs.lines_with(words).len(), 1);
    assert_says(app().deny_warnings().start().await.unwrap_err(), &[words]);
    Fixture::of(shop()).deny_warnings().start().await.unwrap();
}

#[tokio::test]
async fn with_its_own_effects_a_fixture_saves_only_what_production_would() {
    for (app, is_saved) in
        [(Fixture::of(shop()), true), (Fixture::of(shop()).with_own_effects(), false)]
    {
        let shop = app.start().await.unwrap();
        let job = shop.queue(mail("hello")).await.unwrap();
        shop.drain().await.unwrap();
        let saved = shop.parameters(job.execution_id).await.unwrap().unwrap();
        assert_eq!(saved.input.is_some(), is_saved);
    }
}
