//! Reading executions, health and trains, and cancelling jobs.

use tracing_subscriber::prelude::*;

use crate::support::*;

on_every_store!(shared:
    an_execution_shows_its_record,
    an_execution_shows_what_it_saved,
    executions_are_filtered,
    executions_are_paged_by_cursor_or_by_skipping,
    a_running_job_is_cancelled_once,
    health_counts_what_needs_attention,
);

async fn read(api: &Api, selection: &str) -> Value {
    api.field("query", "operations", selection).await
}

async fn an_execution_shows_its_record(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let job = api.trax.queue(Work::failing()).await.unwrap();
    let run = until_state(&api.trax, job.id, TrainState::Failed).await;
    let host = run.host.unwrap();
    let expected = json!({
        "id": run.id, "externalId": job.id, "name": "Work", "trainState": "FAILED",
        "startTime": run.started_at, "endTime": run.finished_at, "manifestId": null,
        "failureJunction": "perform", "failureReason": "out of stock", "cancellationRequested": false,
        "hostName": host.name, "hostEnvironment": host.environment, "hostInstanceId": host.instance_id,
    });
    let selection = format!("execution(id: {}) {}", run.id, selection_of(&expected));
    assert_eq!(read(&api, &selection).await, expected);
    assert_eq!(read(&api, "execution(id: 9223372036854775807) { id }").await, Value::Null);
}

async fn an_execution_shows_what_it_saved(database: TestDatabase) {
    // Whichever test comes first installs it for all.
    drop(tracing_subscriber::registry().with(LogLayer::new()).try_init());
    let saving = builder(database.url())
        .effects(|effects| effects.save_parameters().store_logs(tracing::Level::INFO));
    let api = Api::start(saving).await;
    api.trax.run(Work::new("a")).await.unwrap();
    let page =
        read(&api, "executions { items { input output logs { level message fields } } }").await;
    let saved = &page["items"][0];
    let input: Value = serde_json::from_str(saved["input"].as_str().unwrap()).unwrap();
    assert_eq!((input, &saved["output"]), (json!(Work::new("a")), &json!("\"a\"")));
    let log = json!({ "level": "INFO", "message": "working", "fields": { "key": "a" } });
    assert_eq!(saved["logs"], json!([log]));
}

