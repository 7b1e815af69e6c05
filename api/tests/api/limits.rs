//! Requests that ask for too much.

use crate::support::*;

const INVALID: &str = "TRAX_INVALID_OPERATION";

fn dispatches(count: usize) -> String {
    let fields: String = (0..count).map(|n| format!("a{n}: work {{ output }} ")).collect();
    format!("mutation {{ dispatch {{ {fields} }} }}")
}

fn batch(count: usize, query: &str) -> Value {
    vec![json!({ "query": query }); count].into()
}

fn nested(depth: usize, open: &str, core: &str, close: &str) -> String {
    open.repeat(depth) + core + &close.repeat(depth)
}

async fn assert_nothing_ran_and_it_still_serves(api: &Api) {
    api.data(&dispatches(1)).await;
    assert_eq!(api.journal.keys().len(), 1);
}

#[tokio::test]
async fn deep_nesting_of_any_kind_is_refused() {
    let api = Api::start(in_memory()).await;
    // The lesser depth is within the limit on tokens.
    for (depth, limit) in [(10_000, "limit"), (3000, "20")] {
        let nest = |open, core, close| nested(depth, open, core, close);
        for query in [
            nest("{a", "", "}"),
            format!("{{{}}}", nest("...{", "__typename", "}")),
            format!("{{ a(b: {}) }}", nest("[", "1", "]")),
            format!("{{ a(b: {}) }}", nest("{c:", "1", "}")),
            format!("query($a: {}) {{ __typename }}", nest("[", "Int", "]")),
        ] {
            assert_error(&api.ask(&query).await, INVALID, limit);
        }
    }
    let body =
        format!(r#"{{"query":"{{a}}","variables":{{"a":{}}}}}"#, nested(10_000, "[", "", "]"));
    assert_error(&api.send("POST", ROUTE, &[JSON], body.as_bytes()).await.json(), INVALID, "limit");
    assert_nothing_ran_and_it_still_serves(&api).await;
}

#[tokio::test]
async fn fragments_that_cycle_chain_or_multiply_are_refused() {
    let api = Api::start(in_memory()).await;
    let cycle = "{ ...A } fragment A on Query { ...B } fragment B on Query { ...A }";
    assert_error(&api.ask(cycle).await, INVALID, "fragment");
    for (length, width) in [(1500, 1), (15, 10)] {
        let link =
            |n| format!("fragment F{n} on Query {{ {} }}", format!("...F{} ", n + 1).repeat(width));
        let links: String = (0..length).map(link).collect();
        let query = format!("{{ ...F0 }} {links} fragment F{length} on Query {{ __typename }}");
        assert_error(&api.ask(&query).await, INVALID, if width == 1 { "20" } else { "15000" });
    }
    assert_nothing_ran_and_it_still_serves(&api).await;
}

#[tokio::test]
async fn a_huge_batch_many_trains_and_a_huge_page_are_refused() {
    let api = Api::start(in_memory()).await;
    let response = api.post(&[], &batch(1000, &dispatches(1))).await.json();
    assert_error(&response, INVALID, "10 operations in a batch");
    assert_error(&api.ask(&dispatches(900)).await, INVALID, "25 trains");
    assert_error(&api.post(&[], &batch(2, &dispatches(13))).await.json(), INVALID, "25 trains");
    for (argument, limit) in [("take", "limit of 500"), ("skip", "limit of 10000")] {
        let query = format!("{{ operations {{ executions({argument}: 2000000000) {{ take }} }} }}");
        assert_error(&api.ask(&query).await, "TRAX_INVALID_INPUT", limit);
    }
    assert_nothing_ran_and_it_still_serves(&api).await;
}

#[tokio::test]
async fn the_size_of_a_body_is_limited() {
    let api = Api::limited(|limits| limits.body_bytes = 100).await;
    let body = |size| format!("{:size$}", r#"{"query":"{__typename}"}"#);
    assert_eq!(api.send("POST", ROUTE, &[JSON], body(100).as_bytes()).await.status, 200);
    let reply = api.send("POST", ROUTE, &[JSON], body(101).as_bytes()).await;
    assert_eq!(reply.status, 413);
    assert_error(&reply.json(), INVALID, "100 bytes");
}

#[tokio::test]
async fn depth_and_tokens_are_settable() {
    let api = Api::limited(|limits| (limits.depth, limits.tokens) = (3, 50)).await;
    api.data("{ operations { executions { take } } }").await;
    assert_error(&api.ask("{ operations { executions { items { id } } } }").await, INVALID, "3");
    assert_error(&api.ask(&dispatches(10)).await, INVALID, "50");
}

#[tokio::test]
async fn batches_and_trains_are_allowed_up_to_their_limits() {
    let api = Api::limited(|limits| (limits.batch_size, limits.trains_per_request) = (2, 4)).await;
    assert_error(&api.post(&[], &batch(3, "{ __typename }")).await.json(), INVALID, "2 operations");
    assert_error(&api.ask(&dispatches(5)).await, INVALID, "4 trains");
    api.post(&[], &batch(2, &dispatches(2))).await;
    assert_eq!(api.journal.keys().len(), 4);
}

#[tokio::test]
async fn pages_and_lookups_are_settable() {
    let api = Api::limited(|limits| (limits.page_size, limits.lookups_per_request) = (2, 1)).await;
    assert_eq!(api.field("query", "operations", "executions { take }").await["take"], 2);
    let response = api.ask("{ operations { manifests(take: 3) { take } } }").await;
    assert_error(&response, "TRAX_INVALID_INPUT", "limit of 2");
    let response = api.ask("{ operations { a: health { status } b: health { status } } }").await;
    assert_error(&response, INVALID, "1 lookups");
}

#[tokio::test]
async fn the_size_of_a_response_is_limited() {
    let api = Api::limited(|limits| limits.response_bytes = 1000).await;
    let query = r#"mutation { dispatch { work(input: {key: "a", repeat: 2000}) { output } } }"#;
    assert_error(&api.ask(query).await, INVALID, "1000 bytes");
}
