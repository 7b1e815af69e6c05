//! Children's outputs that their parent cannot take.

use super::script::*;

on_every_store!(a_child_whose_output_cannot_be_read_fails_and_is_undone);
on_every_store!(shared: outputs_over_the_limit_stop_no_undo, a_parent_waits_for_code_that_can_read_its_childrens_outputs);

async fn seven() -> u32 {
    7
}

flows! {
    Ratio -> f64 = [checkpoint(reserve).undo(release), async || f64::NAN];
    Huge -> String = [checkpoint(reserve).undo(release), async || "x".repeat(1 << 20)];
    OfRatios -> () = [checkpoint(charge).undo(refund), for_each(async || vec![Ratio; 3]).named("all").max_concurrent(1)];
    OfHuge -> () = [checkpoint(charge).undo(refund), for_each(async || vec![Huge; 3]).named("all").max_concurrent(1)];

    Number as "child" -> u32 = [seven];
    Word as "child" -> String = [async || "seven".to_owned()];
    OfNumbers as "parent" -> () = [checkpoint(charge).undo(refund), for_each(async || vec![Number]).named("all").undo(no), signal::<Ping>(), ship];
    OfWords as "parent" -> () = [checkpoint(charge).undo(refund), for_each(async || vec![Word]).named("all").undo(no), signal::<Ping>(), ship];
}

fn of_numbers(builder: TraxBuilder) -> TraxBuilder {
    builder.train::<OfNumbers>().train::<Number>()
}

async fn a_child_whose_output_cannot_be_read_fails_and_is_undone(database: TestDatabase) {
    let trains = |builder: TraxBuilder| {
        builder.train::<Ratio>().train::<Huge>().train::<OfRatios>().train::<OfHuge>()
    };
    let (trax, script) = start_flows(&database, trains).await;
    for train in ["OfRatios", "OfHuge"] {
        let job = trax.queue_by_name(train, json!(null)).await.unwrap().id;
        let failure = finished(&trax, job).await.remove(0).failure.unwrap();
        assert!(
            failure.message.contains("child 1 of 3 failed: the output cannot go to the parent"),
            "{failure}"
        );
    }
    assert_eq!(script.calls(), ["charge reserve release refund"; 2].join(" "));
}

async fn outputs_over_the_limit_stop_no_undo(database: TestDatabase) {
    let (trax, script) = start_flows(&database, of_numbers).await;
    let job = trax.queue(OfNumbers).await.unwrap().id;
    until_waiting(&trax, job, Wait::Signal).await;
    let zeros =
        if database.is_postgres() { "repeat('0', 34000000)" } else { "hex(zeroblob(17000000))" };
    query(&database, &format!("UPDATE trax.child SET result = {zeros}")).await;
    trax.signal(job, Ping).await.unwrap();
    assert_eq!(
        (outcomes(&trax, job).await, script.calls()),
        (vec![Failed], "charge no refund".into())
    );
    assert!(only_dead_letter(&trax).await.reason.contains("outputs are over the limit"));
}

async fn a_parent_waits_for_code_that_can_read_its_childrens_outputs(database: TestDatabase) {
    let (old, _) = start_flows(&database, of_numbers).await;
    let job = old.queue(OfNumbers).await.unwrap().id;
    until_waiting(&old, job, Wait::Signal).await;
    old.shutdown().await.unwrap();

    let (new, _) =
        start_flows(&database, |builder| builder.train::<OfWords>().train::<Word>()).await;
    assert_eq!(new.check_workflows().await.unwrap()[0].lack, Lack::Type("all".into()));
    new.signal(job, Ping).await.unwrap();
    until_waiting(&new, job, Wait::Code).await;
    new.shutdown().await.unwrap();

    let (old, script) = start_flows(&database, of_numbers).await;
    assert_eq!((outcomes(&old, job).await, script.calls()), (vec![Completed], "ship".into()));
}
