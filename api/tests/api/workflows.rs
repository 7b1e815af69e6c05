use trax_engine::workflow::*;

use crate::support::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Approval {
    level: u8,
}

impl Signal for Approval {
    const NAME: &str = "approval";

    fn options() -> SignalOptions {
        SignalOptions::new().mutation().require_role("Admin")
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Nudge;

impl Signal for Nudge {
    const NAME: &str = "nudge";

    fn options() -> SignalOptions {
        SignalOptions::new().mutation()
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Loan;

async fn lend() {}

async fn recall() {}

async fn verdict(approval: Option<Approval>, sent: SentBy<Approval>) -> String {
    format!("{} by {}", approval.unwrap().level, sent.principal().unwrap().id())
}

train!(
    Loan -> String = [checkpoint(lend).undo(recall), signal::<Approval>().within(NEVER), verdict],
    TrainOptions::new().mutation().broadcast_progress()
);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Secret;

train!(Secret -> () = [signal::<Nudge>()], TrainOptions::new().require_role("Admin").broadcast_progress());

async fn start() -> Api {
    Api::start(in_memory().train::<Loan>().train::<Secret>().auth(&two_keys().build().unwrap()))
        .await
}

async fn signal_as(api: &Api, headers: &[&str], field: &str) -> Value {
    let query = format!("mutation {{ signal {{ it: {field} {{ externalId isNew }} }} }}");
    api.post(headers, &json!({ "query": query })).await.json()
}

async fn until_waiting(api: &Api, job: JobId) -> Value {
    let fields = "waitingFor waitingAt waitingSignal waitingSince waitingUntil";
    let selection = format!("executions(externalId: \"{job}\") {{ items {{ {fields} }} }}");
    let latest = async || api.field("query", "operations", &selection).await["items"][0].take();
    eventually("a wait", async || Some(latest().await).filter(|run| run["waitingFor"] == "signal"))
        .await
}

#[tokio::test]
async fn a_workflow_is_queued_shows_its_wait_and_takes_one_signal_for_two_clicks() {
    let api = start().await;
    let refused = api.ask("mutation { dispatch { loan(mode: RUN) { externalId } } }").await;
    assert_error(&refused, "TRAX_INVALID_INPUT", "queue");
    let queued = api.field("mutation", "dispatch", "loan { externalId }").await;
    let job: JobId = queued["externalId"].as_str().unwrap().parse().unwrap();
    let waiting = until_waiting(&api, job).await;
    assert_eq!([&waiting["waitingAt"], &waiting["waitingSignal"]], ["approval", "approval"]);
    let time = |field: &str| {
        waiting[field].as_str().unwrap().parse::<chrono::DateTime<chrono::Utc>>().unwrap()
    };
    assert_eq!((time("waitingUntil") - time("waitingSince")).to_std(), Ok(NEVER));

    let mut events = api.trax.events();
    let click =
        format!(r#"approval(externalId: "{job}", input: {{ level: 2 }}, idempotencyKey: "a")"#);
    for is_new in [true, false] {
        let sent = signal_as(&api, &[ADMIN], &click).await;
        assert_eq!(sent["data"]["signal"]["it"], json!({ "externalId": job, "isNew": is_new }));
    }
    let output = loop {
        if let Some(output) = events.recv().await.unwrap().unwrap().output::<String>() {
            break output;
        }
    };
    assert_eq!(output, "2 by admin");
}

#[tokio::test]
async fn a_signal_needs_its_own_rights_or_else_those_of_the_train() {
    let api = start().await;
    let loan = api.trax.queue(Loan).await.unwrap().id;
    api.trax.queue(Secret).unique("k").await.unwrap();
    let fields = [
        format!(r#"approval(externalId: "{loan}", input: {{ level: 1 }})"#),
        r#"nudgeByKey(trainName: "Secret", uniqueKey: "k")"#.to_owned(),
    ];
    for field in fields {
        for headers in [&[][..], &[USER]] {
            assert_error(
                &signal_as(&api, headers, &field).await,
                "TRAX_AUTHORIZATION",
                "not authorized",
            );
        }
        assert_eq!(signal_as(&api, &[ADMIN], &field).await["data"]["signal"]["it"]["isNew"], true);
    }
    let guess =
        signal_as(&api, &[USER], r#"nudgeByKey(trainName: "Secret", uniqueKey: "other")"#).await;
    assert_error(&guess, "TRAX_AUTHORIZATION", "not authorized");
}

#[tokio::test]
async fn a_signal_that_cannot_be_delivered_says_why() {
    let api = start().await;
    let [waiting, ended] = api.trax.queue_many([Loan, Loan]).await.unwrap()[..] else { panic!() };
    until_waiting(&api, ended.id).await;
    let cancel =
        format!(r#"cancelJob(externalId: "{}", withoutUndo: true) {{ success }}"#, ended.id);
    assert_eq!(api.field("mutation", "operations", &cancel).await["success"], true);
    until_state(&api.trax, ended.id, TrainState::Cancelled).await;
    let approval = |job: &dyn ToString, level| {
        format!(r#"approval(externalId: "{}", input: {{ level: {level} }})"#, job.to_string())
    };
    for (field, words) in [
        (approval(&JobId::generate(), 1), "there is no job"),
        (approval(&"nonsense", 1), "externalId"),
        (approval(&ended.id, 1), "has finished"),
        (approval(&waiting.id, 300), "input.level"),
        (format!(r#"nudge(externalId: "{}")"#, waiting.id), "does not take"),
    ] {
        assert_error(&signal_as(&api, &[ADMIN], &field).await, "TRAX_INVALID_INPUT", words);
    }
    until_waiting(&api, waiting.id).await;
}

#[tokio::test]
async fn a_subscriber_follows_a_job_to_its_end_and_only_if_it_may() {
    let api = start().await;
    let (loan, secret) =
        (api.trax.queue(Loan).await.unwrap().id, api.trax.queue(Secret).await.unwrap().id);
    until_waiting(&api, loan).await;
    let follow = |job| format!(r#"onJunction(externalId: "{job}") {{ junction activity }}"#);
    let mut socket = api.socket().await;
    socket.subscribe("1", &follow(loan)).await;
    assert_eq!(socket.event().await, json!({ "junction": "approval", "activity": "WAITING" }));
    api.trax.cancel(loan).await.unwrap();
    assert_eq!(socket.event().await, json!({ "junction": "lend", "activity": "UNDOING" }));
    assert_eq!(socket.receive().await["type"], "complete");

    for job in [secret, JobId::generate()] {
        socket.subscribe("2", &follow(job)).await;
        assert_contains(&socket.receive().await.to_string(), "no such job");
    }
}
