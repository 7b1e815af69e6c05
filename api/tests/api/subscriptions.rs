//! What subscribers get within one process.

use crate::support::*;

on_every_store!(shared: a_finished_job_delivers_its_outcome_and_ends);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Quiet;
train!(Quiet -> () = [], TrainOptions::new());

#[derive(Serialize, Deserialize, JsonSchema)]
struct Secret;
train!(Secret -> i32 = [async || 4111], TrainOptions::new().broadcast().sensitive());

#[derive(Deserialize, JsonSchema)]
struct Room {
    chat_room_id: String,
}

#[derive(Serialize, JsonSchema)]
struct ChatEvent {
    full_text: String,
}

/// Says each output in the room of that name.
struct Announce;

impl LifecycleHook for Announce {
    async fn on_completed(&self, event: &Event) -> Result<(), BoxError> {
        let room: String = event.output().ok_or("no output")?;
        Ok(event.publish(&room, &ChatEvent { full_text: format!("hello {room}") })?)
    }
}

/// A socket that follows one job.
async fn follow(api: &Api, field: &str, job: JobId, selection: &str) -> Socket {
    let mut socket = api.socket().await;
    socket.subscribe("1", &format!(r#"{field}(externalId: "{job}") {selection}"#)).await;
    socket
}

#[tokio::test]
async fn one_field_delivers_every_change_in_order_whether_live_or_from_the_records() {
    let api = Api::start(in_memory().retries(|retries| retries.max_attempts(2))).await;
    let fields = "{ trainState sequence outputObject }";
    let live = api.subscribe(&format!("onTrainStateChanged {fields}")).await;
    let job = api.trax.queue(Work::failing()).await.unwrap().id;
    until_state(&api.trax, job, TrainState::Completed).await;
    for mut socket in [live, follow(&api, "onTrainStateChanged", job, fields).await] {
        for (state, sequence) in
            ["IN_PROGRESS", "FAILED", "IN_PROGRESS", "COMPLETED"].into_iter().zip(1..)
        {
            let output = (state == "COMPLETED").then_some("failing");
            assert_eq!(
                socket.event().await,
                json!({ "trainState": state, "sequence": sequence, "outputObject": output })
            );
        }
    }
}

#[tokio::test]
async fn a_switch_makes_the_output_an_object() {
    let api = Api::start_with(in_memory(), GraphQlRouteBuilder::event_output_as_object).await;
    let mut socket = api.subscribe("onTrainCompleted { output }").await;
    api.trax.run(Work::new("a")).await.unwrap();
    assert_eq!(socket.event().await, json!({ "output": "a" }));
    assert_contains(&api.sdl, "output: JSON");
}

#[tokio::test]
async fn each_lifecycle_field_delivers_its_own_events() {
    let api = Api::start(in_memory()).await;
    let fields =
        "{ externalId metadataId trainName trainState output failureJunction failureReason }";
    let mut started = api.subscribe("onTrainStarted { externalId trainState }").await;
    let cases = [
        ("onTrainCompleted", Work::new("a"), json!(["COMPLETED", "\"a\"", null, null])),
        ("onTrainFailed", Work::failing(), json!(["FAILED", null, "perform", "out of stock"])),
    ];
    for (field, work, outcome) in cases {
        let mut socket = api.subscribe(&format!("{field} {fields}")).await;
        let job = api.trax.queue(work).await.unwrap();
        assert_eq!(
            started.event().await,
            json!({ "externalId": job.id, "trainState": "IN_PROGRESS" })
        );
        let expected = json!({
            "externalId": job.id, "metadataId": job.execution_id, "trainName": "Work", "trainState": outcome[0],
            "output": outcome[1], "failureJunction": outcome[2], "failureReason": outcome[3],
        });
        assert_eq!(socket.event().await, expected);
    }
    let mut cancelled = api.subscribe("onTrainCancelled { externalId trainState }").await;
    let job = api.trax.queue(Work::held()).await.unwrap();
    started.event().await;
    api.trax.cancel(job.id).await.unwrap();
    assert_eq!(cancelled.event().await, json!({ "externalId": job.id, "trainState": "CANCELLED" }));
}

#[tokio::test]
async fn only_broadcast_trains_are_heard_and_a_name_narrows_them() {
    let api = Api::start(in_memory().train::<Quiet>().train::<Secret>()).await;
    let mut all = api.subscribe("onTrainCompleted { trainName output }").await;
    let mut some = api.subscribe(r#"onTrainCompleted(trainName: "Work") { trainName }"#).await;
    api.trax.run(Quiet).await.unwrap();
    api.trax.run(Secret).await.unwrap();
    api.trax.run(Work::new("a")).await.unwrap();
    assert_eq!(all.event().await, json!({ "trainName": "Secret", "output": null }));
    assert_eq!(all.event().await["trainName"], "Work");
    assert_eq!(some.event().await["trainName"], "Work");
}

#[tokio::test]
async fn a_job_is_followed_to_its_end_among_others() {
    let api = Api::start(in_memory()).await;
    let [mine, other] = api.trax.queue_many([Work::held(), Work::held()]).await.unwrap()[..] else {
        panic!("expected two jobs")
    };
    let mut socket = follow(&api, "onTrainCancelled", mine.id, "{ externalId }").await;
    socket.assert_quiet().await;
    for job in [other, mine] {
        api.trax.cancel(job.id).await.unwrap();
        until_state(&api.trax, job.id, TrainState::Cancelled).await;
    }
    assert_eq!(socket.event().await, json!({ "externalId": mine.id }));
    assert_eq!(socket.receive().await["type"], "complete");
}

async fn a_finished_job_delivers_its_outcome_and_ends(database: TestDatabase) {
    let api = Api::start(builder(database.url()).retries(|retries| retries.max_attempts(2))).await;
    let job = api.trax.queue(Work::failing()).await.unwrap().id;
    until_state(&api.trax, job, TrainState::Completed).await;
    let cases = [
        ("onTrainCompleted", json!({ "attempt": 2, "willRetry": false, "output": "\"failing\"" })),
        ("onTrainFailed", json!({ "attempt": 1, "willRetry": true, "output": null })),
    ];
    for (field, expected) in cases {
        let mut socket = follow(&api, field, job, &selection_of(&expected)).await;
        assert_eq!(socket.event().await, expected);
        assert_eq!(socket.receive().await["type"], "complete");
    }
    let mut socket = follow(&api, "onTrainCancelled", job, "{ attempt }").await;
    assert_eq!(socket.receive().await["type"], "complete");
}

#[tokio::test]
async fn a_hook_feeds_a_field_by_topic() {
    let field = TopicField::new::<Room, ChatEvent>("onChatEvent", |room| room.chat_room_id);
    let hooked = in_memory().effects(|effects| effects.hook(Announce));
    let api = Api::start_with(hooked, |route| route.subscription(field)).await;
    assert_contains(&api.sdl, "onChatEvent(chatRoomId: String!): ChatEvent!");
    let mut socket = api.subscribe(r#"onChatEvent(chatRoomId: "b") { fullText }"#).await;
    for room in ["a", "b"] {
        api.trax.run(Work::new(room)).await.unwrap();
    }
    assert_eq!(socket.event().await, json!({ "fullText": "hello b" }));
}

#[tokio::test]
async fn a_subscriber_that_stops_reading_holds_up_nobody_and_is_told() {
    const EVENTS: u64 = 100_000;
    const ROUND: u64 = 1000;
    let field = TopicField::new::<Room, String>("onText", |room| room.chat_room_id);
    let api = Api::start_with(in_memory(), |route| route.subscription(field)).await;
    let mut stalled = api.subscribe(r#"onText(chatRoomId: "flood")"#).await;
    let mut reading = api.subscribe("onTrainCompleted { output }").await;
    // Together they are far more than the buffers of a socket hold.
    let text = "x".repeat(400);
    for round in 0..EVENTS / ROUND {
        (0..ROUND).for_each(|_| api.trax.publish("flood", &text).unwrap());
        api.trax.run(Work::new(round)).await.unwrap();
        assert_eq!(reading.event().await["output"], format!("\"{round}\""));
    }
    let (mut received, mut missed) = (0, 0);
    while received + missed < EVENTS {
        match &stalled.receive().await["payload"] {
            payload if payload["errors"].is_null() => received += 1,
            lag => missed += assert_error(lag, "TRAX_LAGGED", "lagged")["missed"].as_u64().unwrap(),
        }
    }
    assert!(
        received < EVENTS / 2 && received + missed == EVENTS,
        "{received} received, {missed} missed"
    );
    api.trax.publish("flood", &"again").unwrap();
    assert_eq!(stalled.event().await, "again");
}

#[tokio::test]
async fn a_shutdown_closes_sockets_so_that_clients_reconnect() {
    let api = Api::start(in_memory()).await;
    let mut socket = api.subscribe("onTrainCompleted { output }").await;
    api.trax.shutdown().await.unwrap();
    assert_eq!(socket.closed().await.0, 1001);
}

#[tokio::test]
async fn jobs_go_on_past_a_subscriber_of_their_events_that_stops_reading() {
    let api = Api::start(in_memory()).await;
    let mut stalled = api.subscribe("onTrainCompleted { output }").await;
    // Twice what a subscription may fall behind.
    let jobs = vec![Work { repeat: 1000, ..Work::new("x".repeat(512)) }; 128];
    for job in api.trax.queue_many(jobs).await.unwrap() {
        until_state(&api.trax, job.id, TrainState::Completed).await;
    }
    let lag = loop {
        let payload = stalled.receive().await["payload"].take();
        if !payload["errors"].is_null() {
            break payload;
        }
    };
    assert_error(&lag, "TRAX_LAGGED", "lagged");
}
