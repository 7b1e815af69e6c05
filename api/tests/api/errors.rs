//! What a client is told when something is wrong.

use crate::support::*;

#[derive(Serialize, Deserialize, JsonSchema)]
struct Order {
    order_lines: Vec<Line>,
}
train!(Order -> () = [], TrainOptions::new().mutation());

#[derive(Serialize, Deserialize, JsonSchema)]
struct Line {
    unit_count: u8,
    id: Option<uuid::Uuid>,
    at: Option<chrono::DateTime<chrono::Utc>>,
}

#[tokio::test]
async fn a_failed_train_names_its_junction_and_hides_no_other() {
    let api = Api::start(in_memory()).await;
    let query = r#"mutation { dispatch {
        bad: work(input: {failTimes: 1}) { output } good: work(input: {key: "a"}) { output } } }"#;
    let response = api.ask(query).await;
    assert_eq!(assert_error(&response, "TRAX_TRAIN_ERROR", "out of stock")["junction"], "perform");
    assert_eq!(response["errors"][0]["path"], json!(["dispatch", "bad"]));
    assert_eq!(response["data"]["dispatch"], json!({ "bad": null, "good": { "output": "a" } }));
}

#[tokio::test]
async fn a_panic_is_masked_for_callers_and_subscribers() {
    let api = Api::start(in_memory()).await;
    let mut live = api.subscribe("onTrainFailed { failureReason }").await;
    let response = api.ask("mutation { dispatch { work(input: {panic: true}) { output } } }").await;
    let job = assert_error(&response, "TRAX_TRAIN_ERROR", "internal error")["externalId"].take();
    assert!(!response.to_string().contains("secret"), "{response}");
    let mut late = api.socket().await;
    late.subscribe("1", &format!("onTrainFailed(externalId: {job}) {{ failureReason }}")).await;
    for socket in [&mut live, &mut late] {
        assert_eq!(socket.event().await["failureReason"], "an internal error occurred");
    }
}

#[tokio::test]
async fn a_panic_is_masked_in_executions_and_dead_letters() {
    let api = Api::start(in_memory()).await;
    let queued = api
        .field("mutation", "dispatch", "work(input: {panic: true}, mode: QUEUE) { externalId }")
        .await;
    until_state(
        &api.trax,
        queued["externalId"].as_str().unwrap().parse().unwrap(),
        TrainState::Failed,
    )
    .await;
    let runs = api.field("query", "operations", "executions { items { failureReason } }").await;
    let letters = api.field("query", "deadLetters", "getDeadLetters { items { reason } }").await;
    assert_eq!(runs["items"][0]["failureReason"], "an internal error occurred");
    assert_eq!(letters["items"][0]["reason"], "an internal error occurred");
}

#[tokio::test]
async fn a_database_error_is_masked() {
    use sqlx::Connection;

    let database = TestDatabase::postgres().await.unwrap();
    let api = Api::start(builder(database.url())).await;
    let mut connection = sqlx::PgConnection::connect(database.url()).await.unwrap();
    let rename = sqlx::raw_sql("ALTER TABLE trax.dead_letter RENAME TO gone");
    rename.execute(&mut connection).await.unwrap();
    let response = api.ask("{ deadLetters { getDeadLetter(id: 1) { id } } }").await;
    assert_error(&response, "TRAX_INTERNAL_ERROR", "internal error");
    assert!(!response.to_string().contains("dead_letter"), "{response}");
}

