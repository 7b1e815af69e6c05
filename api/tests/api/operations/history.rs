use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::*;

on_every_store!(shared:
    an_execution_is_told_in_full,
    executions_take_the_later_filters,
    logs_are_searched_across_runs,
    runs_are_summed_and_charted,
);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Parent;

async fn spawn(context: Context) -> Result<(), Error> {
    tracing::warn!(error = "100% late", "spawning");
    context.run(Work::new("child")).await.map(drop)
}

async fn give_up() -> Result<(), BoxError> {
    Err(permanent("no way").into())
}

train!(Parent -> () = [spawn, give_up], TrainOptions::new());

/// Runs a `Parent` with its child, and then a `Work` that panics. It gives their ids in that order.
async fn start(database: &TestDatabase) -> (Api, [ExecutionId; 3]) {
    // Whichever test comes first installs it for all.
    drop(tracing_subscriber::registry().with(LogLayer::new()).try_init());
    let builder = builder(database.url()).train::<Parent>();
    let api = Api::start(
        builder.effects(|effects| effects.junction_progress().store_logs(tracing::Level::INFO)),
    )
    .await;
    api.trax.run(Parent).await.unwrap_err();
    api.trax.run(Work { panic: true, ..Work::new("panic") }).await.unwrap_err();
    let runs = api.trax.executions(ExecutionFilter::new()).await.unwrap();
    let ids: Vec<_> = runs.iter().rev().map(|run| run.id).collect();
    (api, ids.try_into().unwrap())
}

async fn an_execution_is_told_in_full(database: TestDatabase) {
    let (api, [parent, child, panicked]) = start(&database).await;
    let expected = json!({ "name": "Parent", "childCount": 1, "failureClass": "PERMANENT", "failureJunction": "give_up", "workQueueEntryId": null });
    assert_reads(&api, &format!("executionDetail(id: {parent})"), expected).await;
    let masked = json!({ "failureReason": "an internal error occurred", "failureMessage": "a secret", "failureClass": "UNCLASSIFIED" });
    assert_reads(&api, &format!("executionDetail(id: {panicked})"), masked).await;
    assert_eq!(read(&api, "executionDetail(id: -1) { id }").await, Value::Null);
    let children = read(
        &api,
        &format!("executionChildren(parentId: {parent}) {{ items {{ id }} totalCount }}"),
    )
    .await;
    assert_eq!(children, json!({ "items": [{ "id": child }], "totalCount": 1 }));

    let steps = async |more| {
        read(&api, &format!("junctionRuns(metadataId: {parent}, {more}) {{ name state }}")).await
    };
    assert_eq!(steps("take: 1").await, json!([{ "name": "spawn", "state": "COMPLETED" }]));
    assert_eq!(steps("afterPosition: 0").await, json!([{ "name": "give_up", "state": "FAILED" }]));
}

