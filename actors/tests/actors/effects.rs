use tracing::{Instrument, Level};

use crate::support::*;

on_every_store!(
    parameters_are_saved_only_when_asked_and_never_for_a_sensitive_train,
    hooks_hear_every_state_with_the_output,
    a_hook_that_fails_or_panics_is_logged_and_changes_nothing,
    a_subscriber_that_falls_behind_is_told,
    progress_shows_the_current_junction,
    a_runs_events_are_stored_with_it,
);

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Secret(String);

train!(Secret -> String = [extract(|secret: Secret| secret.0)], TrainOptions::new().sensitive());

async fn parameters_are_saved_only_when_asked_and_never_for_a_sensitive_train(
    database: TestDatabase,
) {
    let (plain, _) =
        start_with(&database, |builder| builder.effects(|_| EffectOptions::default())).await;
    let run = plain.run(Task::new("a")).with_ids().await.unwrap();
    assert_eq!(plain.parameters(run.execution_id).await.unwrap(), Some(Parameters::default()));
    plain.shutdown().await.unwrap();

    let (saving, _) = start_with(&database, TraxBuilder::train::<Secret>).await;
    let waiting = saving.queue(Secret("pin".into())).delay(NEVER).await.unwrap();
    let done = saving.queue(Secret("pin".into())).await.unwrap();
    finished(&saving, done.id).await;
    for job in [waiting, done] {
        assert_eq!(saving.parameters(job.execution_id).await.unwrap(), Some(Parameters::default()));
    }
    let visible = saving.queue(Task::new("b")).delay(NEVER).await.unwrap();
    assert_eq!(
        saving.parameters(visible.execution_id).await.unwrap().unwrap().input.unwrap()["key"],
        "b"
    );
}

#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<String>>>);

impl Recorder {
    fn note(&self, line: String) -> Result<(), BoxError> {
        self.0.lock().push(line);
        Ok(())
    }

    async fn take(&self, lines: usize) -> Vec<String> {
        until("the hook", || self.0.lock().len() >= lines).await;
        std::mem::take(&mut self.0.lock())
    }
}

impl LifecycleHook for Recorder {
    async fn on_started(&self, event: &Event) -> Result<(), BoxError> {
        self.note(format!("started {} {}", event.train, event.attempt))
    }

    async fn on_completed(&self, event: &Event) -> Result<(), BoxError> {
        let output = event.output::<Done>().map(|done| done.key).or(event.output());
        self.note(format!("completed with {}", output.unwrap()))
    }

    async fn on_failed(&self, event: &Event) -> Result<(), BoxError> {
        self.note(format!(
            "failed in {}, retry {}",
            event.failure.as_ref().unwrap(),
            event.will_retry
        ))
    }

    async fn on_cancelled(&self, _: &Event) -> Result<(), BoxError> {
        self.note("cancelled".to_owned())
    }
}

async fn hooks_hear_every_state_with_the_output(database: TestDatabase) {
    let (all, secrets) = (Recorder::default(), Recorder::default());
    let hooks = |_| EffectOptions::default().hook(all.clone()).hook_for::<Secret>(secrets.clone());
    let (trax, _) = start_with(&database, |builder| builder.train::<Secret>().effects(hooks)).await;

    trax.run(Task::new("a")).await.unwrap();
    assert_eq!(all.take(0).await, ["started task 1", "completed with a"]);
    trax.run(Task::failing("b", 1)).await.unwrap_err();
    assert_eq!(all.take(0).await, ["started task 1", "failed in work: b, retry false"]);
    trax.cancel(trax.queue(Task::new("c")).delay(NEVER).await.unwrap().id).await.unwrap();
    assert_eq!(all.take(0).await, ["cancelled"]);
    trax.queue(Task::failing("d", 1)).await.unwrap();
    let mut retried = all.take(4).await;
    retried.sort();
    assert_eq!(
        retried,
        ["completed with d", "failed in work: d, retry true", "started task 1", "started task 2"]
    );

    trax.run(Secret("pin".into())).await.unwrap();
    assert_eq!(secrets.take(0).await, ["started Secret 1", "completed with pin"]);
}

