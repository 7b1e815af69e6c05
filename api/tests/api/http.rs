//! Methods, media types, batches, and what a browser gets.

use crate::support::*;

const WORK: &str = r#"mutation { dispatch { work(input: {key: "é"}) { output } } }"#;

#[tokio::test]
async fn a_query_may_come_by_get() {
    let api = Api::start(in_memory()).await;
    let query =
        "query A { __typename } query B($n: Int) { operations { executions(take: $n) { take } } }";
    let reply =
        api.get(&[("query", query), ("operationName", "B"), ("variables", r#"{"n":2}"#)]).await;
    assert_eq!(reply.json()["data"]["operations"]["executions"]["take"], 2);
}

#[tokio::test]
async fn a_mutation_by_get_and_broken_variables_are_refused() {
    let api = Api::start(in_memory()).await;
    let reply = api.get(&[("query", WORK)]).await;
    assert_eq!(reply.status, 405);
    assert_error(&reply.json(), "TRAX_INVALID_OPERATION", "POST");
    let reply = api.get(&[("query", "{ __typename }"), ("variables", "{")]).await;
    assert_eq!(reply.status, 400);
    assert_error(&reply.json(), "TRAX_INVALID_OPERATION", "variables");
    api.data(WORK).await;
    assert_eq!(api.journal.keys(), ["é"]);
}

#[tokio::test]
async fn a_byte_order_mark_and_a_charset_are_read() {
    let api = Api::start(in_memory()).await;
    let body = json!({ "query": WORK }).to_string();
    let cases: [(_, Vec<u8>); 4] = [
        ("", format!("\u{feff}{body}").into()),
        ("; charset=utf-8", format!("\u{feff}{body}").into()),
        (";charset=\"UTF-8\"", body.clone().into()),
        ("; charset=iso-8859-1", body.chars().map(|c| c as u8).collect()),
    ];
    for (charset, bytes) in cases {
        let reply = api.send("POST", ROUTE, &[&format!("{JSON}{charset}")], &bytes).await;
        assert_eq!(reply.json()["data"]["dispatch"]["work"]["output"], "é", "{charset} {reply:?}");
    }
}

#[tokio::test]
async fn what_is_no_graphql_request_gets_a_status() {
    let api = Api::start(in_memory()).await;
    let body = json!({ "query": WORK }).to_string();
    let cases: [(_, &[&str], &[u8], _); 6] = [
        ("POST", &["Content-Type: text/plain"], body.as_bytes(), 415),
        ("POST", &[JSON, "Accept: text/xml"], body.as_bytes(), 406),
        ("POST", &[JSON], b"{", 400),
        ("POST", &[JSON], b"[]", 400),
        ("POST", &[JSON], b"{\"query\":\"\xff\"}", 400),
        ("DELETE", &[], b"", 405),
    ];
    for (verb, headers, body, status) in cases {
        assert_eq!(api.send(verb, ROUTE, headers, body).await.status, status, "{headers:?}");
    }
    assert!(api.journal.keys().is_empty());
}

#[tokio::test]
async fn the_status_of_a_refusal_follows_the_media_type() {
    let api = Api::start(in_memory()).await;
    for (media, status) in [("application/json", 200), ("application/graphql-response+json", 400)] {
        let reply = api.post(&[&format!("Accept: {media}")], &json!({ "query": "{" })).await;
        assert_eq!(reply.status, status);
        assert_contains(&reply.head, &format!("content-type: {media}"));
    }
}

#[tokio::test]
async fn an_offer_of_http_2_is_not_taken_for_a_websocket() {
    let api = Api::start(in_memory()).await;
    let offer = ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"];
    let reply = api.post(&offer, &json!({ "query": WORK })).await;
    assert_eq!(reply.json()["data"]["dispatch"]["work"]["output"], "é");
}

#[tokio::test]
async fn a_batch_answers_each_operation() {
    let api = Api::start(in_memory()).await;
    let replies = api.post(&[], &json!([{ "query": "{" }, { "query": WORK }])).await.json();
    assert_error(&replies[0], "TRAX_INVALID_OPERATION", "");
    assert_eq!(replies[1]["data"]["dispatch"]["work"]["output"], "é");
}

#[tokio::test]
async fn a_browser_gets_the_ide_unless_it_is_off() {
    let browser = ["Accept: text/html,application/xhtml+xml,*/*;q=0.8"];
    let api = Api::start_with(in_memory(), |route| route.path("/api")).await;
    let page = api.send("GET", "/api", &browser, b"").await;
    assert_contains(&page.head, "content-type: text/html");
    assert_contains(&page.text, "'' + location.pathname + ''");
    let api = Api::start_with(in_memory(), GraphQlRouteBuilder::without_ide).await;
    assert_eq!(api.send("GET", ROUTE, &browser, b"").await.status, 400);
}

#[tokio::test]
async fn introspection_answers_unless_it_is_off() {
    let queries = ["{ __schema { queryType { name } } }", r#"{ __type(name: "Long") { kind } }"#];
    let api = Api::start(in_memory()).await;
    assert_eq!(api.data(queries[0]).await["__schema"]["queryType"]["name"], "Query");
    let root = api.data(r#"{ __type(name: "Query") { fields { name } } }"#).await;
    assert_eq!(column(&root["__type"]["fields"], "name"), json!(["operations", "deadLetters"]));
    assert_eq!(api.data(queries[1]).await["__type"]["kind"], "SCALAR");
    let api = Api::start_with(in_memory(), GraphQlRouteBuilder::without_introspection).await;
    for query in queries {
        assert_error(&api.ask(query).await, "TRAX_INVALID_OPERATION", "switched off");
    }
    assert_eq!(api.data("{ __typename }").await["__typename"], "Query");
}
