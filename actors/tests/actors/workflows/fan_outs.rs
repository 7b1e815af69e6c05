use super::script::*;

on_every_store!(
    outputs_come_in_order_with_one_worker_a_limit_of_one_and_three_levels,
    only_so_many_children_are_queued_at_a_time,
    a_failed_child_cancels_the_rest_and_undoing_comes_back_up,
    a_requeued_parent_runs_only_the_children_that_did_not_complete,
    a_cancelled_root_ends_after_every_descendant,
    a_child_that_cannot_be_undone_keeps_its_parent_waiting,
    children_that_could_never_run_fail_their_parent_clearly,
);
on_every_store!(shared: a_parent_wakes_once_however_its_children_end, the_patrol_makes_up_for_a_child_that_vanished);

/// Fans out to `width` trees that are one less deep, and gives the paths of its leaves.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Tree {
    path: String,
    depth: u32,
    width: u32,
    /// Whether its leaves wait for a signal.
    waits: bool,
}

impl Tree {
    fn new(depth: u32, width: u32, waits: bool) -> Self {
        Self { path: String::new(), depth, width, waits }
    }
}

async fn branches(tree: Tree) -> Vec<Tree> {
    let branch = |number| Tree {
        path: format!("{}{number}", tree.path),
        depth: tree.depth - 1,
        ..tree.clone()
    };
    (0..if tree.depth == 0 { 0 } else { tree.width }).map(branch).collect()
}

async fn leaves(tree: Tree, below: Vec<String>) -> String {
    if below.is_empty() { tree.path } else { below.join(" ") }
}

impl Train for Tree {
    const NAME: &str = "tree";
    type Output = String;

