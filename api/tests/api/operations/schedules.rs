use chrono::Weekday;

use super::*;

on_every_store!(shared:
    a_manifest_is_found_and_told_in_full,
    an_edit_stands_until_the_manifest_is_declared_differently,
    an_edit_that_cannot_work_changes_nothing,
    groups_are_found_summed_drawn_and_edited,
);

fn declare(manifests: Manifests) -> Manifests {
    let time = |text: &str| text.parse().unwrap();
    let schedule = Cron::expression("0 0 1 1 *")
        .misfire(Misfire::Skip)
        .exclude(Exclusion::weekdays([Weekday::Sun]))
        .exclude(Exclusion::date("2090-01-01".parse().unwrap()))
        .exclude(Exclusion::daily_window(time("02:00"), time("04:00")));
    manifests
        .schedule("load", Work::failing(), schedule)
        .options(|o| o.group("imports").max_attempts(1))
        .then_include("report", Work::new("report"))
        .options(|o| o.group("reports"))
        .schedule("spare", Work::new("spare"), Schedule::manual())
        .options(|o| o.enabled(false))
}

async fn start(database: &TestDatabase) -> Api {
    Api::start(builder(database.url()).scheduler(declare)).await
}

async fn manifest(api: &Api, name: &str) -> Manifest {
    api.trax.scheduler().manifest(name).await.unwrap().unwrap()
}

async fn update(api: &Api, name: &str, input: &str) -> Value {
    change(
        api,
        &format!("updateManifest(id: {}, input: {{ {input} }})", manifest(api, name).await.id),
    )
    .await
}

async fn a_manifest_is_found_and_told_in_full(database: TestDatabase) {
    let api = start(&database).await;
    let load = manifest(&api, "load").await;
    for (filter, expected) in [
        ("isEnabled: false".to_owned(), json!(["spare"])),
        ("scheduleType: DEPENDENT, nameContains: \"OR\"".to_owned(), json!(["report"])),
        ("nameContains: \"_\"".to_owned(), json!([])),
        (format!("manifestGroupId: {}", load.group_id), json!(["load"])),
        ("manifestGroupId: -1".to_owned(), json!([])),
    ] {
        let page = read(&api, &format!("manifests({filter}) {{ items {{ externalId }} }}")).await;
        assert_eq!(column(&page["items"], "externalId"), expected, "{filter}");
    }
    let upcoming = api.trax.scheduler().next_fire_times("load", 5).await.unwrap();
    let expected = json!({ "manifestGroupName": "imports", "misfirePolicy": "DO_NOTHING", "nextRuns": upcoming, "scheduleText": load.schedule.to_string() });
    let detail = format!("manifestDetail(id: {})", load.id);
    assert_reads(&api, &detail, expected).await;
    assert_contains(
        read(&api, &format!("{detail} {{ properties }}")).await["properties"].as_str().unwrap(),
        "failing",
    );

    let exclusions = read(
        &api,
        &format!(
            "manifestExclusions(manifestId: {}) {{ type daysOfWeek dates startTime }}",
            load.id
        ),
    )
    .await;
    assert_eq!(column(&exclusions, "type"), json!(["DAYS_OF_WEEK", "DATES", "TIME_WINDOW"]));
    assert_eq!(
        json!([exclusions[0]["daysOfWeek"], exclusions[1]["dates"], exclusions[2]["startTime"]]),
        json!([["SUNDAY"], ["2090-01-01"], "02:00:00"])
    );
}

