use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::*;
use crate::workflows::Loan;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Payroll;

async fn pay() -> Result<(), BoxError> {
    tracing::info!("paying");
    Err("the bank is shut".into())
}

train!(Payroll -> () = [pay], TrainOptions::new().require_role("Admin"));

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Card(String);

train!(Card -> () = [pay], TrainOptions::new().sensitive());

async fn start() -> Api {
    drop(tracing_subscriber::registry().with(LogLayer::new()).try_init());
    let builder = in_memory()
        .train::<Payroll>()
        .train::<Card>()
        .train::<Loan>()
        .auth(&two_keys().build().unwrap());
    Api::start(builder.effects(|effects| effects.store_logs(tracing::Level::INFO))).await
}

async fn ask(api: &Api, key: &str, kind: &str, selection: &str) -> Value {
    api.post(&[key], &json!({ "query": format!("{kind} {{ operations {{ {selection} }} }}") }))
        .await
        .json()
}

#[tokio::test]
async fn what_is_about_one_train_needs_the_right_to_it() {
    let api = start().await;
    let scheduler = api.trax.scheduler();
    scheduler.schedule("pay", Payroll, Schedule::manual()).await.unwrap();
    let run =
        until_state(&api.trax, scheduler.trigger("pay").await.unwrap().id, TrainState::Failed)
            .await
            .id;
    let Manifest { id: manifest, group_id, .. } = scheduler.manifest("pay").await.unwrap().unwrap();

    let lists = r#"workQueue { workQueues { totalCount } } logs { logs(messageContains: "paying") { totalCount } }
        executions(failureReasonContains: "bank") { totalCount } deadLetters { deadLetter(id: 1) { input } }"#;
    for (key, count, input) in [(USER, 0, Value::Null), (ADMIN, 1, json!("null"))] {
        let total = json!({ "totalCount": count });
        let expected = json!({
            "workQueue": { "workQueues": total }, "logs": { "logs": total }, "executions": total, "deadLetters": { "deadLetter": { "input": input } },
        });
        assert_eq!(ask(&api, key, "query", lists).await["data"]["operations"], expected);
    }
    for (kind, selection) in [
        ("query", format!("executionDetail(id: {run}) {{ id }}")),
        ("query", format!("junctionRuns(metadataId: {run}) {{ name }}")),
        ("query", format!("workQueue {{ detail(id: {run}) {{ id }} }}")),
        ("query", format!("manifestDetail(id: {manifest}) {{ id }}")),
        ("query", format!("manifestStats(manifestId: {manifest}) {{ total }}")),
        ("query", format!("manifestExclusions(manifestId: {manifest}) {{ type }}")),
        ("query", r#"trainStats(trainName: "Payroll") { total }"#.to_owned()),
        ("mutation", format!("cancelExecutions(ids: [{run}]) {{ count }}")),
        ("mutation", format!("requeueExecution(id: {run}) {{ id }}")),
        ("mutation", format!("updateManifest(id: {manifest}, input: {{}}) {{ id }}")),
        (
            "mutation",
            format!(
                "manifestGroups {{ updateManifestGroup(id: {group_id}, input: {{}}) {{ id }} }}"
            ),
        ),
        (
            "mutation",
            r#"workQueue { queueTrain(input: { trainName: "Payroll" }) { id } }"#.to_owned(),
        ),
        (
            "mutation",
            r#"workQueue { runTrain(input: { trainName: "Payroll" }) { id } }"#.to_owned(),
        ),
    ] {
        assert_error(&ask(&api, USER, kind, &selection).await, "TRAX_AUTHORIZATION", "Payroll");
        assert_eq!(ask(&api, ADMIN, kind, &selection).await["errors"], Value::Null, "{selection}");
    }
    let latest = api.trax.executions(ExecutionFilter::new().limit(2)).await.unwrap();
    assert!(latest.iter().all(|run| run.principal.as_ref().unwrap().id() == "admin"));
}

#[tokio::test]
async fn the_input_of_a_sensitive_train_is_never_shown() {
    let api = start().await;
    let card = || Card("4111".to_owned());
    api.trax.scheduler().schedule("card", card(), Schedule::manual()).await.unwrap();
    until_state(&api.trax, api.trax.queue(card()).await.unwrap().id, TrainState::Failed).await;
    let waiting = api.trax.queue(card()).delay(NEVER).await.unwrap().execution_id;
    let selection = format!(
        "manifestDetail(id: 1) {{ properties }} deadLetters {{ deadLetter(id: 1) {{ input }} }}
        workQueue {{ detail(id: {waiting}) {{ input }} }} executionDetail(id: {waiting}) {{ input }}"
    );
    let none = json!({ "input": null });
    let expected = json!({
        "manifestDetail": { "properties": null }, "deadLetters": { "deadLetter": none }, "workQueue": { "detail": none }, "executionDetail": none,
    });
    assert_eq!(ask(&api, ADMIN, "query", &selection).await["data"]["operations"], expected);
}

#[tokio::test]
async fn a_signal_is_sent_by_name_by_those_who_may() {
    let api = start().await;
    let job = api.trax.queue(Loan).await.unwrap().id;
    let send = async |key, name: &str, payload: Value| {
        let call = format!(
            r#"sendSignal(externalId: "{job}", name: "{name}", payloadJson: {})"#,
            json!(payload.to_string())
        );
        ask(&api, key, "mutation", &format!("it: {call} {{ success message }}")).await
    };
    assert_error(
        &send(USER, "approval", json!({ "level": 2 })).await,
        "TRAX_AUTHORIZATION",
        "approval",
    );
    assert_refused(
        &send(ADMIN, "other", json!({})).await["data"]["operations"]["it"],
        "no such signal",
    );
    assert_refused(
        &send(ADMIN, "approval", json!({ "level": -1 })).await["data"]["operations"]["it"],
        "level",
    );
    send(ADMIN, "approval", json!({ "level": 2 })).await;
    until_state(&api.trax, job, TrainState::Completed).await;
}