async fn a_hook_that_fails_or_panics_is_logged_and_changes_nothing(database: TestDatabase) {
    struct Broken;
    impl LifecycleHook for Broken {
        async fn on_started(&self, _: &Event) -> Result<(), BoxError> {
            Err("no thanks".into())
        }

        async fn on_completed(&self, _: &Event) -> Result<(), BoxError> {
            panic!("hook boom")
        }
    }

    let (log, later) = (LogCapture::start(), Recorder::default());
    let (trax, _) = start_with(&database, |builder| {
        builder.effects(|effects| effects.hook(Broken).hook(later.clone()))
    })
    .await;
    let job = trax.queue(Task::new("a")).await.unwrap();
    assert_eq!(outcomes(&trax, job.id).await, [TrainState::Completed]);
    assert_eq!(later.take(2).await, ["started task 1", "completed with a"]);
    let errors = log.lines_with("a lifecycle hook failed");
    assert!(
        errors[0].contains("no thanks") && errors[1].contains("panicked: hook boom"),
        "{errors:?}"
    );
    assert_eq!(
        outcomes(&trax, trax.queue(Marker).await.unwrap().id).await,
        [TrainState::Completed]
    );
}

async fn a_subscriber_that_falls_behind_is_told(database: TestDatabase) {
    let (trax, _) = start(&database).await;
    let mut events = trax.events();
    let run = trax.run(Task::new("a")).with_ids().await.unwrap();
    assert_eq!(events.recv().await.unwrap().unwrap().state, TrainState::InProgress);
    let completed = events.recv().await.unwrap().unwrap();
    assert_eq!((completed.execution_id, completed.output()), (run.execution_id, Some(run.output)));

    trax.queue_many((0..4100).map(Task::new)).await.unwrap();
    until_count(&trax, TrainState::Completed, 4101).await;
    trax.shutdown().await.unwrap();
    assert_eq!(events.recv().await.unwrap().unwrap_err().missed, 2 * 4100 - 8192);
    assert!(events.recv().await.unwrap().is_ok());
}

