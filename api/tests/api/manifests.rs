//! Reading and steering manifests and their groups.

use crate::support::*;

on_every_store!(shared:
    manifests_are_listed_and_read,
    groups_are_listed,
    a_manifest_is_disabled_and_enabled,
    a_manifest_is_triggered_and_cancelled,
    a_group_is_triggered_and_cancelled,
    what_is_not_there_is_an_answer,
);

/// Jobs stay in the queue, since there are no workers.
async fn start(database: &TestDatabase) -> Api {
    let declare = |manifests: Manifests| {
        manifests
            .schedule("leap", Work::new("leap"), Cron::expression("0 0 29 2 *"))
            .options(|o| o.group("g").priority(4).max_attempts(5).timeout(Duration::from_secs(60)))
            .then_include("child", Work::new("child"))
            .options(|o| o.group("g"))
            .schedule("daily", Work::new("daily"), Every::days(1))
            .options(|o| o.enabled(false))
            .group("g", |group| group.max_active_jobs(2).priority(3))
    };
    Api::start(builder(database.url()).without_workers().scheduler(declare)).await
}

async fn read(api: &Api, selection: &str) -> Value {
    api.field("query", "operations", selection).await
}

/// Whether it succeeded, and its count.
async fn steer(api: &Api, call: &str) -> Value {
    let reply = api.field("mutation", "operations", &format!("{call} {{ success count }}")).await;
    json!([reply["success"], reply["count"]])
}

async fn leap(api: &Api) -> Manifest {
    api.trax.scheduler().manifest("leap").await.unwrap().unwrap()
}

async fn manifests_are_listed_and_read(database: TestDatabase) {
    let api = start(&database).await;
    let leap = leap(&api).await;
    let expected = json!({
        "id": leap.id, "externalId": "leap", "name": "Work", "isEnabled": true, "scheduleType": "CRON",
        "cronExpression": "0 0 29 2 *", "intervalSeconds": null, "maxRetries": 5, "timeoutSeconds": 60,
        "lastSuccessfulRun": null, "manifestGroupId": leap.group_id, "dependsOnManifestId": null, "priority": 4,
    });
    let selection = format!("manifest(id: {}) {}", leap.id, selection_of(&expected));
    assert_eq!(read(&api, &selection).await, expected);

    let fields = "items { scheduleType intervalSeconds dependsOnManifestId } totalCount nextCursor";
    let first = read(&api, &format!("manifests(take: 2) {{ {fields} }}")).await;
    let rest =
        read(&api, &format!("manifests(afterId: {}) {{ {fields} }}", first["nextCursor"])).await;
    let items = [&first, &rest].map(|page| page["items"].as_array().unwrap().clone()).concat();
    assert_eq!((items.len(), &first["totalCount"]), (3, &json!(3)));
    for item in [
        json!({ "scheduleType": "INTERVAL", "intervalSeconds": 86_400, "dependsOnManifestId": null }),
        json!({ "scheduleType": "DEPENDENT", "intervalSeconds": null, "dependsOnManifestId": leap.id }),
    ] {
        assert!(items.contains(&item), "{items:?}");
    }
}

async fn groups_are_listed(database: TestDatabase) {
    let api = start(&database).await;
    let groups = api.trax.scheduler().groups(GroupFilter::new()).await.unwrap();
    let place = groups.iter().position(|group| group.name == "g").unwrap();
    let expected = json!({
        "id": groups[place].id, "name": "g", "maxActiveJobs": 2, "priority": 3, "isEnabled": true,
        "createdAt": groups[place].created_at, "updatedAt": groups[place].updated_at,
    });
    let fields = format!("totalCount items {}", selection_of(&expected));
    let page = read(&api, &format!("manifestGroups(skip: {place}, take: 1) {{ {fields} }}")).await;
    assert_eq!(page, json!({ "totalCount": groups.len(), "items": [expected] }));
}

async fn a_manifest_is_disabled_and_enabled(database: TestDatabase) {
    let api = start(&database).await;
    assert_eq!(steer(&api, r#"disableManifest(externalId: "leap")"#).await, json!([true, null]));
    assert!(!leap(&api).await.is_enabled);
    assert_eq!(steer(&api, r#"enableManifest(externalId: "leap")"#).await, json!([true, null]));
    assert!(leap(&api).await.is_enabled);
}

async fn a_manifest_is_triggered_and_cancelled(database: TestDatabase) {
    let api = start(&database).await;
    for call in [
        r#"triggerManifest(externalId: "leap")"#,
        r#"triggerManifestDelayed(externalId: "leap", delay: "PT2H")"#,
        r#"triggerManifestDelayed(externalId: "leap", delay: "05:00:00")"#,
    ] {
        assert_eq!(steer(&api, call).await, json!([true, 1]));
    }
    let runs = api.trax.executions(ExecutionFilter::new()).await.unwrap();
    let hours = |run: &Execution| ((run.run_at - run.created_at).num_minutes() + 30) / 60;
    assert_eq!(runs.iter().map(hours).collect::<Vec<_>>(), [5, 2, 0]);
    assert_eq!(steer(&api, r#"cancelManifest(externalId: "leap")"#).await, json!([true, 3]));
    assert_eq!(
        read(&api, "executions(trainState: CANCELLED) { totalCount }").await["totalCount"],
        3
    );
}

async fn a_group_is_triggered_and_cancelled(database: TestDatabase) {
    let api = start(&database).await;
    let leap = leap(&api).await;
    for verb in ["trigger", "cancel"] {
        let call = format!("{verb}Group(groupId: {})", leap.group_id);
        assert_eq!(steer(&api, &call).await, json!([true, 1]));
    }
    let page = read(&api, "executions { items { manifestId trainState } }").await;
    assert_eq!(page["items"], json!([{ "manifestId": leap.id, "trainState": "CANCELLED" }]));
}

async fn what_is_not_there_is_an_answer(database: TestDatabase) {
    let api = start(&database).await;
    for verb in ["trigger", "disable", "enable", "cancel"] {
        for id in ["nobody", "", r"a\u0000b"] {
            let call = format!(r#"{verb}Manifest(externalId: "{id}")"#);
            assert_eq!(steer(&api, &call).await, json!([false, null]), "{call}");
        }
    }
    for id in [-1, 999, i64::MAX] {
        assert_eq!(
            steer(&api, &format!("triggerGroup(groupId: {id})")).await,
            json!([false, null])
        );
        assert_eq!(steer(&api, &format!("cancelGroup(groupId: {id})")).await, json!([false, null]));
        assert_eq!(read(&api, &format!("manifest(id: {id}) {{ id }}")).await, Value::Null);
    }
    let page = read(&api, r#"executions(trainName: "a\u0000b") { totalCount }"#).await;
    assert_eq!(page["totalCount"], 0);
}
