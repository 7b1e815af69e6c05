use crate::support::*;

on_every_store!(
    declaring_again_updates_the_manifest,
    a_set_is_stored_whole_with_each_items_options,
    a_named_set_prunes_only_its_own_members,
    a_prune_prefix_is_literal,
    a_mistake_is_named_and_stores_nothing,
);
on_every_store!(shared:
    a_schedule_retires_once_no_live_scheduler_declares_it,
    operators_changes_survive_a_restart_until_the_code_changes,
    a_refused_declaration_stops_the_start_and_retires_nothing,
    a_declaration_stands_when_its_pruning_fails,
);

async fn ids(trax: &Trax) -> Vec<String> {
    let all = trax.scheduler().manifests(ManifestFilter::new()).await.unwrap();
    all.into_iter().rev().map(|manifest| manifest.external_id).collect()
}

fn items(ids: &[&str]) -> Vec<(String, Task)> {
    ids.iter().map(|id| (id.to_string(), Task::new(id))).collect()
}

fn manual(manifests: Manifests, id: &str) -> Manifests {
    manifests.schedule(id, Task::new(id), Schedule::manual())
}

async fn declaring_again_updates_the_manifest(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    let scheduler = trax.scheduler();
    scheduler.schedule("a", Task::new("old"), Every::days(1)).await.unwrap();
    let first = until_runs(&trax, "a", 1).await.remove(0);

    // A new interval keeps the old grid, and does not fire at once.
    scheduler.schedule("a", Task::new("new"), Every::days(2)).await.unwrap();
    let updated = scheduler.manifest("a").await.unwrap().unwrap();
    assert_eq!(
        (Some(updated.id), updated.next_run_at),
        (first.manifest_id, Some(first.run_at + chrono::Days::new(2)))
    );
    scheduler.schedule("a", Task::new("new"), Cron::expression("* * * * * *")).await.unwrap();
    stage.started("new").await;
    assert_eq!(
        scheduler.manifest("a").await.unwrap().unwrap().schedule.cron_expression(),
        Some("* * * * * *")
    );
}

async fn a_set_is_stored_whole_with_each_items_options(database: TestDatabase) {
    let item = |n: i32| {
        ManifestItem::new(n.to_string(), Task::new(n))
            .options(|o| if n == 1 { o.priority(25) } else { o })
    };
    let declare = |m: Manifests| {
        m.schedule_many("sync", (0..5001).map(item), Schedule::manual())
            .options(|o| o.priority(10))
            .schedule_many(ManifestSet::unnamed(), items(&["alone"]), Schedule::manual())
    };
    let (trax, _) = start_declaring(&database, declare).await;
    let summary = async |id| {
        trax.scheduler()
            .manifest(id)
            .await
            .unwrap()
            .map(|manifest| (manifest.group, manifest.priority))
            .unwrap()
    };
    assert_eq!(summary("sync-5000").await, ("sync".into(), 10));
    assert_eq!(summary("sync-1").await, ("sync".into(), 25));
    assert_eq!(summary("alone").await, ("alone".into(), 0));
    assert_eq!(
        trax.scheduler()
            .count_manifests(ManifestFilter::new().group("sync").train("task"))
            .await
            .unwrap(),
        5001
    );
}

async fn a_named_set_prunes_only_its_own_members(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let set = async |name: &str, members| {
        trax.scheduler().schedule_many(name, items(members), Schedule::manual()).await.unwrap()
    };
    for name in ["a_b", "aXb", "A_B", "a_b-eu", "a%"] {
        set(name, &["1", "2"]).await;
    }
    trax.scheduler().declare(|m| manual(m, "a_b-3")).await.unwrap();
    set("a_b", &[]).await;
    set("a%", &["2"]).await;
    assert_eq!(
        ids(&trax).await,
        ["aXb-1", "aXb-2", "A_B-1", "A_B-2", "a_b-eu-1", "a_b-eu-2", "a%-2", "a_b-3"]
    );
    assert_eq!(trax.scheduler().group("a_b").await.unwrap(), None);
}

async fn a_declaration_stands_when_its_pruning_fails(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let set = |members| trax.scheduler().schedule_many("s", items(members), Schedule::manual());
    set(&["old"]).await.unwrap();
    let refuse_deletes = if database.is_postgres() {
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
        CREATE TRIGGER refuse BEFORE DELETE ON trax.manifest FOR EACH ROW EXECUTE FUNCTION refuse()"
    } else {
        "CREATE TRIGGER refuse BEFORE DELETE ON trax.manifest BEGIN SELECT RAISE(ABORT, 'no'); END"
    };
    query(&database, refuse_deletes).await;
    set(&["new"]).await.unwrap();
    assert_eq!(ids(&trax).await, ["s-old", "s-new"]);
}

async fn a_prune_prefix_is_literal(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let all = items(&["é_%-1", "é_%-2", "éx%-1", "É_%-1", "é_x-1"]);
    trax.scheduler().schedule_many(ManifestSet::unnamed(), all, Schedule::manual()).await.unwrap();
    let set = ManifestSet::unnamed().prune_prefix("é_%-");
    trax.scheduler().schedule_many(set, items(&["é_%-2"]), Schedule::manual()).await.unwrap();
    assert_eq!(ids(&trax).await, ["é_%-2", "éx%-1", "É_%-1", "é_x-1"]);
}

