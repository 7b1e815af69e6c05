//! The fields under `operations` that have the names of .NET Trax.

mod config;
mod history;
mod rights;
mod schedules;
mod work_queue;

use crate::support::*;

async fn read(api: &Api, selection: &str) -> Value {
    api.field("query", "operations", selection).await
}

/// The response of a mutation, which may be inside a namespace, as in `workQueue { queueTrain(…)`.
async fn change(api: &Api, call: &str) -> Value {
    let depth = call.split('(').next().unwrap().matches('{').count();
    let selection = format!("{call} {{ success count id message output }} {}", "}".repeat(depth));
    let reply = api.field("mutation", "operations", &selection).await;
    if depth == 0 { reply } else { reply.as_object().unwrap().values().next().unwrap().clone() }
}

#[track_caller]
fn assert_refused(response: &Value, words: &str) {
    assert_eq!(response["success"], false, "{response}");
    assert_contains(response["message"].as_str().unwrap(), words);
}

/// Asserts that the object has these fields with these values.
async fn assert_reads(api: &Api, field: &str, expected: Value) {
    assert_eq!(read(api, &format!("{field} {}", selection_of(&expected))).await, expected);
}
