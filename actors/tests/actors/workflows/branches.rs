use super::script::*;

on_every_store!(
    a_choice_is_stored_and_a_job_resumes_inside_its_arm,
    no_undo_starts_before_a_running_branch_has_ended,
    a_retry_repeats_only_the_branches_that_had_not_stored_their_values,
    a_section_that_is_used_twice_waits_and_undoes_under_two_names,
    branches_and_sections_run_directly_too,
);

/// It would choose differently in a second attempt.
async fn is_first_attempt(script: Service<Script>, context: Context) -> Result<bool, BoxError> {
    script.perform("choose", &context).await.map(|()| context.attempt() == 1)
}

/// It fails only once the test has seen the other branches.
async fn fail_late(script: Service<Script>, context: Context) -> Result<(), BoxError> {
    script.called("charge", 1).await;
    script.called("second", 1).await;
    script.perform("fail_late", &context).await
}

struct Hold;

impl Section for Hold {
    const NAME: &str = "hold";
    type Input = (u32,);
    type Output = u32;
    type Waits = MayWait;

    fn route() -> Route<Self> {
        chain![
            first,
            checkpoint(reserve).undo(release),
            signal::<Approval>(),
            async |sum: u32, approval: Approval| sum + approval.level
        ]
    }
}

struct Double;

impl Section for Double {
    const NAME: &str = "double";
    type Input = (u32,);
    type Output = u64;
    type Waits = NeverWaits;

    fn route() -> Route<Self> {
        chain![
            short_circuit(async |count: u32| (count == 0).then_some(1_u64)),
            async |count: u32| u64::from(count) * 2
        ]
    }
}

flows! {
    Choosing -> () = [first, switch(is_first_attempt) => { true => [yes, signal::<Ping>(), second], false => [no] }, last];
    Forking -> () = [
        parallel() => [[checkpoint(reserve).undo(release), second], [checkpoint(charge).undo(refund), third], [fail_late]],
        last,
    ];
    Holding -> u32 = [async || 100_u32, section(Hold), section(Hold).named("again"), last];
    Direct -> (u64, u32) = [
        async || 0_u32,
        parallel() => [[section(Double)], [when(async || true).named("always") => [async || 7_u32]]],
        async |doubled: u64, count: u32| (doubled, count),
    ];
}

async fn a_choice_is_stored_and_a_job_resumes_inside_its_arm(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Choosing>).await;
    script.plan("yes", [Fail]);
    script.plan("last", [Fail]);
    let job = trax.queue(Choosing).await.unwrap().id;
    trax.signal(job, Ping).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Failed, Failed, Completed]);
    assert_eq!(script.calls(), "first choose yes first yes second last second last");
}

async fn no_undo_starts_before_a_running_branch_has_ended(database: TestDatabase) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Forking>).await;
    script.plan("charge", [Linger]);
    script.plan("fail_late", [FailForGood]);
    let job = trax.queue(Forking).await.unwrap().id;
    script.called("fail_late", 1).await;
    assert_works(&trax).await;
    assert!(
        script.calls().ends_with("fail_late")
            && !script.called("charge", 1).await[0].is_cancelled()
    );
    script.release();
    let failure = finished(&trax, job).await.remove(0).failure.unwrap();
    assert_eq!(failure.junction.unwrap(), "fail_late");
    assert!(script.calls().ends_with("fail_late refund release"), "{}", script.calls());
    assert_eq!(trax.workflow(job).await.unwrap().unwrap().stored, ["reserve", "charge"]);
    assert_ne!(script.keys("charge"), script.keys("reserve"));
}

async fn a_retry_repeats_only_the_branches_that_had_not_stored_their_values(
    database: TestDatabase,
) {
    let (trax, script) = start_flows(&database, TraxBuilder::train::<Forking>).await;
    script.plan("fail_late", [Fail]);
    assert_eq!(outcomes(&trax, trax.queue(Forking).await.unwrap().id).await, [Failed, Completed]);
    let count = |junction| script.keys(junction).len();
    assert_eq!(
        ["reserve", "charge", "second", "fail_late", "last", "refund"].map(count),
        [1, 1, 2, 2, 1, 0]
    );
    assert_eq!(script.keys("second")[0], script.keys("second")[1]);
}

async fn a_section_that_is_used_twice_waits_and_undoes_under_two_names(database: TestDatabase) {
    let (app, script) = flow_fixture(database, TraxBuilder::train::<Holding>).await;
    script.plan("last", [Fail, Succeed, FailForGood]);
    for is_undone in [false, true] {
        let job = app.queue(Holding).await.unwrap().id;
        for (wait, level) in [("hold/approval", 20), ("again/approval", 3)] {
            app.expect_waiting_at(job, wait).await.unwrap();
            app.signal(job, Approval { level }).await.unwrap();
        }
        if is_undone {
            app.expect_undone(job, &["again/reserve", "hold/reserve"]).await.unwrap();
        } else {
            assert_eq!(
                (output::<Holding>(&app, job).await, script.calls()),
                (123, "first reserve first reserve last last".into())
            );
        }
    }
}

async fn branches_and_sections_run_directly_too(database: TestDatabase) {
    let (trax, _) = start_flows(&database, TraxBuilder::train::<Direct>).await;
    assert_eq!(trax.run(Direct).await.unwrap(), (1, 7));
    assert_eq!(output::<Direct>(&trax, trax.queue(Direct).await.unwrap().id).await, (1, 7));
}
