//! Work that must not be repeated, and work that must not be dropped.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use TrainState::{Cancelled, Completed};
use tracing::Level;

use crate::support::*;

on_every_store!(
    a_dependent_that_resumes_from_a_checkpoint_runs_again_for_a_later_success,
    a_job_under_the_key_of_a_cancelled_one_runs_after_it_has_stopped,
    a_busy_runner_costs_no_attempt,
);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Charge(Task);

train!(Charge -> Done = [extract(|charge: Charge| charge.0), checkpoint(work)], TrainOptions::new().timeout(Duration::from_secs(2)));

#[tokio::test]
async fn an_outage_during_a_checkpoint_costs_no_attempt() {
    let (database, stage) = (TestDatabase::postgres().await.unwrap(), Arc::default());
    let proxy = Proxy::start(database.url()).await;
    let builder = builder(proxy.url.as_str(), &stage)
        .workers(|workers| workers.cancellation_grace(Duration::ZERO));
    let trax = builder.train::<Charge>().start().await.unwrap();
    let job = trax.queue(Charge(Task::held("card", Hold::Stubbornly))).await.unwrap();
    let context = stage.started("card").await;

    proxy.set_down(true);
    stage.release();
    let timed_out = async || context.cancellation_token().is_cancelled().then_some(());
    trax_testing::never("a timeout", Duration::from_secs(3), timed_out).await;
    proxy.set_down(false);
    eventually("the database", async || trax.health().await.ok()).await;
    assert_eq!((outcomes(&trax, job.id).await, stage.starts().len()), (vec![Completed], 1));
}

/// Reads the version in a checkpoint, and then fails in its very first attempt.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Process;

#[derive(Default)]
struct Versions {
    latest: AtomicU32,
    failures: AtomicU32,
    processed: Mutex<Vec<u32>>,
}

async fn read_version(versions: Service<Versions>) -> u32 {
    versions.latest.load(SeqCst)
}

async fn process(version: u32, versions: Service<Versions>) -> Result<(), &'static str> {
    if versions.failures.fetch_add(1, SeqCst) == 0 {
        return Err("not yet");
    }
    versions.processed.lock().push(version);
    Ok(())
}

train!(Process -> () = [checkpoint(read_version), process], TrainOptions::new().retries(|retries| retries.delay(minutes(5))));

async fn a_dependent_that_resumes_from_a_checkpoint_runs_again_for_a_later_success(
    database: TestDatabase,
) {
    let versions = Arc::<Versions>::default();
    let declare = |manifests: Manifests| {
        manifests.schedule("parent", Marker, Schedule::manual()).then_include("child", Process)
    };
    let (trax, _) = fixture(database, |builder| {
        builder.shared_service(versions.clone()).train::<Process>().scheduler(declare)
    })
    .await;
    for version in [1, 2] {
        versions.latest.store(version, SeqCst);
        trax.scheduler().trigger("parent").await.unwrap();
        trax.drain().await.unwrap();
    }
    trax.advance(minutes(10)).await.unwrap();
    assert_eq!(*versions.processed.lock(), [1, 2]);
}

async fn a_job_under_the_key_of_a_cancelled_one_runs_after_it_has_stopped(database: TestDatabase) {
    let (trax, stage) = start_with(&database, |builder| {
        builder.workers(|workers| workers.cancellation_grace(NEVER))
    })
    .await;
    let queue = |task| trax.queue(task).unique("k");
    let dying = queue(Task::held("dying", Hold::Stubbornly)).await.unwrap();
    stage.started("dying").await;
    trax.cancel(dying.id).await.unwrap();

    // The key remembers the dying job, also when its first successor is cancelled in turn.
    let withdrawn = queue(Task::new("withdrawn")).await.unwrap();
    trax.cancel(withdrawn.id).await.unwrap();
    let new = queue(Task::new("first input")).await.unwrap();
    let debounced = queue(Task::new("new")).debounce(Duration::ZERO).await.unwrap();
    assert_eq!((withdrawn.is_new, new.is_new, debounced.id), (true, true, new.id));
    settle(&trax).await;
    assert_eq!(attempts(&trax, new.id).await[0].waiting_for, Some(Wait::Key));

    stage.release();
    assert_eq!(
        [outcomes(&trax, new.id).await, outcomes(&trax, withdrawn.id).await],
        [[Completed], [Cancelled]]
    );
    assert_eq!((stage.starts(), stage.peak()), (vec!["dying".to_owned(), "new".to_owned()], 1));
}

async fn a_busy_runner_costs_no_attempt(database: TestDatabase) {
    #[derive(Clone, Default)]
    struct BusyAtFirst(Arc<(AtomicU32, std::sync::OnceLock<Runner>)>);

    impl Submitter for BusyAtFirst {
        async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
            let (calls, runner) = &*self.0;
            if calls.fetch_add(1, SeqCst) < 12 {
                return Err(RunnerError::Busy.into());
            }
            Ok(runner.wait().execute(job).await.map(drop)?)
        }
    }

    let (logs, submitter) = (LogCapture::start_for("trax", Level::WARN), BusyAtFirst::default());
    let remote = Remote::new("busy", submitter.clone()).all_trains().retry_delay(Duration::ZERO);
    let (trax, _) = start_with(&database, |builder| builder.remote(remote)).await;
    submitter.0.1.set(trax.runner()).unwrap();

    let job = trax.queue(Task::new("job")).await.unwrap();
    assert_eq!(outcomes(&trax, job.id).await, [Completed]);
    assert_eq!(logs.lines_with("a runner is busy").len(), 12);
    trax.shutdown().await.unwrap();
}

#[tokio::test]
async fn a_dependent_that_starts_before_its_parents_effects_commit_runs_again() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Tracking;

    train!(Tracking -> () = [async |context: Context| context.track(Task::held("effect", Hold::Stubbornly))]);

    struct Slow(Arc<Stage>);

    impl SqlEffectProvider<sqlx::Postgres> for Slow {
        type Item = Task;

        async fn commit(
            &self,
            tasks: &[Task],
            _: &mut sqlx::PgConnection,
            context: &Context,
        ) -> Result<(), BoxError> {
            Ok(self.0.perform(&tasks[0], context).await?)
        }
    }

    let (database, effects) = (TestDatabase::postgres().await.unwrap(), Arc::<Stage>::default());
    let (trax, stage) = start_with(&database, |builder| {
        let child = Task::held("child", Hold::Politely);
        builder
            .train::<Tracking>()
            .effects(|options| options.sql_provider::<sqlx::Postgres, _>(Slow(effects.clone())))
            .scheduler(|manifests| {
                manifests
                    .schedule("parent", Tracking, Schedule::manual())
                    .then_include("child", child)
            })
    })
    .await;
    trax.scheduler().trigger("parent").await.unwrap();
    effects.started("effect").await;
    trax.scheduler().trigger("child").await.unwrap();
    stage.started("child").await;

    effects.release();
    until_runs(&trax, "parent", 1).await;
    stage.release();
    until_runs(&trax, "child", 2).await;
}