async fn executions_take_the_later_filters(database: TestDatabase) {
    let (api, [parent, child, last]) = start(&database).await;
    let run = api.trax.execution(last).await.unwrap().unwrap();
    let (time, host) = (json!(run.started_at), json!(run.host.unwrap().name));
    for (filter, expected) in [
        ("order: OLDEST, hideAdminTrains: true".to_owned(), vec![parent, child, last]),
        (format!("order: OLDEST, afterId: {parent}, take: 1"), vec![child]),
        (format!("startedAfter: {time}"), vec![last]),
        (format!("startedBefore: {time}, hostName: {host}"), vec![last, child, parent]),
        (r#"startedBefore: "2000-01-01T00:00:00Z""#.to_owned(), vec![]),
        (r#"hostName: "elsewhere""#.to_owned(), vec![]),
        (r#"failureReasonContains: "NO W""#.to_owned(), vec![parent]),
        (r#"failureJunction: "perform""#.to_owned(), vec![last]),
        ("manifestGroupId: 1".to_owned(), vec![]),
    ] {
        let page = read(&api, &format!("executions({filter}) {{ items {{ id }} }}")).await;
        assert_eq!(column(&page["items"], "id"), json!(expected), "{filter}");
    }
}

async fn logs_are_searched_across_runs(database: TestDatabase) {
    let (api, [parent, child, last]) = start(&database).await;
    let page = async |filter: &str| {
        let fields = "items { id metadataId level exception } totalCount nextCursor";
        read(&api, &format!("logs {{ logs({filter}) {{ {fields} }} }}")).await["logs"].take()
    };
    let warning = page("minimumLevel: WARNING, categoryContains: \"OPERATIONS\"").await;
    assert_eq!(warning["totalCount"], 1);
    let line = &warning["items"][0];
    assert_eq!(
        json!([line["metadataId"], line["level"], line["exception"]]),
        json!([parent, "WARNING", "100% late"])
    );

    let working = "messageContains: \"WORKING\", order: OLDEST, take: 1";
    let first = page(working).await;
    let second = page(&format!("{working}, afterId: {}", first["nextCursor"])).await;
    assert_eq!(
        json!([
            first["items"][0]["metadataId"],
            second["items"][0]["metadataId"],
            first["totalCount"]
        ]),
        json!([child, last, 2])
    );
    for filter in [
        "messageContains: \"%\"",
        "category: \"api\"",
        "metadataId: -1",
        "messageContains: \"\\u0000\"",
    ] {
        assert_eq!(page(filter).await["totalCount"], 0, "{filter}");
    }
}

async fn runs_are_summed_and_charted(database: TestDatabase) {
    let (api, _) = start(&database).await;
    until_state(&api.trax, api.trax.queue(Work::held()).await.unwrap().id, TrainState::InProgress)
        .await;
    let totals = json!({ "total": 3, "completed": 1, "failed": 1, "inProgress": 1, "pending": 0, "cancelled": 0 });
    assert_reads(&api, r#"trainStats(trainName: "Work")"#, totals).await;
    assert!(read(&api, r#"trainStats(trainName: "Work") { averageMilliseconds }"#).await["averageMilliseconds"].is_f64());
    assert_reads(
        &api,
        r#"trainStats(trainName: "Gone")"#,
        json!({ "total": 0, "lastRun": null, "averageMilliseconds": null }),
    )
    .await;

    let fields = "kpis { currentlyRunning unresolvedDeadLetters } executionsOverTime { completed failed } executionsByTrain { trainName }
        topFailures { trainName count } topAverageDurations { trainName } throughputSeries { trainName buckets { count } }";
    let sum = |list: &Value, field| {
        column(list, field).as_array().unwrap().iter().filter_map(Value::as_u64).sum::<u64>()
    };
    for (range, buckets) in [("LAST60_MINUTES", 60), ("LAST24_HOURS", 24), ("LAST7_DAYS", 28)] {
        let selection = format!("metrics {{ dashboard(range: {range}) {{ {fields} }} }}");
        let is_whole = |metrics: &Value| sum(&metrics["executionsOverTime"], "failed") == 2;
        let metrics = eventually("the tallies", async || {
            Some(read(&api, &selection).await["dashboard"].take()).filter(is_whole)
        })
        .await;
        assert_eq!(metrics["executionsOverTime"].as_array().unwrap().len(), buckets);
        assert_eq!(metrics["kpis"], json!({ "currentlyRunning": 1, "unresolvedDeadLetters": 0 }));
        assert_eq!(column(&metrics["executionsByTrain"], "trainName"), json!(["Work", "Parent"]));
        assert_eq!(sum(&metrics["topFailures"], "count"), 2);
        assert_eq!(column(&metrics["topAverageDurations"], "trainName"), json!(["Work"]));
        assert_eq!(sum(&metrics["throughputSeries"][0]["buckets"], "count"), 1);
    }
    let hosts =
        read(&api, "hosts { workerSlots currentlyRunning runsManifestManager trainNames }").await;
    assert_eq!(
        hosts,
        json!([{ "workerSlots": 4, "currentlyRunning": 1, "runsManifestManager": true, "trainNames": ["Parent", "Work"] }])
    );
    let trains =
        read(&api, "trains(hideAdminTrains: true) { fullName graphQLName junctions }").await;
    assert!(
        trains.as_array().unwrap().contains(
            &json!({ "fullName": "Work", "graphQLName": "work", "junctions": ["perform"] })
        ),
        "{trains}"
    );
}