    fn route() -> Route<Self> {
        chain![
            checkpoint(reserve).undo(release),
            when(async |tree: Tree| tree.waits && tree.depth == 0).named("waits") => [signal::<Ping>()],
            for_each(branches),
            leaves,
        ]
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Parcel(u32);

impl Train for Parcel {
    const NAME: &str = "parcel";
    type Output = u32;

    fn route() -> Route<Self> {
        chain![checkpoint(reserve).undo(release), ship, async |Parcel(number): Parcel| number]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().sensitive().retries(|retries| retries.max_attempts(1))
    }

    fn unique_key(&self) -> Option<String> {
        Some("they all have this".into())
    }
}

async fn parcels() -> Vec<Parcel> {
    (0..5).map(Parcel).collect()
}

async fn recall_shipped(
    shipped: Vec<Option<u32>>,
    script: Service<Script>,
    context: Context,
) -> Result<(), BoxError> {
    assert_eq!(shipped.into_iter().flatten().count(), 1);
    script.perform("recall", &context).await
}

async fn summarize(results: Vec<Result<u32, ChildFailure>>) -> Vec<String> {
    let kind = |result| match result {
        Ok(_) => "Ok".to_owned(),
        Err(ChildFailure::Failed(failure)) => format!("{:?}", failure.kind),
        Err(other) => other.to_string(),
    };
    results.into_iter().map(kind).collect()
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Ledger(u32);

impl Train for Ledger {
    const NAME: &str = "ledger";
    type Output = ();

    fn route() -> Route<Self> {
        chain![for_each(async || Clerk).named("clerk")]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().ordered_per_key()
    }
}

flows! {
    InTurn -> Vec<u32> = [first, for_each(parcels).max_concurrent(1)];
    InPairs -> Vec<u32> = [for_each(parcels).max_concurrent(2)];
    Order -> Vec<u32> = [checkpoint(charge).undo(refund), for_each(parcels).max_concurrent(2).undo(recall_shipped)];
    Lenient -> Vec<String> = [for_each(parcels).max_concurrent(1).results(), last, summarize];
    Clerk -> () = [for_each(async || Ledger(1)).named("ledger")];
    Horde -> () = [for_each(async || vec![Parcel(0); 250_001]).named("all")];
}

fn all_trains(builder: TraxBuilder) -> TraxBuilder {
    let builder = builder
        .train::<Tree>()
        .train::<Parcel>()
        .train::<InTurn>()
        .train::<InPairs>()
        .train::<Order>();
    builder.train::<Lenient>().train::<Horde>()
}

async fn outputs_come_in_order_with_one_worker_a_limit_of_one_and_three_levels(
    database: TestDatabase,
) {
    let narrow =
        |builder| all_trains(builder).max_active_jobs(1).workers(|workers| workers.worker_count(1));
    let (trax, _) = start_flows(&database, narrow).await;
    let root = trax
        .queue(Tree::new(3, 2, false))
        .priority(7)
        .principal(Principal::new("ada"))
        .await
        .unwrap();
    assert_eq!(output::<Tree>(&trax, root.id).await, "000 001 010 011 100 101 110 111");
    let children = trax.executions(ExecutionFilter::new().parent(root.execution_id)).await.unwrap();
    assert!(
        children.len() == 2
            && children.iter().all(|child| child.priority == 7 && child.principal.is_some())
    );
    assert_eq!(count(&trax, Completed).await, 15);
    until_forgotten(&trax).await;
}

async fn only_so_many_children_are_queued_at_a_time(database: TestDatabase) {
    let forgetful =
        |builder| all_trains(builder).retention(|kept| kept.executions(Duration::from_millis(1)));
    let (trax, script) = start_flows(&database, forgetful).await;
    script.plan("ship", [Succeed, Linger, Linger]);
    let mut events = trax.events();
    let job = trax.queue(InPairs).await.unwrap().id;
    script.called("ship", 3).await;
    assert_eq!(until_waiting(&trax, job, Wait::Children).await.name, "parcels");
    until_count(&trax, Completed, 0).await;
    assert_eq!(trax.count_executions(ExecutionFilter::new().train("parcel")).await.unwrap(), 2);
    script.release();
    let outputs = loop {
        if let Some(outputs) = events.recv().await.unwrap().unwrap().output::<Vec<u32>>() {
            break outputs;
        }
    };
    assert_eq!(
        outputs,
        [0, 1, 2, 3, 4],
        "retention has taken the first child's record, and not its output"
    );
}

async fn a_failed_child_cancels_the_rest_and_undoing_comes_back_up(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("ship", [Hang, Succeed, FailForGood]);
    let job = trax.queue(Order).await.unwrap().id;
    assert_eq!(outcomes(&trax, job).await, [Failed]);
    assert!(script.calls().ends_with("ship release release recall refund"), "{}", script.calls());
    assert_eq!(script.keys("ship").len(), 3);
    let letter = only_dead_letter(&trax).await;
    assert_eq!((letter.job_id, &*letter.reason), (job, "child 3 of 5 failed: ship: ship failed"));

    trax.dead_letters().requeue(letter.id).await.unwrap();
    assert_eq!(output::<Order>(&trax, job).await, [0, 1, 2, 3, 4]);
    assert_eq!((script.keys("charge").len(), script.keys("ship").len()), (2, 8));
    until_forgotten(&trax).await;
}

async fn a_requeued_parent_runs_only_the_children_that_did_not_complete(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    script.plan("ship", [Succeed, Fail, Succeed, Succeed, Fail]);
    let job = trax.queue(InTurn).await.unwrap().id;
    for failures in 1..=2 {
        assert_eq!(outcomes(&trax, job).await, vec![Failed; failures]);
        trax.dead_letters().requeue(only_dead_letter(&trax).await.id).await.unwrap();
    }
    assert_eq!(output::<InTurn>(&trax, job).await, [0, 1, 2, 3, 4]);
    let (calls, keys) = (script.called("reserve", 7).await, script.keys("reserve"));
    assert_eq!((script.keys("first").len(), keys.len()), (1, 7));
    assert!(
        calls[1].job_id() == calls[2].job_id() && calls[2].attempt() == 2 && keys[1] != keys[2]
    );
}

async fn a_cancelled_root_ends_after_every_descendant(database: TestDatabase) {
    let (trax, script) = start_flows(&database, all_trains).await;
    for started in [1, 3, 10, 40] {
        let before = script.keys("reserve").len();
        let root = trax.queue(Tree::new(3, 3, true)).await.unwrap().id;
        script.called("reserve", before + started).await;
        trax.cancel(root).await.unwrap();
        assert_eq!(outcomes(&trax, root).await, [Cancelled]);
        assert_eq!(trax.queues().await.unwrap(), []);
        assert_eq!(script.called("release", 1).await.pop().unwrap().job_id(), root);
        assert!(script.calls_by_job().values().all(|calls| calls.ends_with(&["release"])));
    }
    let root = trax.queue(Tree::new(2, 3, true)).await.unwrap().id;
    let (reserved, released) = (script.keys("reserve").len(), script.keys("release").len());
    script.called("reserve", reserved + 5).await;
    trax.cancel_without_undo(root).await.unwrap();
    until_forgotten(&trax).await;
    assert_eq!((trax.queues().await.unwrap(), script.keys("release").len()), (vec![], released));
}

async fn a_child_that_cannot_be_undone_keeps_its_parent_waiting(database: TestDatabase) {
    let (app, script) = flow_fixture(database, all_trains).await;
    script.plan("ship", [Succeed, Fail]);
    script.plan("release", [FailForGood]);
    let job = app.queue(InTurn).await.unwrap().id;
    app.expect_waiting_at(job, "parcels").await.unwrap();
    let letter = only_dead_letter(&app).await;
    assert_eq!(letter.train, "parcel");
    app.dead_letters().acknowledge(letter.id, "released by hand").await.unwrap();
    assert_eq!(outcomes(&app, job).await, [Failed]);
}

async fn children_that_could_never_run_fail_their_parent_clearly(database: TestDatabase) {
    let (trax, _) = start_flows(&database, all_trains).await;
    let jobs = [
        (trax.queue(Horde).await, "over the limit of 250000 children of one for_each"),
        (trax.queue(Tree::new(40, 1, false)).await, "child 1 of 1 failed"),
    ];
    for (job, words) in jobs {
        let failure = finished(&trax, job.unwrap().id).await.remove(0).failure.unwrap();
        assert!(failure.is_permanent && failure.message.contains(words), "{failure}");
    }
    let deepest = ExecutionFilter::new().failure_text("over the limit of 32 nested fan-outs");
    assert!(trax.count_executions(deepest).await.unwrap() > 0);
    let unregistered = builder("sqlite::memory:", &Arc::default()).train::<Horde>().start().await;
    assert!(unregistered.unwrap_err().to_string().contains("parcel, must be registered"));
    let circular = builder("sqlite::memory:", &Arc::default())
        .train::<Ledger>()
        .train::<Clerk>()
        .start()
        .await;
    assert!(circular.unwrap_err().to_string().contains("a child could wait for ever"));
}

async fn a_parent_wakes_once_however_its_children_end(database: TestDatabase) {
    let (trax, script) = start_flows(&database, |builder| all_trains(lively(builder))).await;
    script.plan("ship", [Hang, FailForGood, Hang, Hang, Hang]);
    let job = trax.queue(Lenient).await.unwrap().id;
    let first = script.called("ship", 1).await.remove(0);
    query(&database, "UPDATE trax.child SET input = '\"bad\"' WHERE position = 3").await;
    trax.cancel(first.job_id()).await.unwrap();
    for life in 3..=5 {
        script.called("ship", life).await;
        lose_lease(&database, &trax).await;
    }
    assert_eq!(
        output::<Lenient>(&trax, job).await,
        ["it was cancelled", "Error", "WorkerLost", "Input", "Ok"]
    );
    assert_eq!((script.keys("last").len(), outcomes(&trax, job).await), (1, vec![Completed]));
    assert_eq!(trax.dead_letters().list(DeadLetterFilter::new()).await.unwrap().len(), 0);
}

async fn the_patrol_makes_up_for_a_child_that_vanished(database: TestDatabase) {
    let (trax, _) = start_flows(&database, |builder| all_trains(lively(builder))).await;
    trax.pause("parcel").await.unwrap();
    let job = trax.queue(InTurn).await.unwrap().id;
    let deleted = async || {
        query(&database, "DELETE FROM trax.work_queue WHERE train = 'parcel' RETURNING id")
            .await
            .pop()
    };
    eventually("a child", deleted).await;
    assert_eq!(outcomes(&trax, job).await, [Failed]);
}
