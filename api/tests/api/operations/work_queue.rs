use super::*;
use crate::workflows::Loan;

on_every_store!(shared:
    a_train_is_queued_by_name_then_listed_and_cancelled,
    a_train_is_run_by_name,
    an_execution_is_cancelled_and_requeued,
    a_dead_letter_is_requeued_with_another_input,
);

async fn queue(api: &Api, input: &str) -> Value {
    change(api, &format!("workQueue {{ queueTrain(input: {{ {input} }})")).await
}

async fn entries(api: &Api, filter: &str) -> Value {
    let page =
        read(api, &format!("workQueue {{ workQueues({filter}) {{ items {{ id }} }} }}")).await;
    column(&page["workQueues"]["items"], "id")
}

async fn a_train_is_queued_by_name_then_listed_and_cancelled(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    api.trax.run(Work::new("direct")).await.unwrap();
    let done = api.trax.queue(Work::new("done")).await.unwrap();
    until_state(&api.trax, done.id, TrainState::Completed).await;
    let later = r#"trainName: "Work", scheduledAt: "2090-01-01T00:00:00Z""#;
    let first = queue(&api, &format!(r#"{later}, priority: 7, inputJson: "{{\"key\": \"k\"}}""#))
        .await["id"]
        .take();
    let second = queue(&api, later).await["id"].take();

    let expected = json!({
        "trainName": "Work", "status": "QUEUED", "priority": 7, "dispatchedAt": null, "scheduledAt": "2090-01-01T00:00:00Z",
        "waitingFor": "time", "metadataId": first, "deadLetterId": null, "input": r#"{"key":"k"}"#,
    });
    let detail =
        read(&api, &format!("workQueue {{ detail(id: {first}) {} }}", selection_of(&expected)))
            .await["detail"]
            .take();
    assert_eq!(detail, expected);
    assert_eq!(entries(&api, "take: 9").await, json!([second, first, done.execution_id]));

    let cancel_first = format!("workQueue {{ cancelWorkQueueEntry(id: {first})");
    assert_eq!(change(&api, &cancel_first).await["count"], 1);
    assert_refused(&change(&api, &cancel_first).await, "not queued");
    for (status, id) in
        [("QUEUED", &second), ("CANCELLED", &first), ("DISPATCHED", &json!(done.execution_id))]
    {
        assert_eq!(entries(&api, &format!("status: {status}")).await, json!([id]));
    }
    let all =
        format!("workQueue {{ cancelWorkQueueEntries(ids: [{first}, {second}, {second}, -1])");
    assert_eq!(change(&api, &all).await["count"], 1);
    for count in [0, 1001] {
        let ids = json!(vec![1; count]);
        assert_refused(
            &change(&api, &format!("cancelExecutions(ids: {ids})")).await,
            "from 1 to 1,000",
        );
    }

    assert_refused(&queue(&api, r#"trainName: "Nope""#).await, "no such train");
    assert_refused(&queue(&api, r#"trainName: "Work", inputJson: "{\"key\": 5}""#).await, "key");
    assert_refused(&queue(&api, r#"trainName: "Work", priority: 32"#).await, "32");
    let broken = r#"mutation { operations { workQueue { queueTrain(input: { trainName: "Work", inputJson: "{" }) { id } } } }"#;
    assert_error(&api.ask(broken).await, "TRAX_INVALID_INPUT", "input.inputJson: it is not JSON");
}

async fn a_train_is_run_by_name(database: TestDatabase) {
    let api = Api::start(builder(database.url()).train::<Loan>()).await;
    let run = async |train: &str, input: Value| {
        let input = json!(input.to_string());
        change(
            &api,
            &format!(
                r#"workQueue {{ runTrain(input: {{ trainName: "{train}", inputJson: {input} }})"#
            ),
        )
        .await
    };
    let done = run("Work", json!(Work::new("a"))).await;
    assert_eq!(done["output"], "\"a\"");
    assert_reads(
        &api,
        &format!("execution(id: {})", done["id"]),
        json!({ "trainState": "COMPLETED" }),
    )
    .await;
    assert_refused(&run("Work", json!(Work::failing())).await, "out of stock");
    assert_refused(&run("Work", json!({ "panic": true })).await, "an internal error occurred");
    assert_refused(&run("Loan", Value::Null).await, "queue");
}

async fn an_execution_is_cancelled_and_requeued(database: TestDatabase) {
    let api =
        Api::start(builder(database.url()).effects(|effects| effects.save_parameters())).await;
    let job = api.trax.queue(Work::held()).await.unwrap();
    let id = until_state(&api.trax, job.id, TrainState::InProgress).await.id;
    let [cancel, requeue] = ["cancel", "requeue"].map(|verb| format!("{verb}Execution(id: {id})"));
    assert_refused(&change(&api, &requeue).await, "still in the queue");
    assert_refused(
        &change(&api, &format!("workQueue {{ cancelWorkQueueEntry(id: {id})")).await,
        "not queued",
    );
    assert_eq!(change(&api, &cancel).await["count"], 1);
    until_state(&api.trax, job.id, TrainState::Cancelled).await;
    assert_refused(&change(&api, &cancel).await, "has ended");

    let again = change(&api, &requeue).await["id"].take();
    eventually("the second run", async || (api.journal.keys() == ["held", "held"]).then_some(()))
        .await;
    assert_refused(&change(&api, &requeue).await, &format!("#{again}"));
    assert_eq!(change(&api, &format!("cancelExecutions(ids: [{id}, {again}])")).await["count"], 1);
    assert_refused(&change(&api, "requeueExecution(id: -1)").await, "no such execution");
}

async fn a_dead_letter_is_requeued_with_another_input(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let scheduler = api.trax.scheduler();
    scheduler.schedule("nightly", Work::failing(), Schedule::manual()).await.unwrap();
    for job in [
        scheduler.trigger("nightly").await.unwrap().id,
        api.trax.queue(Work::failing()).await.unwrap().id,
    ] {
        until_state(&api.trax, job, TrainState::Failed).await;
    }
    let manifest = scheduler.manifest("nightly").await.unwrap().unwrap().id;
    let list = format!(
        "deadLetters {{ deadLetters(manifestId: {manifest}) {{ items {{ id input manifestExternalId }} totalCount }} }}"
    );
    let page = read(&api, &list).await["deadLetters"].take();
    let letter = &page["items"][0];
    assert_eq!(
        (&page["totalCount"], &letter["manifestExternalId"]),
        (&json!(1), &json!("nightly"))
    );
    assert_contains(letter["input"].as_str().unwrap(), "failing");

    let requeue = |input: Value| {
        format!(
            "deadLetters {{ requeueDeadLetter(id: {}, inputJson: {}) {{ workQueueId }} }}",
            letter["id"],
            json!(input.to_string())
        )
    };
    let wrong =
        api.ask(&format!("mutation {{ operations {{ {} }} }}", requeue(json!({ "key": 5 })))).await;
    assert_error(&wrong, "TRAX_INVALID_INPUT", "inputJson: key");
    let retry = api.field("mutation", "operations", &requeue(json!({ "key": "mended" }))).await["requeueDeadLetter"]["workQueueId"].take();
    eventually("the mended run", async || api.journal.keys().pop().filter(|key| key == "mended"))
        .await;
    assert_reads(
        &api,
        &format!("executionDetail(id: {retry})"),
        json!({ "deadLetterId": letter["id"] }),
    )
    .await;
}

#[tokio::test]
async fn queueing_by_name_counts_as_a_train() {
    let api = Api::limited(|limits| limits.trains_per_request = 1).await;
    let both = r#"a: queueTrain(input: { trainName: "Work" }) { id } b: runTrain(input: { trainName: "Work" }) { id }"#;
    let response =
        api.ask(&format!("mutation {{ operations {{ workQueue {{ {both} }} }} }}")).await;
    assert_error(&response, "TRAX_INVALID_OPERATION", "1 trains in one request");
    assert_eq!(entries(&api, "take: 1").await, json!([]));
}
