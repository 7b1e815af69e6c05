use crate::support::*;

on_every_store!(
    dependents_follow_and_branch_with_raised_priority,
    items_may_name_their_parent_and_a_set_can_be_awaited,
    a_fan_in_waits_for_a_new_success_of_every_parent,
    a_child_runs_once_after_its_parent_is_requeued_from_the_dead_letters,
    a_child_attached_as_its_parent_commits_runs_once,
    a_cycle_through_stored_manifests_is_refused,
    a_dormant_child_runs_only_when_its_parent_activates_it,
);

fn root(manifests: Manifests, id: &str) -> Manifests {
    manifests.schedule(id, Task::new(id), Schedule::manual())
}

async fn run(trax: &Fixture, id: &str) {
    trax.run_manifest(id).await.unwrap();
    trax.drain().await.unwrap();
}

async fn run_counts<const N: usize>(trax: &Trax, ids: [&str; N]) -> [usize; N] {
    let mut counts = [0; N];
    for (count, id) in counts.iter_mut().zip(ids) {
        *count = runs_of(trax, id).await.len();
    }
    counts
}

async fn dependents_follow_and_branch_with_raised_priority(database: TestDatabase) {
    let declare = |m| {
        root(m, "extract")
            .then_include("transform", Task::held("transform", Hold::Politely))
            .then_include("load", Task::new("load"))
            .options(|o| o.priority(20))
            .include("audit", Task::new("audit"))
    };
    let (trax, stage) = start_declaring(&database, declare).await;
    settle(&trax).await;
    assert!(stage.starts().is_empty());
    finished(&trax, trax.scheduler().trigger("extract").await.unwrap().id).await;
    settle(&trax).await;
    assert_eq!(run_counts(&trax, ["transform", "audit", "load"]).await, [1, 1, 0]);
    stage.release();
    assert_eq!(
        (until_runs(&trax, "load", 1).await[0].priority, runs_of(&trax, "audit").await[0].priority),
        (31, 16)
    );

    trax.scheduler().trigger("extract").await.unwrap();
    until_runs(&trax, "load", 2).await;
    settle(&trax).await;
    assert_eq!(run_counts(&trax, ["transform", "audit", "load"]).await, [2, 2, 2]);
}

async fn items_may_name_their_parent_and_a_set_can_be_awaited(database: TestDatabase) {
    let declare = |m: Manifests| {
        let own_parent =
            |id: &str| ManifestItem::new(id, Task::new(id)).depends_on(format!("extract-{id}"));
        m.schedule_many("extract", ["a", "b"].map(|id| (id, Task::new(id))), Schedule::manual())
            .then_include_many("load", ["a", "b"].map(own_parent))
            .then_include("report", Task::new("report"))
            .include_many("notify", [("ops", Task::new("ops"))])
    };
    let (trax, _) =
        fixture(database, |builder| builder.scheduler(declare).dependent_priority_boost(3)).await;
    run(&trax, "extract-a").await;
    assert_eq!(run_counts(&trax, ["load-a", "load-b", "report", "notify-ops"]).await, [1, 0, 0, 0]);
    run(&trax, "extract-b").await;
    assert_eq!(runs_of(&trax, "report").await[0].priority, 3);
    assert_eq!(run_counts(&trax, ["load-a", "load-b", "report", "notify-ops"]).await, [1, 1, 1, 1]);
}

async fn a_fan_in_waits_for_a_new_success_of_every_parent(database: TestDatabase) {
    let declare =
        |m| root(root(m, "a"), "b").include_after(["a", "b"], "merge", Task::new("merge"));
    let (trax, _) = fixture(database, |builder| builder.scheduler(declare)).await;
    for (parent, merges) in [("a", 0), ("a", 0), ("b", 1), ("b", 1), ("a", 2), ("b", 2)] {
        run(&trax, parent).await;
        assert_eq!(runs_of(&trax, "merge").await.len(), merges);
    }
    assert_eq!(trax.scheduler().manifest("merge").await.unwrap().unwrap().depends_on.len(), 2);
    trax.scheduler().delete("a").await.unwrap();
    until_runs(&trax, "merge", 3).await;
}

async fn a_child_runs_once_after_its_parent_is_requeued_from_the_dead_letters(
    database: TestDatabase,
) {
    let declare = |m: Manifests| {
        m.schedule("parent", Task::failing("p", 4), Schedule::manual())
            .then_include("child", Marker)
    };
    let (trax, _) = fixture(database, |builder| builder.scheduler(declare)).await;
    run(&trax, "parent").await;
    assert_eq!(run_counts(&trax, ["parent", "child"]).await, [3, 0]);
    trax.dead_letters().requeue_all().await.unwrap();
    trax.drain().await.unwrap();
    assert_eq!(run_counts(&trax, ["parent", "child"]).await, [5, 1]);
}

