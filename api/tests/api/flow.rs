use crate::support::*;

async fn operations(api: &Api, kind: &str, selection: &str) -> Value {
    api.field(kind, "operations", selection).await
}

#[tokio::test]
async fn an_idempotency_key_is_scoped_to_the_caller() {
    let api = Api::start(in_memory().auth(&two_keys().build().unwrap())).await;
    let queue = async |headers: &[&str], arguments: &str| {
        let query = format!(
            "mutation {{ dispatch {{ work({arguments}) {{ externalId workQueueId isNew }} }} }}"
        );
        api.post(headers, &json!({ "query": query })).await.json()
    };
    let mut answers = Vec::new();
    for headers in [&[ADMIN][..], &[ADMIN], &[USER], &[]] {
        answers.push(
            queue(headers, r#"mode: QUEUE, idempotencyKey: "1""#).await["data"]["dispatch"]["work"]
                .take(),
        );
    }
    assert_eq!(column(&json!(answers), "isNew"), json!([true, false, true, true]));
    assert_eq!(answers[0]["externalId"], answers[1]["externalId"]);
    assert_error(&queue(&[], r#"idempotencyKey: "1""#).await, "TRAX_INVALID_INPUT", "mode QUEUE");
    let long = format!(r#"mode: QUEUE, idempotencyKey: "{}""#, "x".repeat(256));
    assert_eq!(
        assert_error(&queue(&[], &long).await, "TRAX_INVALID_INPUT", "255 bytes")["field"],
        "idempotencyKey"
    );
}

#[tokio::test]
async fn operators_pause_a_train_and_follow_a_batch() {
    let api = Api::start(in_memory()).await;
    let switch = async |verb, train| {
        operations(&api, "mutation", &format!("{verb}Train(trainName: \"{train}\") {{ success }}"))
            .await["success"]
            .take()
    };
    assert_eq!([switch("pause", "Work").await, switch("pause", "Wrok").await], [true, false]);
    let id =
        api.trax.queue_batch([Work::new("a"), Work::failing(), Work::held()]).await.unwrap().id;
    let queue = json!({ "trainName": "Work", "waiting": 3, "ready": 0, "isPaused": true, "workerNodes": 1 });
    assert_eq!(
        operations(&api, "query", &format!("queues {}", selection_of(&queue))).await,
        json!([queue])
    );

    assert_eq!(switch("resume", "Work").await, true);
    let until_counts = async |expected: Value| {
        let selection = format!("batch(id: {id}) {}", selection_of(&expected));
        eventually("the counts", async || {
            (operations(&api, "query", &selection).await == expected).then_some(())
        })
        .await;
    };
    until_counts(
        json!({ "total": 3, "pending": 1, "completed": 1, "failed": 1, "finishedAt": null }),
    )
    .await;
    let running = format!(
        "executions(batchId: {id}, trainState: IN_PROGRESS) {{ items {{ batchId progress progressMessage }} }}"
    );
    let expected = json!([{ "batchId": id, "progress": 0.5, "progressMessage": "holding" }]);
    eventually("progress", async || {
        (operations(&api, "query", &running).await["items"] == expected).then_some(())
    })
    .await;
    assert_eq!(
        operations(&api, "mutation", &format!("cancelBatch(id: {id}) {{ count }}")).await["count"],
        1
    );
    until_counts(json!({ "pending": 0, "cancelled": 1 })).await;
    assert_eq!(
        operations(&api, "query", "batches { totalCount items { id } }").await,
        json!({ "totalCount": 1, "items": [{ "id": id }] })
    );
}

#[tokio::test]
async fn trains_show_their_limits_and_checkpoints() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Pay;

    train!(Pay -> () = [checkpoint(async || ()).named("charge")], TrainOptions::new().max_concurrent(2).rate_limit_per_key(5, NEVER));
    let api = Api::start(in_memory().train::<Pay>()).await;
    let trains = operations(&api, "query", "trains { checkpoints limits { maxConcurrent } limitsPerKey { rateStarts ratePeriodSeconds } }").await;
    let expected = json!({ "checkpoints": ["charge"], "limits": { "maxConcurrent": 2 }, "limitsPerKey": { "rateStarts": 5, "ratePeriodSeconds": 3600.0 } });
    assert_eq!(trains[0], expected);
}

#[tokio::test]
async fn an_operator_resizes_a_pool() {
    let api = Api::start(in_memory()).await;
    let resize = r#"resizePool(poolName: "default", workerCount: 7) { success }"#;
    assert_eq!(operations(&api, "mutation", resize).await["success"], true);
    assert_eq!(api.trax.resized_pools().await.unwrap()["default"], 7);
    let misspelt =
        api.ask(r#"mutation { operations { resizePool(poolName: "pfd") { success } } }"#).await;
    assert_error(&misspelt, "TRAX_INVALID_INPUT", "no registered train names it");
}

#[tokio::test]
async fn jobs_are_found_cancelled_and_requeued_by_tag() {
    let api = Api::start(in_memory()).await;
    for tag in ["a", "b"] {
        until_state(
            &api.trax,
            api.trax.queue(Work::failing()).tag(tag).await.unwrap().id,
            TrainState::Failed,
        )
        .await;
        api.trax.queue(Work::new("later")).tag(tag).delay(NEVER).await.unwrap();
    }
    let found =
        operations(&api, "query", r#"executions(tag: "a") { totalCount items { tags } }"#).await;
    assert_eq!(found, json!({ "totalCount": 2, "items": [{ "tags": ["a"] }, { "tags": ["a"] }] }));
    let letters =
        api.field("query", "deadLetters", r#"getDeadLetters(tag: "b") { items { tags } }"#).await;
    assert_eq!(letters["items"], json!([{ "tags": ["b"] }]));
    assert_eq!(
        operations(&api, "mutation", r#"cancelTagged(tag: "a") { count }"#).await["count"],
        1
    );
    assert_eq!(
        api.field("mutation", "deadLetters", r#"requeueAllDeadLetters(tag: "a") { count }"#).await
            ["count"],
        1
    );
}

#[tokio::test]
async fn a_job_is_queued_for_later() {
    let api = Api::start(in_memory()).await;
    let queue = async |arguments: &str| {
        let query = format!("mutation {{ dispatch {{ work({arguments}) {{ metadataId }} }} }}");
        api.post(&[], &json!({ "query": query })).await.json()
    };
    let queued = async |arguments: &str| {
        let id = queue(arguments).await["data"]["dispatch"]["work"]["metadataId"].as_i64().unwrap();
        api.trax.execution(id.into()).await.unwrap().unwrap()
    };
    let delayed = queued(r#"mode: QUEUE, delay: "PT1H""#).await;
    assert_eq!((delayed.run_at - delayed.created_at).num_minutes(), 60);
    let dated = queued(r#"mode: QUEUE, runAt: "2090-01-02T03:04:05Z""#).await;
    assert_eq!(dated.run_at.to_rfc3339(), "2090-01-02T03:04:05+00:00");
    for (arguments, field, words) in [
        (r#"delay: "PT1H""#, "delay", "mode QUEUE"),
        (r#"runAt: "2090-01-02T03:04:05Z""#, "runAt", "mode QUEUE"),
        (r#"mode: QUEUE, delay: "PT1H", runAt: "2090-01-02T03:04:05Z""#, "runAt", "either"),
        (r#"mode: QUEUE, delay: "P99999D""#, "delay", "100 years"),
    ] {
        assert_eq!(
            assert_error(&queue(arguments).await, "TRAX_INVALID_INPUT", words)["field"],
            field
        );
    }
}

#[tokio::test]
async fn operators_run_a_delayed_job_now() {
    let api = Api::start(in_memory()).await;
    let job =
        api.trax.queue(Work::new("a")).delay(Duration::from_secs(3600)).awaitable().await.unwrap();
    let selection = format!(r#"runJobNow(externalId: "{}") {{ success }}"#, job.id());
    assert_eq!(operations(&api, "mutation", &selection).await["success"], true);
    job.output(Duration::from_secs(90)).await.unwrap();
    assert_eq!(operations(&api, "mutation", &selection).await["success"], false);
}
