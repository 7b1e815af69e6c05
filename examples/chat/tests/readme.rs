//! Does what the README says.
#![cfg(test)]

use serde_json::json;
use trax_testing::{Client, Program, TestDatabase, TestError, code_blocks, on_every_store};

on_every_store!(shared: the_walkthrough_works_for_members_only, the_caller_need_not_be_named);

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, TestError>, words: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

async fn the_walkthrough_works_for_members_only(database: TestDatabase) {
    let server = Program::start_on(env!("CARGO_BIN_EXE_chat"), &database).unwrap();
    let nobody = Client::new(server.address().await.unwrap());
    let [alice, bob, charlie] =
        ["alice-key", "bob-key", "charlie-key"].map(|key| nobody.clone().header("X-Api-Key", key));
    let steps: [_; 7] = code_blocks(include_str!("../README.md"), "graphql").try_into().unwrap();

    let room =
        alice.query(steps[0]).await.unwrap()["dispatch"]["createChatRoom"]["output"]["chatRoomId"]
            .take();
    let [create, join, listen, send, history, rooms, mark] =
        steps.map(|step| step.replace("<id>", room.as_str().unwrap()));
    bob.query(&join).await.unwrap();
    let mut events = bob.subscribe(&listen).await.unwrap();
    bob.query(&join).await.unwrap();
    let sent = alice.query(&send).await.unwrap()["dispatch"]["sendMessage"].take();
    let event = events.next().await.unwrap()["onChatEvent"].take();
    assert_eq!((&event["chatRoomId"], &event["trainExternalId"]), (&room, &sent["externalId"]));
    assert!(
        event["eventType"] == "MessageSent"
            && event["payload"].as_str().unwrap().contains("Hello Bob!"),
        "{event}"
    );

    for step in [&create, &send] {
        assert_refused(bob.query(step).await, "cannot act as someone else");
    }
    for step in [&history, &mark, &send.replace("alice", "charlie")] {
        assert_refused(charlie.query(step).await, "not a member");
    }
    assert_refused(charlie.query(&join).await, "cannot act as someone else");
    assert_refused(
        charlie.query(&join.replace("bob", "charlie")).await,
        "someone in it has that name",
    );
    assert_refused(charlie.subscribe(&listen).await, "TRAX_AUTHORIZATION");
    assert_refused(nobody.subscribe(&listen).await, "TRAX_AUTHORIZATION");
    assert_refused(nobody.query(&history).await, "TRAX_AUTHORIZATION");
    assert_refused(alice.query(&send.replace("Hello Bob!", " ")).await, "1 to 4000 characters");

    let said = bob.query(&history).await.unwrap()["discover"]["getChatHistory"]["messages"].take();
    assert_eq!(
        (&said[0]["senderDisplayName"], &said[0]["content"], said.get(1)),
        (&json!("Alice"), &json!("Hello Bob!"), None)
    );
    let listed = async |client: &Client| {
        client.query(&rooms).await.unwrap()["discover"]["getChatRooms"]["rooms"].take()
    };
    assert_eq!(
        listed(&bob).await,
        json!([{ "id": room, "name": "General", "participantCount": 2, "unreadCount": 1 }])
    );
    assert_eq!(
        (&said[0]["id"], &listed(&alice).await[0]["unreadCount"]),
        (&sent["output"]["messageId"], &json!(0))
    );
    bob.query(&mark).await.unwrap();
    assert_eq!(events.next().await.unwrap()["onChatEvent"]["eventType"], "ChatRead");
    assert_eq!(listed(&bob).await[0]["unreadCount"], 0);
    alice.query(&send).await.unwrap();
    assert_eq!(listed(&bob).await[0]["unreadCount"], 1);
    assert_eq!(listed(&charlie).await, json!([]));
}

/// As the client of .NET Trax calls it.
async fn the_caller_need_not_be_named(database: TestDatabase) {
    let server = Program::start_on(env!("CARGO_BIN_EXE_chat"), &database).unwrap();
    let alice = Client::new(server.address().await.unwrap())
        .header("X-Api-Key", "alice-key-do-not-use-in-production");
    let ask = async |document: String, path: &str| {
        alice.query(&document).await.unwrap().pointer(path).unwrap().clone()
    };
    let create = r#"mutation { dispatch { it: createChatRoom(input: { name: "A" }) { output { chatRoomId createdAt } } } }"#;
    let created = ask(create.to_owned(), "/dispatch/it/output").await;
    let (room, list) = (
        &created["chatRoomId"],
        "{ discover { it: getChatRooms { rooms { createdAt lastMessageAt } } } }",
    );
    assert_eq!(
        ask(list.to_owned(), "/discover/it/rooms").await,
        json!([{ "createdAt": created["createdAt"], "lastMessageAt": null }])
    );

    for content in ["one", "two", "three"] {
        let input = format!(r#"{{ chatRoomId: {room}, content: "{content}" }}"#);
        ask(
            format!("mutation {{ dispatch {{ sendMessage(input: {input}) {{ externalId }} }} }}"),
            "",
        )
        .await;
    }
    let history = |take| {
        format!(
            "{{ discover {{ it: getChatHistory(input: {{ chatRoomId: {room}, take: {take} }}) {{ messages {{ senderDisplayName content sentAt }} }} }} }}"
        )
    };
    let last = ask(history(2), "/discover/it/messages").await;
    assert_eq!(
        [&last[0]["content"], &last[1]["content"], &last[1]["senderDisplayName"]],
        ["two", "three", "Alice"]
    );
    assert_eq!(ask(list.to_owned(), "/discover/it/rooms/0/lastMessageAt").await, last[1]["sentAt"]);
    assert_refused(alice.query(&history(501)).await, "from 1 to 500");
}
