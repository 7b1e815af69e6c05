use std::collections::{HashMap, HashSet};

use super::script::*;

on_every_store!(
    a_child_run_keeps_its_keys_and_checkpoints_across_its_parents_attempts,
    a_retry_sends_no_signal_again
);

/// A map, so that its JSON differs from call to call.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Pay(HashMap<String, u32>);

train!(Pay -> u32 = [checkpoint(charge), ship, async |Pay(amounts): Pay| amounts["cents"]]);

fn payment(cents: u32) -> Pay {
    Pay((0..10)
        .map(|number| (number.to_string(), 0))
        .chain([("cents".to_owned(), cents)])
        .collect())
}

/// Its children come in another order in each attempt, and two are alike.
async fn pay_all(context: Context) -> Result<u32, Error> {
    let mut sum = 0;
    for cents in if context.attempt() == 1 { [1, 20, 20] } else { [20, 1, 20] } {
        sum += context.run(payment(cents)).await?;
    }
    Ok(sum)
}

async fn ping_twice(context: Context) -> Result<(), Error> {
    for _ in 0..2 {
        context.signal(Addressee::key("Listener", "one"), Ping).await?;
    }
    Ok(())
}

flows! {
    Listener -> () = [signal::<Approval>(), signal::<Ping>()];
    Pinger -> () = [ping_twice, last];
    Parent -> u32 = [pay_all, last];
    SleepingParent -> u32 = [sleep(NOW), pay_all, last];
}

async fn a_child_run_keeps_its_keys_and_checkpoints_across_its_parents_attempts(
    database: TestDatabase,
) {
    let (trax, script) = start_flows(&database, |builder| {
        builder.train::<Parent>().train::<SleepingParent>().train::<Pay>()
    })
    .await;
    script.plan("last", [Fail, Succeed, Fail]);
    assert_eq!(output::<Parent>(&trax, trax.queue(Parent).await.unwrap().id).await, 41);
    assert_eq!(
        output::<SleepingParent>(&trax, trax.queue(SleepingParent).await.unwrap().id).await,
        41
    );
    assert_eq!(
        script.calls(),
        ["charge ship charge ship charge ship last ship ship ship last"; 2].join(" ")
    );
    let keys = script.keys("ship");
    assert_eq!([&keys[0], &keys[1], &keys[2]], [&keys[4], &keys[3], &keys[5]]);
    assert_eq!(HashSet::<_>::from_iter(keys).len(), 6);
}

async fn a_retry_sends_no_signal_again(database: TestDatabase) {
    let (trax, script) =
        start_flows(&database, |builder| builder.train::<Listener>().train::<Pinger>()).await;
    let listener = trax.queue(Listener).unique("one").await.unwrap().id;
    until_waiting(&trax, listener, Wait::Signal).await;
    script.plan("last", [Fail]);
    assert_eq!(outcomes(&trax, trax.queue(Pinger).await.unwrap().id).await, [Failed, Completed]);
    assert_eq!(trax.workflow(listener).await.unwrap().unwrap().signals, ["ping", "ping"]);
}
