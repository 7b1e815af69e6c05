use futures_util::future::join_all;

use crate::support::*;

on_every_store!(
    a_wait_says_why_there_is_no_output,
    a_snooze_spends_no_attempt_and_keeps_checkpoints
);
on_every_store!(shared: another_process_gets_the_typed_output_and_sees_progress);

/// It saves no parameters.
async fn start_plain(
    database: &TestDatabase,
    stage: &Arc<Stage>,
    configure: fn(TraxBuilder) -> TraxBuilder,
) -> Trax {
    let builder =
        builder(database.url(), stage).effects(|_| EffectOptions::default()).max_output_bytes(100);
    configure(builder).start().await.unwrap()
}

async fn another_process_gets_the_typed_output_and_sees_progress(database: TestDatabase) {
    let stage = Arc::default();
    let _worker = start_plain(&database, &stage, |builder| builder).await;
    let (api, other) = (
        start_plain(&database, &stage, TraxBuilder::without_workers).await,
        start_plain(&database, &stage, TraxBuilder::without_workers).await,
    );
    let job = api
        .queue(Task { fail_times: 1, ..Task::held("a", Hold::Politely) })
        .awaitable()
        .await
        .unwrap();
    let context = stage.started("a").await;
    for done in 0..=50_000 {
        context.report_progress(f64::from(done) / 100_000.0, &format!("row {done}\0"));
    }
    let reported = async || {
        attempts(&other, job.id()).await.pop()?.progress.filter(|progress| progress.fraction == 0.5)
    };
    assert_eq!(eventually("the last report", reported).await.message, "row 50000␀");
    assert!(matches!(job.output(Duration::from_millis(20)).await, Err(Error::StillWaiting { .. })));

    let elsewhere = other.job::<Task>(job.id());
    let (here, there, ()) =
        tokio::join!(job.output(NEVER), elsewhere.output(NEVER), async { stage.release() });
    assert_eq!(
        (
            here.unwrap().attempt,
            there.unwrap().attempt,
            job.output(Duration::ZERO).await.unwrap().attempt
        ),
        (2, 2, 2)
    );

    let jobs = api.queue_many((0..300).map(Task::new)).awaitable().await.unwrap();
    let outputs = join_all(jobs.iter().map(|job| job.output(NEVER))).await;
    assert!(
        outputs.into_iter().map(|done| done.unwrap().key).eq((0..300).map(|key| key.to_string()))
    );
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Secret;

train!(Secret -> u8 = [async || 1_u8], TrainOptions::new().sensitive());

async fn a_wait_says_why_there_is_no_output(database: TestDatabase) {
    let trax = start_plain(&database, &Arc::default(), TraxBuilder::train::<Secret>).await;
    let wait =
        async |task| trax.queue(task).awaitable().await.unwrap().output(NEVER).await.unwrap_err();
    assert_eq!(wait(Task::failing("declined", 9)).await.failure().unwrap().message, "declined");
    assert!(
        wait(Task { padding: 200, ..Task::new("a") })
            .await
            .to_string()
            .contains("limit of 100 bytes")
    );

    let later = trax.queue(Task::new("a")).delay(NEVER).awaitable().await.unwrap();
    let (cancelled, _) = tokio::join!(later.output(NEVER), trax.cancel(later.id()));
    assert!(matches!(cancelled, Err(Error::Cancelled(_))));

    let (unsaved, unit) =
        (trax.queue(Task::new("a")).await.unwrap().id, trax.queue(Marker).await.unwrap().id);
    join_all([unsaved, unit].map(|job| finished(&trax, job))).await;
    assert!(matches!(
        trax.job::<Task>(unsaved).output(NEVER).await,
        Err(Error::OutputUnavailable { .. })
    ));
    trax.job::<Marker>(unit).output(NEVER).await.unwrap();
    for job in [unit, JobId::generate()] {
        assert!(matches!(trax.job::<Task>(job).output(NEVER).await, Err(Error::UnknownJob { .. })));
    }
    assert!(trax.queue(Secret).awaitable().await.unwrap_err().to_string().contains("sensitive"));

    let later = trax.queue(Task::new("a")).delay(NEVER).awaitable().await.unwrap();
    assert!(matches!(tokio::join!(later.output(NEVER), trax.shutdown()).0, Err(Error::Stopped)));
}

/// It snoozes for so many milliseconds until it has looked five times.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Poll(u64);

async fn order(stage: Service<Stage>, context: Context) -> Result<(), Error> {
    stage.perform(&Task::new("order"), &context).await
}

async fn look(Poll(pause): Poll, stage: Service<Stage>, context: Context) -> anyhow::Result<u32> {
    stage.perform(&Task::new("look"), &context).await?;
    if !stage.starts().len().is_multiple_of(6) {
        return Err(anyhow::Error::new(snooze(Duration::from_millis(pause))).context("not ready"));
    }
    Ok(context.attempt())
}

train!(Poll -> u32 = [checkpoint(order), look], TrainOptions::new().retries(|retries| retries.max_attempts(1)));

async fn a_snooze_spends_no_attempt_and_keeps_checkpoints(database: TestDatabase) {
    let (trax, stage) = fixture(database, TraxBuilder::train::<Poll>).await;
    let job = trax.queue(Poll(10)).awaitable().await.unwrap();
    assert_eq!((job.output(NEVER).await.unwrap(), attempts(&trax, job.id()).await.len()), (1, 1));
    assert_eq!(stage.starts(), ["order", "look", "look", "look", "look", "look"]);

    trax.scheduler().schedule("m", Poll(3_600_000), Every::minutes(10)).await.unwrap();
    trax.advance(minutes(30)).await.unwrap();
    let [snoozing] = &runs_of(&trax, "m").await[..] else { panic!("a slot overtook the snooze") };
    assert!(
        snoozing.state == TrainState::Pending && snoozing.run_at >= snoozing.created_at + NEVER
    );

    let direct = trax.run(Poll(10)).await.unwrap_err();
    assert!(direct.failure().unwrap().sources[0].contains("only a queued job"));
}