async fn a_mistake_is_named_and_stores_nothing(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let refusal = async |declare: fn(Manifests) -> Manifests| {
        trax.scheduler().declare(|m| declare(manual(m, "innocent"))).await.unwrap_err().to_string()
    };
    let duplicate =
        refusal(|m| m.schedule_many("s", items(&["1", "2", "1"]), Schedule::manual())).await;
    assert_eq!(duplicate, "manifest \"s-1\" is declared twice");
    let never = refusal(|m| m.schedule("feb", Task::new(""), Cron::expression("0 0 31 2 *"))).await;
    assert_eq!(
        never,
        "invalid schedule (At 00:00, on day 31, in February (UTC)) of manifest \"feb\": it can never fire"
    );
    let unknown = refusal(|m| m.include_after(["ghost"], "child", Task::new(""))).await;
    assert_eq!(unknown, "manifest \"child\" depends on \"ghost\", which does not exist");
    let cycle = refusal(|m| {
        m.include_after(["c"], "a", Marker).then_include("b", Marker).then_include("c", Marker)
    })
    .await;
    assert_eq!(cycle, "manifests depend on each other in a cycle: a → b → c → a");
    let priority = refusal(|m| m.options(|o| o.priority(32))).await;
    assert_eq!(priority, "invalid priority of manifest \"innocent\": it must be from 0 to 31");
    assert!(
        refusal(|m| m.options(ManifestOptions::dormant))
            .await
            .contains("only a dependent can be dormant")
    );
    assert!(refusal(|m| manual(m, "a\0b")).await.starts_with("invalid id"));
    assert!(
        refusal(|m| m.group("g", |g| g.max_active_jobs(0)))
            .await
            .starts_with("invalid max_active_jobs of group \"g\"")
    );
    let orphan = trax.scheduler().declare(|m| m.then_include("first", Marker)).await.unwrap_err();
    assert_eq!(
        orphan.to_string(),
        "invalid parent of manifest \"first\": no manifest comes before it"
    );
    assert!(
        ids(&trax).await.is_empty()
            && trax.scheduler().groups(GroupFilter::new()).await.unwrap().is_empty()
    );
}

async fn a_schedule_retires_once_no_live_scheduler_declares_it(database: TestDatabase) {
    let version = |members: &'static [&'static str]| {
        start_declaring(&database, |m| {
            m.schedule_many("s", items(members), Every::interval(Duration::from_millis(20)))
        })
    };
    let (new, _) = version(&["old", "new"]).await;
    new.scheduler().declare(|m| manual(m, "at run time")).await.unwrap();
    let first = until_runs(&new, "s-new", 1).await[0].id;
    let (old, _) = version(&["old"]).await;
    let before = runs_of(&old, "s-new").await.len();
    until_runs(&old, "s-new", before + 2).await;

    new.shutdown().await.unwrap();
    eventually("retirement", async || {
        old.scheduler().manifest("s-new").await.unwrap().unwrap().is_retired.then_some(())
    })
    .await;
    assert_eq!(ids(&old).await, ["s-old", "at run time"]);
    let history = runs_of(&old, "s-new").await.len();
    until_runs(&old, "s-old", runs_of(&old, "s-old").await.len() + 3).await;
    assert_eq!(runs_of(&old, "s-new").await.len(), history);
    assert_eq!(runs_of(&old, "s-new").await[0].id, first);

    let _back = version(&["old", "new"]).await;
    until_runs(&old, "s-new", history + 1).await;
}

async fn operators_changes_survive_a_restart_until_the_code_changes(database: TestDatabase) {
    let restart = async |limit: Option<u32>| {
        let (trax, _) = start_with(&database, |builder| {
            let builder = builder
                .scheduler(|m| manual(m, "a").group("a", |g| g.max_active_jobs(limit).priority(1)));
            limit.into_iter().fold(builder, TraxBuilder::max_active_jobs)
        })
        .await;
        trax
    };
    let state = async |trax: Trax| {
        let scheduler = trax.scheduler();
        let (group, settings) =
            (scheduler.group("a").await.unwrap().unwrap(), scheduler.settings().await.unwrap());
        let enabled = scheduler.manifest("a").await.unwrap().unwrap().is_enabled;
        trax.shutdown().await.unwrap();
        (
            enabled,
            group.max_active_jobs,
            group.priority,
            settings.max_active_jobs,
            settings.is_paused,
        )
    };
    let trax = restart(Some(5)).await;
    trax.scheduler().disable("a").await.unwrap();
    trax.scheduler().edit_group("a", |g| g.max_active_jobs(2).priority(9)).await.unwrap();
    trax.scheduler()
        .update_settings(|s| (s.max_active_jobs, s.is_paused) = (Some(3), true))
        .await
        .unwrap();
    trax.shutdown().await.unwrap();

    assert_eq!(state(restart(Some(5)).await).await, (false, Some(2), 9, Some(3), true));
    assert_eq!(state(restart(Some(6)).await).await, (false, Some(6), 9, Some(6), true));
    assert_eq!(state(restart(None).await).await, (false, None, 9, None, true));
}

async fn a_refused_declaration_stops_the_start_and_retires_nothing(database: TestDatabase) {
    start_declaring(&database, |m| manual(m, "parent").then_include("child", Marker))
        .await
        .0
        .shutdown()
        .await
        .unwrap();
    let without_parent = builder(database.url(), &Arc::default())
        .scheduler(|m| m.include_after(["parent"], "child", Marker));
    assert!(matches!(without_parent.start().await, Err(Error::UnknownParent { .. })));

    let (api, _) = start_with(&database, |builder| {
        builder.without_scheduler().scheduler(|m| manual(m, "ignored"))
    })
    .await;
    assert_eq!(
        (ids(&api).await, api.nodes().await.unwrap().len()),
        (vec!["parent".into(), "child".into()], 1)
    );
}