#[tokio::test]
async fn invalid_input_names_its_field_and_runs_nothing() {
    let api = Api::start(in_memory().train::<Order>()).await;
    let query = "mutation($it: OrderInput!, $mode: ExecutionMode) {
        dispatch { order(input: $it, mode: $mode) { externalId } } }";
    let cases = [
        (json!({ "unitCount": "many" }), "unitCount"),
        (json!({ "unitCount": 256 }), "unitCount"),
        (json!({ "unitCount": 1.5 }), "unitCount"),
        (json!({}), "unitCount"),
        (json!({ "unitCount": 1, "colour": 1 }), "colour"),
        (json!({ "unitCount": 1, "id": "7" }), "id"),
        (json!({ "unitCount": 1, "at": "noon" }), "at"),
    ];
    for (line, field) in cases {
        for mode in ["RUN", "QUEUE"] {
            let input = json!({ "orderLines": [{ "unitCount": 1 }, line] });
            let response = api.ask_with(query, json!({ "it": input, "mode": mode })).await;
            let extensions = assert_error(&response, "TRAX_INVALID_INPUT", field);
            assert_eq!(extensions["field"], format!("input.orderLines[1].{field}"));
        }
    }
    assert_eq!(api.trax.count_executions(ExecutionFilter::new()).await.unwrap(), 0);
}

#[tokio::test]
async fn an_invalid_argument_is_named() {
    let api = Api::start(in_memory()).await;
    let delayed = |delay: &str| {
        let call = format!(r#"triggerManifestDelayed(externalId: "a", delay: "{delay}")"#);
        format!("mutation {{ operations {{ {call} {{ success }} }} }}")
    };
    let cases = [
        ("mutation { dispatch { work(mode: QUEUE, priority: 32) { output } } }", "priority"),
        ("mutation { dispatch { work(mode: LATER) { output } } }", "mode"),
        (r#"mutation { dispatch { work(mode: "RUN") { output } } }"#, "mode"),
        (r#"{ operations { executions(externalId: "x") { take } } }"#, "externalId"),
        ("{ operations { executions(take: -1) { take } } }", "take"),
        ("query($id: Long!) { operations { execution(id: $id) { id } } }", "$id"),
        (&delayed("soon"), "delay"),
    ];
    for (query, field) in cases {
        assert_eq!(
            assert_error(&api.ask(query).await, "TRAX_INVALID_INPUT", field)["field"],
            field
        );
    }
}

#[tokio::test]
async fn an_invalid_operation_has_no_data_and_runs_nothing() {
    let api = Api::start(in_memory()).await;
    for query in [
        "",
        "{",
        "{ nothing }",
        "{ operations }",
        "query A { __typename } query B { __typename }",
        "subscription { onTrainStarted { externalId } }",
        "mutation { dispatch { work { output } other } }",
        "mutation { dispatch { work(mode: $unknown) { output } } }",
        "mutation($key: Int) { dispatch { work(input: {key: $key}) { output } } }",
        r#"mutation { dispatch { work(input: {key: "a", key: "b"}) { output } } }"#,
        r#"mutation { dispatch { work { output } work(input: {key: "b"}) { output } } }"#,
    ] {
        let response = api.ask(query).await;
        assert_eq!(
            response["errors"][0]["extensions"]["code"], "TRAX_INVALID_OPERATION",
            "{query}"
        );
        assert!(response.get("data").is_none(), "{response}");
    }
    assert!(api.journal.keys().is_empty());
}

#[tokio::test]
async fn a_variable_of_an_unknown_type_is_refused_with_or_without_a_default() {
    let api = Api::start(in_memory()).await;
    for variable in ["Nope", "Nope = 1", "[Nope!]! = [{ a: 1 }]"] {
        let query = format!("query A {{ __typename }} query B($it: {variable}) {{ __typename }}");
        assert_error(&api.ask(&query).await, "TRAX_INVALID_OPERATION", "Unknown type \"Nope\"");
    }
}

#[tokio::test]
async fn a_document_that_is_cut_off_anywhere_is_invalid() {
    let api = Api::start(in_memory()).await;
    let whole = r#"query A($b: [Int!]! = [-1, 2.5e+3] @c) { d(e: "é\n\u00e9\u{1F682}\uD83D\uDE82", f: """ \""" """) # g
        ... on H { i: j } ...K }"#;
    for (end, _) in whole.char_indices() {
        assert_error(&api.ask(&whole[..end]).await, "TRAX_INVALID_OPERATION", "");
    }
}
