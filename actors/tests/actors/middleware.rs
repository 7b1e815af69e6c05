use TrainState::{Completed, Failed};
use trax_engine::middleware::*;
use trax_engine::workflow::*;

use crate::support::*;

tokio::task_local! {
    static TENANT: String;
}

#[derive(Clone, Default)]
struct Notes(Arc<Mutex<Vec<String>>>);

impl Notes {
    fn add(&self, note: impl ToString) {
        self.0.lock().push(note.to_string());
    }

    fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock()).join(", ")
    }
}

/// Sets the tenant, notes each junction, and does what the job's tag says.
struct Outer(Notes);

impl Middleware for Outer {
    async fn around_run(&self, context: &Context, run: Next<'_>) -> Result<(), BoxError> {
        match context.tags().first().map(String::as_str) {
            Some("refuse") => Err(permanent("no such tenant").into()),
            Some("panic") => panic!("in middleware"),
            Some("skip") => Ok(()),
            Some("swallow") => run.await.or(Ok(())),
            _ => Ok(TENANT.scope("acme".to_owned(), run).await?),
        }
    }

    async fn around_junction(
        &self,
        junction: &str,
        _: &Context,
        call: Next<'_>,
    ) -> Result<(), BoxError> {
        self.0.add(junction);
        Ok(call.await.inspect_err(|halted| self.0.add(halted))?)
    }

    async fn before_queue(&self, job: &Queueing<'_>) -> Result<(), BoxError> {
        match job.input::<Task>() {
            Some(task) if task.key == "banned" => {
                Err(format!("{} may not, with {:?}", job.principal.unwrap().id(), job.tags).into())
            }
            _ => Ok(()),
        }
    }
}

struct Inner;

impl Middleware for Inner {
    async fn around_run(&self, _: &Context, run: Next<'_>) -> Result<(), BoxError> {
        Ok(TENANT.scope(format!("{} shop", TENANT.try_get().unwrap_or_default()), run).await?)
    }
}

