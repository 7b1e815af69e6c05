//! What other features do while a job waits or is undone.

use super::script::*;
use crate::remote::Courier;

on_every_store!(
    a_wait_frees_a_limit_and_keeps_a_unique_key_and_a_place_in_order,
    a_batch_counts_a_workflow_once_it_has_been_undone,
    a_manifest_does_not_fire_while_its_job_waits,
    a_trace_and_a_principal_last_through_waits_children_and_undos,
    nothing_of_a_sensitive_workflow_is_recorded_or_left,
);
on_every_store!(shared: a_runner_is_sent_each_stretch_and_the_undos);

async fn card() -> String {
    "4242 4242".to_owned()
}

flows! {
    Limited -> () = [first, signal::<Ping>(), last], TrainOptions::new().max_concurrent(1).max_concurrent_per_key(1);
    Ordered -> () = [second, signal::<Ping>(), third], TrainOptions::new().ordered_per_key();
    Order -> () = [checkpoint(charge).undo(refund), signal::<Ping>(), ship];
    Remotely -> () = [checkpoint(charge).undo(refund), signal::<Ping>(), sleep(NOW), ship], TrainOptions::new().runner("gpu");
    Traced -> () = [checkpoint(charge).undo(refund), sleep(NOW), for_each(async || Child).named("child"), ship];
    Child -> () = [first];
    Private -> String = [checkpoint(card), signal::<Approval>(), last], TrainOptions::new().sensitive();
    Report -> (u64, u64) = [last, async |context: Context| context.batch().map(|batch| (batch.completed, batch.failed)).unwrap()];
}

async fn a_wait_frees_a_limit_and_keeps_a_unique_key_and_a_place_in_order(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Limited>().train::<Ordered>()).await;
    script.plan("last", [Linger]);
    let mut limited = trax.queue_many([Limited, Limited]).await.unwrap();
    limited.push(trax.queue(Limited).unique("key").await.unwrap());
    for job in &limited {
        until_waiting(&trax, job.id, Wait::Signal).await;
    }
    assert!(!trax.queue(Limited).unique("key").await.unwrap().is_new);
    for job in &limited {
        trax.signal(job.id, Ping).await.unwrap();
    }
    script.called("last", 1).await;
    settle(&trax).await;
    assert_eq!(script.calls(), "first first first last");
    script.release();
    script.called("last", 3).await;

    let ordered = trax.queue_many([Ordered, Ordered]).await.unwrap();
    trax.signal(ordered[1].id, Ping).await.unwrap();
    until_waiting(&trax, ordered[0].id, Wait::Signal).await;
    settle(&trax).await;
    trax.signal(ordered[0].id, Ping).await.unwrap();
    finished(&trax, ordered[1].id).await;
    assert_eq!(script.called("third", 2).await[0].job_id(), ordered[0].id);
}

async fn a_batch_counts_a_workflow_once_it_has_been_undone(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Order>().train::<Report>()).await;
    script.plan("ship", [Succeed, FailForGood]);
    let batch = trax.queue_batch([Order, Order]).follow_up(Report).await.unwrap();
    for (number, job) in script.called("charge", 2).await.iter().enumerate() {
        trax.signal(job.job_id(), Ping).await.unwrap();
        script.called("ship", number + 1).await;
    }
    assert_eq!(output::<Report>(&trax, batch.follow_up.unwrap()).await, (1, 1));
    assert_eq!(script.calls(), "charge charge ship ship refund last");
}

async fn a_manifest_does_not_fire_while_its_job_waits(database: TestDatabase) {
    let hourly = |builder: TraxBuilder| {
        builder
            .train::<Order>()
            .scheduler(|manifests| manifests.schedule("order", Order, Every::hours(1)))
    };
    let (app, script) = flow_fixture(database, hourly).await;
    app.advance(minutes(200)).await.unwrap();
    assert_eq!(script.calls(), "charge");
    assert_eq!(app.scheduler().cancel("order").await.unwrap(), 1);
    app.advance(minutes(60)).await.unwrap();
    assert_eq!(script.calls(), "charge refund charge");
}

async fn a_runner_is_sent_each_stretch_and_the_undos(database: TestDatabase) {
    let (runner, remotely) =
        start_flows(&database, |builder| builder.train::<Remotely>().as_runner()).await;
    let remote = Remote::new("gpu", Courier::to(&runner, 2));
    let (hub, locally) =
        start_flows(&database, |builder| builder.train::<Remotely>().remote(remote)).await;
    remotely.plan("ship", [FailForGood]);
    let job = hub.queue(Remotely).await.unwrap().id;
    until_waiting(&hub, job, Wait::Signal).await;
    hub.signal(job, Ping).await.unwrap();
    assert_eq!(outcomes(&hub, job).await, [Failed]);
    assert_eq!([remotely.calls(), locally.calls()], ["charge ship refund", ""]);
}

async fn a_trace_and_a_principal_last_through_waits_children_and_undos(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Traced>().train::<Child>()).await;
    script.plan("ship", [FailForGood]);
    let trace =
        TraceContext::parse("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01", None)
            .unwrap();
    trax.queue(Traced).trace_context(trace.clone()).principal(Principal::new("ada")).await.unwrap();
    for junction in ["charge", "first", "ship", "refund"] {
        let context = script.called(junction, 1).await.remove(0);
        assert_eq!(
            (context.trace_context(), context.principal().unwrap().id()),
            (Some(&trace), "ada")
        );
    }
}

async fn nothing_of_a_sensitive_workflow_is_recorded_or_left(database: TestDatabase) {
    let log = LogCapture::start_for("trax", tracing::Level::TRACE);
    let talkative = |effects: EffectOptions| {
        effects.save_parameters().junction_progress().log_junctions_with_data()
    };
    let (trax, _) =
        start_flows(&database, |builder| builder.train::<Private>().effects(talkative)).await;
    let job = trax.queue(Private).await.unwrap();
    until_waiting(&trax, job.id, Wait::Signal).await;
    let status = trax.workflow(job.id).await.unwrap();
    trax.signal(job.id, Approval { level: 42_424_242 }).await.unwrap();
    let attempts = finished(&trax, job.id).await;
    until_forgotten(&trax).await;
    let seen = format!(
        "{status:?} {attempts:?} {:?} {log:?}",
        trax.parameters(job.execution_id).await.unwrap()
    );
    assert!(
        !log.lines_with("card").is_empty()
            && !seen.contains("4242 4242")
            && !seen.contains("42424242"),
        "{seen}"
    );
}
