//! Deploys that change the type of something that a job has been given.

use super::script::*;

on_every_store!(shared: a_job_waits_unharmed_for_code_that_reads_its_input_and_its_signals);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct WithCoupon {
    coupon: String,
}

impl Train for WithCoupon {
    const NAME: &str = "order";
    type Output = ();

    fn route() -> Route<Self> {
        chain![checkpoint(charge).undo(refund), signal::<Ping>(), signal::<Approval>(), ship]
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Verdict(String);

impl Signal for Verdict {
    const NAME: &str = "approval";
}

flows! {
    Order as "order" -> () = [checkpoint(charge).undo(refund), signal::<Ping>(), signal::<Approval>(), ship];
    WithVerdict as "order" -> () = [checkpoint(charge).undo(refund), signal::<Ping>(), signal::<Verdict>(), ship];
}

async fn a_job_waits_unharmed_for_code_that_reads_its_input_and_its_signals(
    database: TestDatabase,
) {
    type Deploy = fn(TraxBuilder) -> TraxBuilder;
    let deploys: [(Deploy, _); 2] = [
        (TraxBuilder::train::<WithCoupon>, Lack::Input),
        (TraxBuilder::train::<WithVerdict>, Lack::Type("approval".into())),
    ];
    for (deploy, lack) in deploys {
        let (old, _) = start_flows(&database, TraxBuilder::train::<Order>).await;
        let job = old.queue(Order).await.unwrap().id;
        until_waiting(&old, job, Wait::Signal).await;
        old.signal(job, Approval { level: 1 }).await.unwrap();
        old.shutdown().await.unwrap();

        let (new, _) = start_flows(&database, deploy).await;
        assert_eq!(new.check_workflows().await.unwrap()[0].lack, lack);
        assert_eq!(
            until_status(&new, HealthStatus::Degraded).await[0].kind,
            HealthReasonKind::MismatchedCode
        );
        new.signal(job, Ping).await.unwrap();
        assert_eq!(until_waiting(&new, job, Wait::Code).await.name, lack.to_string());
        new.shutdown().await.unwrap();

        let (old, script) = start_flows(&database, TraxBuilder::train::<Order>).await;
        assert_eq!((outcomes(&old, job).await, script.calls()), (vec![Completed], "ship".into()));
        old.shutdown().await.unwrap();
    }
}
