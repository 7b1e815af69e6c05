//! What a requeue keeps of a workflow and of its descendants.

use super::script::*;

on_every_store!(
    a_requeued_root_repeats_no_grandchild_that_completed,
    a_child_goes_on_from_its_wait_when_its_parent_is_requeued,
    a_cancelled_sibling_gets_its_own_children_back,
    what_descendants_have_kept_goes_with_the_dead_letter,
    a_half_undone_job_takes_no_other_input,
);
on_every_store!(shared: a_signals_key_holds_while_its_job_is_a_dead_letter);

flows! {
    Leaf -> () = [ship];
    Middle -> () = [first, for_each(async || vec![Leaf; 2]).named("leaves").max_concurrent(1), second];
    Root -> () = [for_each(async || Middle).named("middle"), last];
    Waiter -> () = [charge, signal::<Ping>(), ship];
    Above -> () = [for_each(async || Waiter).named("waiter"), last];
    Lenient -> bool = [
        for_each(async || Waiter).named("waiter").results(),
        async |result: Result<(), ChildFailure>| result.is_ok(),
    ];
    Pair -> Vec<bool> = [for_each(async || vec![Lenient; 2]).named("pair")];
    Order -> () = [checkpoint(charge).undo(refund), first, signal::<Ping>(), ship];
}

fn all_trains(builder: TraxBuilder) -> TraxBuilder {
    let builder = builder.train::<Leaf>().train::<Middle>().train::<Root>().train::<Waiter>();
    builder.train::<Above>().train::<Lenient>().train::<Pair>().train::<Order>()
}

async fn requeue_once_failed(trax: &Trax, job: JobId) {
    assert_eq!(outcomes(trax, job).await, [Failed]);
    trax.dead_letters().requeue(only_dead_letter(trax).await.id).await.unwrap();
}

async fn a_requeued_root_repeats_no_grandchild_that_completed(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("ship", [Succeed, FailForGood]);
    let job = trax.queue(Root).await.unwrap().id;
    requeue_once_failed(&trax, job).await;
    assert_eq!(
        (outcomes(&trax, job).await, script.calls()),
        (vec![Failed, Completed], "first ship ship ship second last".into())
    );
    assert_eq!(script.keys("ship")[1], script.keys("ship")[2]);
    until_forgotten(&trax).await;
}

async fn a_child_goes_on_from_its_wait_when_its_parent_is_requeued(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("ship", [FailForGood]);
    let job = trax.queue(Above).await.unwrap().id;
    trax.signal(script.called("charge", 1).await[0].job_id(), Ping).await.unwrap();
    requeue_once_failed(&trax, job).await;
    assert_eq!(
        (outcomes(&trax, job).await, script.calls()),
        (vec![Failed, Completed], "charge ship ship last".into())
    );
}

async fn a_cancelled_sibling_gets_its_own_children_back(database: TestDatabase) {
    let (app, script) = flow_fixture(database, all_trains).await;
    let job = app.queue(Pair).await.unwrap().id;
    app.drain().await.unwrap();
    let waiters = script.called("charge", 2).await;
    let middle = app.execution(waiters[0].parent_id().unwrap()).await.unwrap().unwrap();
    app.cancel(middle.job_id).await.unwrap();
    requeue_once_failed(&app, job).await;
    app.drain().await.unwrap();
    for waiter in waiters {
        app.signal(waiter.job_id(), Ping).await.unwrap();
    }
    assert_eq!(
        (output::<Pair>(&app, job).await, script.calls()),
        (vec![true; 2], "charge charge ship ship".into())
    );
}

async fn what_descendants_have_kept_goes_with_the_dead_letter(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("ship", [Succeed, FailForGood]);
    finished(&trax, trax.queue(Root).await.unwrap().id).await;
    trax.dead_letters().acknowledge_all("given up").await.unwrap();
    until_forgotten(&trax).await;
}

async fn a_half_undone_job_takes_no_other_input(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("first", [FailForGood]);
    script.plan("refund", [FailForGood]);
    finished(&trax, trax.queue(Order).await.unwrap().id).await;
    let refusal =
        trax.dead_letters().requeue_with(only_dead_letter(&trax).await.id, json!(null)).await;
    assert!(refusal.unwrap_err().to_string().contains("half undone"));
}

async fn a_signals_key_holds_while_its_job_is_a_dead_letter(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("ship", [FailForGood]);
    let job = trax.queue(Waiter).await.unwrap().id;
    trax.signal(job, Ping).idempotency_key("event").await.unwrap();
    finished(&trax, job).await;
    let past = "(SELECT min(created_at) FROM trax.metadata)";
    query(&database, &format!("UPDATE trax.unique_key SET expires_at = {past}, check_at = {past}"))
        .await;
    trax.__read(async |store| store.delete_free_keys().await).await.unwrap();
    assert!(!trax.signal(job, Ping).idempotency_key("event").await.unwrap().is_new);
}

#[tokio::test]
async fn a_signal_that_commits_after_the_undos_does_not_count_after_a_requeue() {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("charge", [Linger]);
    script.plan("first", [FailForGood]);
    let (job, mut tx) =
        (trax.queue(Order).await.unwrap().id, Caller::of(&database).await.begin().await);
    trax.signal(job, Ping).tx(&mut tx).await.unwrap();
    script.release();
    finished(&trax, job).await;
    tx.end(true).await;
    requeue_once_failed(&trax, job).await;
    until_waiting(&trax, job, Wait::Signal).await;
    assert_eq!(trax.workflow(job).await.unwrap().unwrap().signals, [""; 0]);
}

#[tokio::test]
async fn a_mailbox_that_is_full_of_one_signal_takes_another() {
    flows! { Two -> () = [signal::<Ping>(), signal::<Approval>()]; }
    let (trax, _) =
        start_flows(&TestDatabase::memory().await.unwrap(), TraxBuilder::train::<Two>).await;
    let job = trax.queue(Two).await.unwrap().id;
    for level in 0..1000 {
        trax.signal(job, Approval { level }).await.unwrap();
    }
    trax.signal(job, Ping).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Completed]);
}
