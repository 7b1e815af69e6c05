//! Reading and resolving dead letters.

use crate::support::*;

on_every_store!(shared:
    a_dead_letter_is_read_and_acknowledged,
    a_dead_letter_is_requeued_once,
    chosen_dead_letters_are_resolved,
    all_dead_letters_are_resolved,
);

/// Makes dead letters of jobs that succeed when they are requeued, and returns them oldest first.
async fn bury(api: &Api, count: usize) -> Vec<DeadLetter> {
    for job in api.trax.queue_many(vec![Work::failing(); count]).await.unwrap() {
        until_state(&api.trax, job.id, TrainState::Failed).await;
    }
    let newest = api.trax.dead_letters().list(DeadLetterFilter::new().limit(count)).await.unwrap();
    newest.into_iter().rev().collect()
}

async fn resolve(api: &Api, selection: &str) -> Value {
    api.field("mutation", "deadLetters", selection).await
}

async fn ids(api: &Api, status: &str) -> Value {
    let selection = format!("getDeadLetters(status: {status}) {{ totalCount items {{ id }} }}");
    let page = api.field("query", "deadLetters", &selection).await;
    assert_eq!(page["totalCount"], page["items"].as_array().unwrap().len());
    column(&page["items"], "id")
}

async fn a_dead_letter_is_read_and_acknowledged(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let id = bury(&api, 1).await[0].id;
    let acknowledge = format!(r#"acknowledgeDeadLetter(id: {id}, note: "known") {{ success }}"#);
    assert_eq!(resolve(&api, &acknowledge).await["success"], true);
    assert_eq!(resolve(&api, &acknowledge).await["success"], false);
    let letter = api.trax.dead_letters().get(id).await.unwrap().unwrap();
    let expected = json!({
        "id": id, "manifestId": null, "manifestName": "Work", "status": "ACKNOWLEDGED",
        "deadLetteredAt": letter.created_at, "reason": letter.reason, "retryCountAtDeadLetter": 1,
        "resolvedAt": letter.resolved_at.unwrap(), "resolutionNote": "known", "retryMetadataId": null,
    });
    let selection = format!("getDeadLetter(id: {id}) {}", selection_of(&expected));
    assert_eq!(api.field("query", "deadLetters", &selection).await, expected);
    assert!(api.field("query", "deadLetters", "getDeadLetter(id: 999) { id }").await.is_null());
}

async fn a_dead_letter_is_requeued_once(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let letter = bury(&api, 1).await.remove(0);
    let requeue = format!("requeueDeadLetter(id: {}) {{ success workQueueId }}", letter.id);
    let reply = resolve(&api, &requeue).await;
    let retry = until_state(&api.trax, letter.job_id, TrainState::Completed).await;
    assert_eq!(reply, json!({ "success": true, "workQueueId": retry.id }));
    assert_eq!(resolve(&api, &requeue).await, json!({ "success": false, "workQueueId": null }));
    let page =
        api.field("query", "deadLetters", "getDeadLetters { items { retryMetadataId } }").await;
    assert_eq!(page["items"], json!([{ "retryMetadataId": retry.id }]));
}

async fn chosen_dead_letters_are_resolved(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let letters = bury(&api, 4).await;
    let [a, b, c, d] = [0, 1, 2, 3].map(|index| letters[index].id);
    let requeue = format!("requeueDeadLetters(ids: [{a}, {b}, {b}, 999]) {{ count }}");
    assert_eq!(resolve(&api, &requeue).await["count"], 2);
    let acknowledge = format!(r#"acknowledgeDeadLetters(ids: [{b}, {c}], note: "") {{ count }}"#);
    assert_eq!(resolve(&api, &acknowledge).await["count"], 1);
    assert_eq!(resolve(&api, "requeueDeadLetters(ids: []) { count }").await["count"], 0);
    assert_eq!(ids(&api, "RETRIED").await, json!([b, a]));
    assert_eq!(ids(&api, "ACKNOWLEDGED").await, json!([c]));
    assert_eq!(ids(&api, "AWAITING_INTERVENTION").await, json!([d]));
}

async fn all_dead_letters_are_resolved(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let old = bury(&api, 2).await;
    assert_eq!(
        resolve(&api, r#"acknowledgeAllDeadLetters(note: "old") { count }"#).await["count"],
        2
    );
    let new = bury(&api, 1).await;
    assert_eq!(resolve(&api, "requeueAllDeadLetters { count }").await["count"], 1);
    assert_eq!(ids(&api, "ACKNOWLEDGED").await, json!([old[1].id, old[0].id]));
    assert_eq!(ids(&api, "RETRIED").await, json!([new[0].id]));
}