async fn executions_are_filtered(database: TestDatabase) {
    let declaring = builder(database.url())
        .scheduler(|manifests| manifests.schedule("a", Work::new("a"), Schedule::manual()));
    let api = Api::start(declaring).await;
    let job = api.trax.scheduler().trigger("a").await.unwrap();
    let first = until_state(&api.trax, job.id, TrainState::Completed).await;
    let job = api.trax.queue(Work::failing()).await.unwrap();
    let second = until_state(&api.trax, job.id, TrainState::Failed).await;
    let cases = [
        (r#"trainName: "Work""#.to_owned(), vec![second.id, first.id]),
        (r#"trainName: "Other""#.to_owned(), vec![]),
        ("trainState: FAILED".to_owned(), vec![second.id]),
        (format!("manifestId: {}", first.manifest_id.unwrap()), vec![first.id]),
        (format!(r#"externalId: "{}""#, first.job_id), vec![first.id]),
        (format!("since: {}", json!(second.created_at)), vec![second.id]),
        (format!("until: {}", json!(second.created_at)), vec![first.id]),
        (format!(r#"externalId: "{}", trainState: FAILED"#, first.job_id), vec![]),
    ];
    for (filter, ids) in cases {
        let page =
            read(&api, &format!("executions({filter}) {{ totalCount items {{ id }} }}")).await;
        assert_eq!(column(&page["items"], "id"), json!(ids), "{filter}");
        assert_eq!(page["totalCount"], ids.len(), "{filter}");
    }
}

async fn executions_are_paged_by_cursor_or_by_skipping(database: TestDatabase) {
    let api = Api::start(builder(database.url()).without_workers()).await;
    let jobs = api.trax.queue_many((0..30).map(Work::new)).await.unwrap();
    let ids: Vec<_> = jobs.iter().rev().map(|job| job.execution_id).collect();
    let page = async |arguments: &str| {
        let fields = "items { id } totalCount isEstimatedCount skip take nextCursor";
        let mut page = read(&api, &format!("executions{arguments} {{ {fields} }}")).await;
        page["items"] = column(&page["items"], "id");
        page
    };
    assert_eq!(
        page("").await,
        json!({ "items": ids[..25], "totalCount": 30, "isEstimatedCount": false, "skip": 0, "take": 25, "nextCursor": ids[24] })
    );
    let last = page(&format!("(afterId: {}, skip: 3)", ids[24])).await;
    assert_eq!((&last["items"], &last["nextCursor"]), (&json!(ids[25..]), &Value::Null));
    assert_eq!(last["totalCount"], 30);
    assert_eq!(page("(skip: 3, take: 2)").await["items"], json!(ids[3..5]));
    assert_eq!(page("(take: 0)").await["items"], json!([]));
}

async fn a_running_job_is_cancelled_once(database: TestDatabase) {
    let api = Api::start(builder(database.url())).await;
    let job = api.trax.queue(Work::held()).await.unwrap();
    until_state(&api.trax, job.id, TrainState::InProgress).await;
    let cancel = async |id: String| {
        let selection = format!(r#"cancelJob(externalId: "{id}") {{ success }}"#);
        api.field("mutation", "operations", &selection).await["success"].take()
    };
    assert_eq!(cancel(job.id.to_string()).await, true);
    until_state(&api.trax, job.id, TrainState::Cancelled).await;
    assert_eq!(cancel(job.id.to_string()).await, false);
    assert_eq!(cancel("no id".to_owned()).await, false);
}

async fn health_counts_what_needs_attention(database: TestDatabase) {
    let api = Api::start(builder(database.url()).workers(|workers| workers.worker_count(1))).await;
    assert_eq!(read(&api, "health { status }").await["status"], "Healthy");
    for (work, state) in
        [(Work::failing(), TrainState::Failed), (Work::held(), TrainState::InProgress)]
    {
        until_state(&api.trax, api.trax.queue(work).await.unwrap().id, state).await;
    }
    api.trax.queue_many((0..2).map(Work::new)).await.unwrap();
    let expected = json!({
        "status": "Degraded", "description": "Open dead letters: 1. Failures in the last hour: 1.",
        "queueDepth": 2, "inProgress": 1, "failedLastHour": 1, "deadLetters": 1,
    });
    assert_eq!(read(&api, &format!("health {}", selection_of(&expected))).await, expected);
    let reason = json!({ "kind": "dead_letters", "subject": "dead letters", "detail": "1 open", "advice": "Requeue or acknowledge them." });
    assert_eq!(
        read(&api, &format!("health {{ reasons {} }}", selection_of(&reason))).await["reasons"],
        json!([reason])
    );
    let probe = api.send("GET", "/trax/health", &[], b"").await;
    assert_eq!((probe.status, probe.json()), (200, json!({ "status": "Degraded" })));
}

#[tokio::test]
async fn a_large_postgres_table_is_counted_by_estimate() {
    use sqlx::Connection;

    let database = TestDatabase::postgres().await.unwrap();
    let api = Api::start(builder(database.url())).await;
    api.trax.run(Work::new("a")).await.unwrap();
    let mut connection = sqlx::PgConnection::connect(database.url()).await.unwrap();
    let mut copy = async |ids: &str| {
        let multiply = format!(
            "INSERT INTO trax.metadata OVERRIDING SYSTEM VALUE
            SELECT copy.* FROM trax.metadata one, generate_series({ids}) n,
                jsonb_populate_record(one, jsonb_build_object('id', n, 'external_id', gen_random_uuid())) copy
            WHERE one.id = 1;
            ANALYZE trax.metadata"
        );
        sqlx::raw_sql(sqlx::AssertSqlSafe(multiply)).execute(&mut connection).await.unwrap();
    };
    copy("2, 100000").await;
    let exact = read(&api, "executions { isEstimatedCount totalCount }").await;
    assert_eq!(exact, json!({ "isEstimatedCount": false, "totalCount": 100_000 }));

    copy("100001, 120000").await;
    let page =
        read(&api, "executions(afterId: 3) { isEstimatedCount totalCount items { id } }").await;
    assert_eq!(
        (&page["isEstimatedCount"], column(&page["items"], "id")),
        (&json!(true), json!([2, 1]))
    );
    assert!((100_001..140_000).contains(&page["totalCount"].as_i64().unwrap()), "{page}");
    let few = read(&api, "executions(trainState: FAILED) { isEstimatedCount totalCount }").await;
    assert_eq!(few, json!({ "isEstimatedCount": false, "totalCount": 0 }));
}

#[tokio::test]
async fn the_probe_fails_once_trax_has_stopped() {
    let api = Api::mount(in_memory(), |trax| graphql(trax, Access::Authenticated)).await;
    let probe = api.send("GET", "/trax/health", &[], b"").await;
    assert_eq!((probe.status, probe.json()), (200, json!({ "status": "Healthy" })));
    api.trax.shutdown().await.unwrap();
    let probe = api.send("GET", "/trax/health", &[], b"").await;
    assert_eq!((probe.status, probe.json()), (503, json!({ "status": "Unhealthy" })));
}

#[tokio::test]
async fn the_probe_gives_the_database_3_seconds() {
    use actix_web::test::{TestRequest, call_service, init_service};
    use sqlx::Connection;

    let database = TestDatabase::postgres().await.unwrap();
    let trax = builder(database.url()).service(Journal::default()).start().await.unwrap();
    let app = init_service(actix_web::App::new().service(health(&trax))).await;
    let mut rival = sqlx::PgConnection::connect(database.url()).await.unwrap();
    sqlx::raw_sql("BEGIN; LOCK TABLE trax.dead_letter").execute(&mut rival).await.unwrap();
    tokio::time::pause();
    let began = tokio::time::Instant::now();
    let probe = call_service(&app, TestRequest::with_uri("/trax/health").to_request()).await;
    assert_eq!((probe.status().as_u16(), began.elapsed().as_secs()), (503, 3));
}

#[tokio::test]
async fn health_gives_its_reasons_while_the_database_fails() {
    use sqlx::Connection;

    let database = TestDatabase::postgres().await.unwrap();
    let api = Api::start(builder(database.url())).await;
    let mut connection = sqlx::PgConnection::connect(database.url()).await.unwrap();
    sqlx::raw_sql("ALTER TABLE trax.dead_letter RENAME TO gone")
        .execute(&mut connection)
        .await
        .unwrap();
    let expected = json!({ "status": "Unhealthy", "reasons": [{ "kind": "database" }] });
    assert_eq!(read(&api, "health { status reasons { kind } }").await, expected);
}

#[tokio::test]
async fn trains_describe_themselves() {
    let api = Api::start(in_memory()).await;
    let expected = json!({
        "serviceTypeName": "Work", "implementationTypeName": std::any::type_name::<Work>(),
        "inputTypeName": "Work", "outputTypeName": "String", "lifetime": "Transient",
        "requiredPolicies": [], "requiredRoles": [],
        "isQuery": false, "isMutation": true, "isBroadcastEnabled": true,
    });
    assert_eq!(read(&api, &format!("trains {}", selection_of(&expected))).await, json!([expected]));
    let trains = read(
        &api,
        "trains { inputSchema { name jsonName typeName isNullable } inputJsonSchema maxAttempts }",
    )
    .await;
    let property = json!({ "name": "failTimes", "jsonName": "fail_times", "typeName": "Int", "isNullable": true });
    assert!(trains[0]["inputSchema"].as_array().unwrap().contains(&property), "{trains}");
    assert_contains(&trains[0]["inputJsonSchema"].to_string(), "fail_times");
    assert_eq!(trains[0]["maxAttempts"], 1);
}