async fn a_child_attached_as_its_parent_commits_runs_once(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    for n in 0..15 {
        let (parent, child) = (format!("parent {n}"), format!("child {n}"));
        trax.scheduler().schedule(&parent, Task::new(&parent), Every::days(1)).await.unwrap();
        // Before its parent runs, while it commits, and well after.
        match n % 3 {
            0 => {}
            1 => drop(stage.started(&parent).await),
            _ => settle(&trax).await,
        }
        trax.scheduler()
            .declare(|m| m.include_after([&parent], &child, Task::new(&child)))
            .await
            .unwrap();
        until_runs(&trax, &child, 1).await;
    }
    settle(&trax).await;
    assert_eq!(stage.starts().len(), 30);
}

async fn a_cycle_through_stored_manifests_is_refused(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let scheduler = trax.scheduler();
    scheduler
        .declare(|m| root(m, "a").then_include("b", Marker).then_include("c", Marker))
        .await
        .unwrap();
    let refused = scheduler.declare(|m| m.include_after(["c"], "a", Marker)).await;
    assert!(
        matches!(refused, Err(Error::DependencyCycle { path, .. }) if path == ["a", "b", "c", "a"])
    );
    assert_eq!(scheduler.manifest("a").await.unwrap().unwrap().kind, ScheduleKind::Manual);
    // The same edge is fine where the declaration also breaks the cycle.
    scheduler.declare(|m| root(m, "b").include_after(["c"], "a", Marker)).await.unwrap();
}

/// Activates these manifests, and returns which were queued.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Activate(Vec<String>);

async fn activate(input: Activate, context: Context) -> Result<Vec<bool>, Error> {
    let children =
        input.0.iter().map(|id| (id, Task::held(format!("chosen for {id}"), Hold::Politely)));
    Ok(context.activate_many(children).await?.iter().map(Option::is_some).collect())
}

train!(Activate -> Vec<bool> = [activate], TrainOptions::new().retries(|retries| retries.max_attempts(1)));

async fn a_dormant_child_runs_only_when_its_parent_activates_it(database: TestDatabase) {
    let log = LogCapture::start();
    let declare = |m: Manifests| {
        let family = root(m, "stranger")
            .then_include("theirs", Task::new(""))
            .options(ManifestOptions::dormant);
        let family = family
            .schedule("parent", Activate(vec![]), Schedule::manual())
            .include("eager", Marker);
        let family = family.include("other train", Marker).options(ManifestOptions::dormant);
        family
            .include_many(ManifestSet::unnamed(), [("x", Task::new("")), ("y", Task::new(""))])
            .options(ManifestOptions::dormant)
    };
    let (trax, stage) =
        fixture(database, |builder| builder.train::<Activate>().scheduler(declare)).await;
    let outcome = async |ids: &[&str]| {
        let input = Activate(ids.iter().map(|id| id.to_string()).collect());
        trax.scheduler().schedule("parent", input, Schedule::manual()).await.unwrap();
        let trax_testing::Outcome { failure, output, .. } =
            trax.run_manifest("parent").await.unwrap();
        failure.map(|failure| failure.message).or(output.map(|json| json.to_string())).unwrap()
    };
    assert_eq!(outcome(&[]).await, "[]");
    assert_eq!(
        outcome(&["x", "theirs"]).await,
        "cannot activate manifest \"theirs\": it is a child of another manifest"
    );
    assert_eq!(
        outcome(&["eager"]).await,
        "cannot activate manifest \"eager\": it is not a dormant dependent"
    );
    assert_eq!(
        outcome(&["other train"]).await,
        "cannot activate manifest \"other train\": the input is for another train"
    );
    assert_eq!(outcome(&["ghost"]).await, "unknown manifest \"ghost\"");
    assert!(
        trax.run(Activate(vec!["x".into()]))
            .await
            .unwrap_err()
            .to_string()
            .ends_with("this run belongs to no manifest")
    );
    trax.expect_none(ExecutionFilter::new().train("task")).await.unwrap();

    assert_eq!(outcome(&["x"]).await, "[true]");
    assert_eq!(outcome(&["x", "y", "y"]).await, "[false,true,false]");
    assert_eq!(log.lines_with("not activated").len(), 2);
    let child = stage.started("chosen for y").await;
    assert_eq!(child.parent_id(), runs_of(&trax, "parent").await.last().map(|run| run.id));
    assert_eq!(runs_of(&trax, "x").await[0].priority, 16);
}