async fn tenant() -> String {
    TENANT.get()
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Who;

train!(Who -> String = [tenant], TrainOptions::new().middleware(Inner));

/// Numbers its sessions, and cannot commit the third.
struct Sessions(Notes, Mutex<u32>);

struct Session(u32);

impl Scope for Sessions {
    type Service = Session;

    async fn open(&self, _: &Context) -> Result<Session, BoxError> {
        tokio::task::yield_now().await;
        let mut opened = self.1.lock();
        *opened += 1;
        Ok(Session(*opened))
    }

    async fn finish(
        &self,
        session: &Session,
        outcome: Result<(), &Halted>,
    ) -> Result<(), BoxError> {
        self.0.add(format_args!(
            "{} {}",
            if outcome.is_ok() { "commit" } else { "roll back" },
            session.0
        ));
        if session.0 == 3 { Err("conflict".into()) } else { Ok(()) }
    }
}

async fn write(session: Service<Session>, notes: Service<Notes>) {
    notes.add(format_args!("write {}", session.0));
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Save(Task);

impl Train for Save {
    const NAME: &str = "save";
    type Output = ();

    fn route() -> Route<Self> {
        chain![
            short_circuit(async |save: Self| save.0.key.is_empty().then_some(())),
            parallel() => [[write], [write]],
            extract(|save: Self| save.0),
            work,
        ]
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Saga;

async fn fail() -> Result<(), Permanent> {
    Err(permanent("for good"))
}

train!(Saga -> () = [checkpoint(write).undo(write), sleep(Duration::ZERO), fail]);

async fn start_noting(configure: impl FnOnce(TraxBuilder, Notes) -> TraxBuilder) -> (Trax, Notes) {
    let notes = Notes::default();
    let builder = builder("sqlite::memory:", &Arc::default()).service(notes.clone());
    (configure(builder, notes.clone()).start().await.unwrap(), notes)
}

#[tokio::test]
async fn middleware_nests_around_runs_and_junctions() {
    let (trax, notes) =
        start_noting(|builder, notes| builder.train::<Who>().middleware(Outer(notes))).await;
    assert_eq!((trax.run(Who).await.unwrap(), notes.take()), ("acme shop".into(), "tenant".into()));
    assert_eq!(Standalone::new().run(Who).await.unwrap(), " shop");
    let error = trax.run(Task::failing("declined", 1)).await.unwrap_err();
    assert!(error.downcast_ref::<TaskFailed>().is_some(), "{error:?}");
    let notes = notes.take();
    assert!(notes.starts_with("prepare, work, ") && notes.contains("declined"), "{notes}");
}

#[tokio::test]
async fn middleware_can_fail_a_run_and_cannot_hide_a_failure() {
    let (trax, _) = start_noting(|builder, notes| builder.middleware(Outer(notes))).await;
    for (tag, attempts, words) in [
        ("refuse", 1, "no such tenant"),
        ("panic", 3, "in middleware"),
        ("skip", 3, "middleware Outer did not await"),
        ("swallow", 3, "declined"),
    ] {
        let job = trax.queue(Task::failing("declined", 9)).tag(tag).await.unwrap().id;
        let failures =
            Vec::from_iter(finished(&trax, job).await.into_iter().filter_map(|run| run.failure));
        assert!(failures.len() == attempts && failures[0].message.contains(words), "{failures:?}");
    }
}

#[tokio::test]
async fn a_job_that_middleware_refuses_keeps_its_whole_call_from_the_queue() {
    let (trax, _) = start_noting(|builder, notes| builder.middleware(Outer(notes))).await;
    let (ada, tasks) = (Principal::new("ada"), ["fine", "banned"].map(Task::new));
    let refusal = trax.queue_many(tasks).principal(ada.clone()).tag("a").await.unwrap_err();
    assert_eq!(refusal.to_string(), r#"a job of train task is refused: ada may not, with ["a"]"#);
    assert!(
        trax.queue_batch([Marker]).follow_up(Task::new("banned")).principal(ada).await.is_err()
    );
    assert_eq!(trax.count_executions(ExecutionFilter::new()).await.unwrap(), 0);
}

#[tokio::test]
async fn a_scoped_service_is_opened_on_first_use_and_finished_with_the_outcome() {
    let (trax, notes) = start_noting(|builder, notes| {
        builder.train::<Save>().scope(Sessions(notes, Mutex::default()))
    })
    .await;
    trax.run(Save(Task::new(""))).await.unwrap();
    assert_eq!(notes.take(), "");
    let job = trax.queue(Save(Task::failing("a", 1))).await.unwrap().id;
    assert_eq!(outcomes(&trax, job).await, [Failed, Completed]);
    assert_eq!(notes.take(), "write 1, write 1, roll back 1, write 2, write 2, commit 2");
    assert!(trax.run(Save(Task::new("b"))).await.unwrap_err().to_string().contains("conflict"));

    let missing =
        builder("sqlite::memory:", &Arc::default()).service(notes).train::<Save>().start().await;
    assert!(matches!(missing, Err(Error::MissingService { .. })));
}

#[tokio::test]
async fn each_stretch_of_a_workflow_and_its_undos_have_middleware_and_scopes() {
    let equipped = |builder: TraxBuilder, notes: Notes| {
        builder
            .train::<Saga>()
            .middleware(Outer(notes.clone()))
            .scope(Sessions(notes, Mutex::default()))
    };
    let (trax, notes) = start_noting(equipped).await;
    assert_eq!(outcomes(&trax, trax.queue(Saga).await.unwrap().id).await, [Failed]);
    assert_eq!(
        notes.take(),
        "write, write 1, sleep, commit 1, fail, for good, write, write 2, commit 2"
    );
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Patient;

async fn write_then_fail(_: Service<Session>) -> Result<(), BoxError> {
    Err("not yet".into())
}

train!(Patient -> () = [junction(write_then_fail).retries(|retries| retries.max_attempts(2).delay(NEVER))]);

#[tokio::test]
async fn a_junction_that_pauses_for_a_retry_does_not_commit_its_scope() {
    let (trax, notes) = start_noting(|builder, notes| {
        builder.train::<Patient>().scope(Sessions(notes, Mutex::default()))
    })
    .await;
    trax.queue(Patient).await.unwrap();
    let noted =
        eventually("the scope's end", async || Some(notes.take()).filter(|all| !all.is_empty()));
    assert_eq!(noted.await, "roll back 1");
}

#[tokio::test]
async fn a_junction_gets_the_handle_and_does_not_keep_it_alive() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Count;

    train!(Count -> u64 = [async |trax: Service<Trax>| trax.count_executions(ExecutionFilter::new()).await]);
    let database = TestDatabase::sqlite().await.unwrap();
    let (client, _) =
        start_with(&database, |builder| builder.train::<Count>().without_workers()).await;
    let job = client.queue(Count).awaitable().await.unwrap();
    let (worker, _) = start_with(&database, TraxBuilder::train::<Count>).await;
    assert_eq!(job.output(minutes(1)).await.unwrap(), 1);
    drop(worker);
    eventually("it to leave", async || (client.nodes().await.unwrap().len() == 1).then_some(()))
        .await;
}