#[tokio::test]
async fn junctions_are_logged_with_or_without_their_data() {
    let database = TestDatabase::memory().await.unwrap();
    let logged = async |choose: fn(EffectOptions) -> EffectOptions| {
        let log = LogCapture::start();
        let (trax, _) =
            start_with(&database, |builder| builder.train::<Secret>().effects(choose)).await;
        trax.run(Task::new("parcel")).await.unwrap();
        trax.run(Secret("pin".into())).await.unwrap();
        trax.run(Task::failing("refused", 1)).await.unwrap_err();
        log.lines_with("trax::junction").join("\n")
    };
    assert_eq!(logged(|effects| effects).await, "");

    let names = logged(EffectOptions::log_junctions).await;
    let says = |message, junction| {
        names.lines().any(|line| line.contains(message) && line.contains(junction))
    };
    assert!(says("junction started", "junction=prepare"), "{names}");
    assert!(says("junction finished", "junction=work"), "{names}");
    assert!(says("junction failed", "junction=work") && !names.contains("parcel"), "{names}");

    let data = logged(EffectOptions::log_junctions_with_data).await;
    assert!(data.contains(r#"input={"key":"parcel""#), "{data}");
    assert!(data.contains(r#"output=Done { key: "parcel""#), "{data}");
    assert!(data.contains("extract String") && !data.contains("pin"), "{data}");
}

#[tokio::test]
async fn state_changes_are_logged_as_json() {
    let (database, log) = (TestDatabase::memory().await.unwrap(), LogCapture::start());
    let (trax, _) =
        start_with(&database, |builder| builder.effects(EffectOptions::log_state_changes)).await;
    let job = trax.queue(Task::new("a")).await.unwrap();
    until("three changes", || log.lines_with("trax::state").len() == 3).await;
    for (line, state) in
        log.lines_with("trax::state").iter().zip(["pending", "in_progress", "completed"])
    {
        let change: serde_json::Value =
            serde_json::from_str(line.split_once("trax::state: ").unwrap().1).unwrap();
        assert_eq!((&change["state"], &change["jobId"]), (&json!(state), &json!(job.id)));
    }
}

async fn progress_shows_the_current_junction(database: TestDatabase) {
    let (trax, stage) =
        start_with(&database, |builder| builder.effects(EffectOptions::junction_progress)).await;
    let job = trax.queue(Task::held("a", Hold::Politely)).await.unwrap();
    let current = async || {
        attempts(&trax, job.id).await.remove(0).current_junction.filter(|name| name == "work")
    };
    eventually("the second junction", current).await;
    stage.release();
    assert_eq!(finished(&trax, job.id).await[0].current_junction, None);
}

async fn a_runs_events_are_stored_with_it(database: TestDatabase) {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Chatty(u32);
    async fn chat(chatty: Chatty) -> Result<(), &'static str> {
        tracing::debug!("too quiet");
        tracing::info!(amount = 5, card = "vi\0sa", "charged\0");
        tokio::spawn(async { tracing::warn!("from a task") }.in_current_span()).await.unwrap();
        (0..chatty.0).for_each(|n| tracing::info!(n));
        Err("and then it fails")
    }
    train!(Chatty -> () = [chat]);

    let _log = LogCapture::start();
    let configure = |builder: TraxBuilder| {
        builder.train::<Chatty>().effects(|effects| effects.store_logs(Level::INFO))
    };
    let (trax, _) = start_with(&database, configure).await;
    let logs = async |lines| {
        let Err(Error::Train(error)) = trax.run(Chatty(lines)).await else {
            panic!("it should fail")
        };
        trax.logs(error.execution_id()).await.unwrap()
    };
    let (few, many) = tokio::join!(logs(0), logs(2000));
    let summary: Vec<_> =
        few.iter().map(|entry| (entry.level.as_str(), &*entry.target, &*entry.message)).collect();
    assert_eq!(
        summary,
        [("INFO", "actors::effects", "charged␀"), ("WARN", "actors::effects", "from a task")]
    );
    assert_eq!(json!(few[0].fields), json!({"amount": 5, "card": "vi␀sa"}));
    assert_eq!(
        (many.len(), &*many[1000].message),
        (1001, "later events of this run were not stored")
    );
}

#[tokio::test]
async fn a_sensitive_input_that_no_longer_decodes_is_not_quoted() {
    let database = TestDatabase::sqlite().await.unwrap();
    let (api, _) =
        start_with(&database, |builder| builder.train::<Secret>().without_workers()).await;
    let job = api.queue(Secret(String::new())).await.unwrap();
    query(&database, "UPDATE trax.work_queue SET input = '4111'").await;
    let _worker = start_with(&database, TraxBuilder::train::<Secret>).await;
    let failure = finished(&api, job.id).await.remove(0).failure.unwrap();
    assert_eq!(failure.message, "the stored input does not decode at `.`");
}

/// Keeps the event of each attempt that has ended.
struct Witness(Arc<Mutex<Vec<Event>>>);

impl LifecycleHook for Witness {
    async fn on_completed(&self, event: &Event) -> Result<(), BoxError> {
        self.0.lock().push(event.clone());
        Ok(())
    }

    async fn on_cancelled(&self, event: &Event) -> Result<(), BoxError> {
        self.on_completed(event).await
    }
}

on_every_store!(only_hooks_see_the_whole_run);

async fn only_hooks_see_the_whole_run(database: TestDatabase) {
    let seen = Arc::default();
    let (app, _) = fixture(database, |builder| {
        builder.effects(|effects| effects.hook(Witness(Arc::clone(&seen))))
    })
    .await;
    let mut stream = app.events();
    app.run(Task::new("direct")).principal(Principal::new("ada")).await.unwrap();
    app.queue(Task::new("queued")).principal(Principal::new("bob")).tag("b").await.unwrap();
    app.drain().await.unwrap();
    app.cancel(app.queue(Task::new("waiting")).delay(NEVER).tag("c").await.unwrap().id)
        .await
        .unwrap();
    app.scheduler().schedule("m", Task::new("fired"), Every::days(1)).await.unwrap();
    app.drain().await.unwrap();

    let summary = |event: &Event| {
        let (key, principal) =
            (event.input().map(|task: Task| task.key), event.principal().map(Principal::id));
        json!([key, principal, event.tags(), event.manifest_id().is_some()])
    };
    let expected = json!([
        ["direct", "ada", [], false],
        ["queued", "bob", ["b"], false],
        [null, null, ["c"], false],
        ["fired", null, [], true]
    ]);
    assert_eq!(json!(seen.lock().iter().map(summary).collect::<Vec<_>>()), expected);
    assert_eq!(summary(&stream.recv().await.unwrap().unwrap()), json!([null, null, [], false]));
}