async fn an_edit_stands_until_the_manifest_is_declared_differently(database: TestDatabase) {
    let api = start(&database).await;
    let all = "isEnabled: true, maxRetries: 9, priority: 3, timeoutSeconds: 40, scheduleType: INTERVAL, intervalSeconds: 86400";
    assert_eq!(update(&api, "spare", all).await["success"], true);
    eventually("its first slot", async || (api.journal.keys() == ["spare"]).then_some(())).await;
    let run = api.trax.executions(ExecutionFilter::new()).await.unwrap().remove(0);
    assert_eq!(run.priority, 3);

    // A form sends every field back.
    let edited = manifest(&api, "spare").await;
    update(&api, "spare", &format!("{all}, clearTimeout: true")).await;
    let scheduler = api.trax.scheduler();
    scheduler.declare(declare).await.unwrap();
    let kept = manifest(&api, "spare").await;
    assert_eq!((kept.max_attempts, kept.timeout, kept.next_run_at), (9, None, edited.next_run_at));
    assert_eq!(edited.timeout, Some(Duration::from_secs(40)));

    update(&api, "load", r#"cronExpression: "0 5 2 1 *""#).await;
    let load = manifest(&api, "load").await;
    assert_eq!(load.next_run_at.unwrap().format("%m-%d %H").to_string(), "01-02 05");
    assert_contains(&load.schedule.to_string(), "except on Sun");

    scheduler.schedule("spare", Work::new("other"), Schedule::manual()).await.unwrap();
    assert_eq!(manifest(&api, "spare").await.kind, ScheduleKind::Manual);
}

async fn an_edit_that_cannot_work_changes_nothing(database: TestDatabase) {
    let api = start(&database).await;
    for (name, input, words) in [
        ("load", "maxRetries: -1", "max_attempts"),
        ("load", "timeoutSeconds: 0", "timeout"),
        ("load", r#"cronExpression: "0 0 31 2 *""#, "never fire"),
        ("load", r#"cronExpression: "often""#, "often"),
        ("load", "scheduleType: INTERVAL", "intervalSeconds"),
        ("load", "intervalSeconds: 5", "scheduleType"),
        ("load", "scheduleType: ONCE", "NONE, CRON or INTERVAL"),
        ("report", "scheduleType: NONE", "dependent"),
    ] {
        let before = manifest(&api, name).await;
        assert_refused(&update(&api, name, &format!("priority: 9, {input}")).await, words);
        let after = manifest(&api, name).await;
        assert_eq!((after.priority, after.schedule), (before.priority, before.schedule));
    }
    assert_refused(&change(&api, "updateManifest(id: -1, input: {})").await, "no such manifest");
}

async fn groups_are_found_summed_drawn_and_edited(database: TestDatabase) {
    let api = start(&database).await;
    let load = manifest(&api, "load").await;
    let (imports, reports) = (load.group_id, manifest(&api, "report").await.group_id);
    until_state(
        &api.trax,
        api.trax.scheduler().trigger("load").await.unwrap().id,
        TrainState::Failed,
    )
    .await;
    assert_reads(
        &api,
        &format!("manifestStats(manifestId: {})", load.id),
        json!({ "total": 1, "failed": 1, "lastSuccessfulRun": null }),
    )
    .await;
    assert_reads(
        &api,
        &format!("executions(manifestGroupId: {imports})"),
        json!({ "totalCount": 1 }),
    )
    .await;

    let update = |input| {
        format!("manifestGroups {{ updateManifestGroup(id: {imports}, input: {{ {input} }})")
    };
    change(&api, &update("maxActiveJobs: 2, priority: 4, isEnabled: false")).await;
    assert_refused(
        &change(&api, &update("maxActiveJobs: -1, priority: 9")).await,
        "max_active_jobs",
    );
    let selection = format!(
        r#"manifestGroups {{
            groups(nameContains: "IMP") {{ items {{ name }} totalCount }}
            group(id: {imports}) {{ maxActiveJobs priority isEnabled }}
            stats(groupIds: [{imports}, -1, {imports}]) {{ manifestCount failed lastEndedRunFailed }}
            graph(groupId: {reports}) {{ nodes {{ name isHighlighted }} edges {{ fromId toId }} }}
            nothing: graph(groupId: -1) {{ isTruncated }}
            dependencyGraph {{ nodes {{ id }} edges {{ toId }} }}
        }}"#
    );
    let all = read(&api, &selection).await;
    assert_eq!(all["groups"], json!({ "items": [{ "name": "imports" }], "totalCount": 1 }));
    assert_eq!(all["group"], json!({ "maxActiveJobs": 2, "priority": 4, "isEnabled": false }));
    let stats = |count, failed| json!({ "manifestCount": count, "failed": count, "lastEndedRunFailed": failed });
    assert_eq!(all["stats"], json!([stats(1, true), stats(0, false)]));
    assert_eq!(
        (&all["graph"]["edges"], &all["nothing"]),
        (&json!([{ "fromId": imports, "toId": reports }]), &Value::Null)
    );
    assert!(
        all["graph"]["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .all(|node| node["isHighlighted"] == (node["name"] == "reports"))
    );
    assert_eq!(
        ["nodes", "edges"].map(|list| all["dependencyGraph"][list].as_array().unwrap().len()),
        [3, 1]
    );
    change(&api, &update("clearMaxActiveJobs: true")).await;
    assert_eq!(api.trax.scheduler().group("imports").await.unwrap().unwrap().max_active_jobs, None);
}
