//! The limits that the manual states: each is tried at its value, and far beyond it.

use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::FutureExt;
use futures_util::future::join_all;

use crate::support::*;

on_every_store!(
    what_a_call_brings_is_limited,
    what_a_run_leaves_is_limited,
    the_database_keeps_events_for_five_minutes
);

const MIB: usize = 1 << 20;
const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

fn text(bytes: usize) -> String {
    "x".repeat(bytes)
}

/// `attempt` succeeds at the limit, and names it when it refuses one more or a hundred times as many.
async fn assert_limit<T>(limit: usize, attempt: impl AsyncFn(usize) -> Result<T, Error>) {
    attempt(limit).await.unwrap_or_else(|error| panic!("{limit} was refused: {error}"));
    for over in [limit + 1, 100 * limit] {
        let refusal =
            attempt(over).await.err().unwrap_or_else(|| panic!("{over} was accepted")).to_string();
        assert!(refusal.len() < 1000, "the refusal of {over} repeats it");
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Keyed(String);

impl Train for Keyed {
    const NAME: &str = "Keyed";
    type Output = ();

    fn route() -> Route<Self> {
        chain![]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().max_concurrent_per_key(1)
    }

    fn limit_key(&self) -> Option<String> {
        Some(self.0.clone())
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Text(String);

train!(Text -> () = []);

async fn what_a_call_brings_is_limited(database: TestDatabase) {
    let (trax, _) = start_with(&database, |builder| builder.train::<Keyed>().train::<Text>()).await;
    assert_limit(MIB, async |bytes| trax.queue(Text(text(bytes - 2))).await).await;
    assert_limit(MIB, async |bytes| trax.publish("topic", &text(bytes - 2))).await;
    assert_limit(255, async |bytes| trax.queue(Keyed(text(bytes))).await).await;
    assert_limit(255, async |bytes| trax.queue(Marker).unique(text(bytes)).await).await;
    assert_limit(255, async |bytes| trax.queue(Marker).idempotency_key(text(bytes)).await).await;
    assert_limit(64 << 10, async |bytes| {
        trax.queue(Marker).principal(Principal::new(text(bytes - r#"{"id":""}"#.len()))).await
    })
    .await;
    assert_limit(200, async |bytes| {
        trax.scheduler().schedule(text(bytes), Marker, Schedule::manual()).await
    })
    .await;
    assert_limit(1000, async |count| trax.executions(ExecutionFilter::new().limit(count)).await)
        .await;
    assert_limit(4096, async |bytes| trax.dead_letters().acknowledge_all(&text(bytes)).await).await;

    let seconds = |count| Duration::from_secs(count as u64);
    assert_limit(CENTURY.as_secs() as usize, async |count| {
        trax.queue(Marker).delay(seconds(count)).await
    })
    .await;
    let with_timeout = |count| {
        move |m: Manifests| {
            m.schedule("slow", Marker, Schedule::manual()).options(|o| o.timeout(seconds(count)))
        }
    };
    assert_limit(CENTURY.as_secs() as usize, async |count| {
        trax.scheduler().declare(with_timeout(count)).await
    })
    .await;
    assert_eq!(
        outcomes(&trax, trax.scheduler().trigger("slow").await.unwrap().id).await,
        [TrainState::Completed]
    );
}

/// Leaves so many bytes, or so many things, behind.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
enum Leave {
    Output(usize),
    Checkpoint(usize),
    Message(usize),
    Source(usize),
    Line(usize),
    Lines(usize),
}

async fn keep(leave: Leave) -> Option<String> {
    if let Leave::Checkpoint(bytes) = leave { Some(text(bytes - 2)) } else { None }
}

async fn leave(leave: Leave) -> anyhow::Result<String> {
    match leave {
        Leave::Output(bytes) => return Ok(text(bytes - 2)),
        Leave::Message(bytes) => anyhow::bail!(text(bytes)),
        Leave::Source(bytes) => return Err(anyhow::anyhow!(text(bytes)).context("outer")),
        Leave::Line(bytes) => tracing::info!("{}", text(bytes)),
        Leave::Lines(count) => (0..count).for_each(|_| tracing::info!("x")),
        Leave::Checkpoint(_) => {}
    }
    Ok(String::new())
}

train!(Leave -> String = [checkpoint(keep), leave], TrainOptions::new().retries(|retries| retries.max_attempts(1)));

async fn what_a_run_leaves_is_limited(database: TestDatabase) {
    let _log = LogCapture::start_for("nothing", tracing::Level::ERROR);
    let (trax, _) = start_with(&database, |builder| {
        builder.train::<Leave>().effects(|e| e.store_logs(tracing::Level::INFO))
    })
    .await;
    let run =
        async |leave: Leave| finished(&trax, trax.queue(leave).await.unwrap().id).await.remove(0);
    for (times, fits) in [(1, true), (20, false)] {
        let output =
            trax.parameters(run(Leave::Output(times * MIB)).await.id).await.unwrap().unwrap();
        assert_eq!((output.output.is_some(), output.output_omitted.is_none()), (fits, fits));
        assert_eq!(run(Leave::Checkpoint(times * MIB)).await.state == TrainState::Completed, fits);

        let is_kept =
            |kept: &str, limit| kept.len() <= limit + 100 && (kept == text(limit)) == fits;
        assert!(is_kept(
            &run(Leave::Message(times * (128 << 10))).await.failure.unwrap().message,
            128 << 10
        ));
        assert!(is_kept(&run(Leave::Source(times * 4096)).await.failure.unwrap().sources[0], 4096));
        assert!(is_kept(
            &trax.logs(run(Leave::Line(times * 8192)).await.id).await.unwrap()[0].message,
            8192
        ));
        let lines = trax.logs(run(Leave::Lines(times * 1000)).await.id).await.unwrap();
        assert_eq!(lines.len(), 1000 + usize::from(!fits));
    }
}

#[tokio::test]
async fn up_to_16_mib_of_log_lines_wait_for_the_database() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Shout;
    async fn shout(_: Shout, stage: Service<Stage>, context: Context) -> Result<(), Error> {
        (0..1000).for_each(|_| tracing::info!("{}", text(8192)));
        stage.perform(&Task::new("shout"), &context).await
    }
    train!(Shout -> () = [shout]);

    let log = LogCapture::start_for("trax", tracing::Level::WARN);
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, |builder| {
        builder.train::<Shout>().effects(|effects| effects.store_logs(tracing::Level::INFO))
    })
    .await;
    let mut tx = Caller::of(&database).await.begin().await;
    tx.execute("LOCK trax.log IN SHARE MODE").await;
    trax.queue_many(vec![Shout; 4]).await.unwrap();
    until("all to have logged", || stage.starts().len() == 4).await;
    tx.end(true).await;

    until_count(&trax, TrainState::Completed, 4).await;
    let lines = query(&database, "SELECT count(*) FROM trax.log").await[0];
    assert!((1900..=2048).contains(&lines), "{lines}");
    assert!(!log.lines_with("runs log faster than the database stores it").is_empty());
}

#[tokio::test]
async fn an_event_carries_up_to_16_mib_of_output() {
    let trax = builder("sqlite::memory:", &Arc::default()).train::<Leave>().start().await.unwrap();
    let mut events = trax.events();
    for (bytes, is_carried) in [(16 * MIB, true), (64 * MIB, false)] {
        assert_eq!(trax.run(Leave::Output(bytes)).await.unwrap().len(), bytes - 2);
        let [_, ended] =
            [events.recv().await, events.recv().await].map(|event| event.unwrap().unwrap());
        assert_eq!(ended.output::<String>().is_some(), is_carried);
    }
}

#[tokio::test]
async fn a_subscriber_falls_up_to_8192_events_or_32_mib_behind() {
    let trax = builder("sqlite::memory:", &Arc::default()).start().await.unwrap();
    for (bytes, sent, kept) in
        [(1, 8192, 8192), (1, 100_000, 8192), (MIB - 2, 32, 32), (MIB - 2, 99, 32)]
    {
        let subscriber = trax.__subscribe(Interest::Topic("news".into()));
        (0..sent).for_each(|_| trax.publish("news", &text(bytes)).unwrap());
        trax.flush().await.unwrap();
        let (mut received, mut missed) = (0, 0);
        while let Some(Some(notice)) = subscriber.next().now_or_never() {
            match notice {
                Notice::Missed(count) => missed += count,
                _ => received += 1,
            }
        }
        assert_eq!((received, missed), (kept, sent - kept));
    }
}

async fn the_database_keeps_events_for_five_minutes(database: TestDatabase) {
    let (trax, _) = fixture(database, |builder| builder).await;
    trax.__read(async |store| store.append_broadcast("news").await).await.unwrap();
    for (passing, left) in [(4, 1), (1, 0)] {
        trax.skip(minutes(passing)).await.unwrap();
        let kept = trax.__read(async |store| {
            store.delete_old_broadcasts().await?;
            store.broadcasts_after(Default::default()).await
        });
        assert_eq!(kept.await.unwrap().len(), left);
    }
}

#[test]
fn a_run_tracks_up_to_100_000_items() {
    let context = Standalone::new().context();
    assert_eq!((0..1_000_000).filter(|item| context.track(*item).is_ok()).count(), 100_000);
}

#[tokio::test]
async fn a_million_dependencies_are_the_most_that_one_declaration_takes() {
    let declare = |children: usize| {
        let items = |count: usize| (0..count).map(|id| (id.to_string(), Marker));
        let manifests = move |m: Manifests| {
            m.schedule_many("a", items(1000), Schedule::manual())
                .then_include_many("b", items(children))
        };
        builder("sqlite::memory:", &Arc::default()).scheduler(manifests).without_scheduler().start()
    };
    declare(1000).await.unwrap();
    assert!(matches!(declare(100_000).await, Err(Error::LimitReached { limit: 1_000_000, .. })));
}

#[tokio::test]
async fn calls_beyond_100_000_are_refused_at_once() {
    let stage = Arc::<Stage>::default();
    let trax = builder("sqlite::memory:", &stage).max_direct_runs(1).start().await.unwrap();
    let holder = tokio::spawn(trax.run(Task::held("a", Hold::Politely)).into_future());
    stage.started("a").await;
    let mut waiting = Vec::from_iter((1..100_000).map(|_| trax.run(Marker).into_future()));
    waiting
        .iter_mut()
        .for_each(|call| assert!(tokio::task::unconstrained(call).now_or_never().is_none()));
    let refusals = join_all((0..10_000).map(|_| trax.run(Marker).into_future())).await;
    assert!(
        refusals
            .iter()
            .all(|refusal| matches!(refusal, Err(Error::LimitReached { limit: 100_000, .. })))
    );
    assert!(
        waiting.iter_mut().all(|call| tokio::task::unconstrained(call).now_or_never().is_none())
    );

    drop(waiting);
    stage.release();
    holder.await.unwrap().unwrap();
    eventually("room", async || trax.run(Marker).await.ok()).await;
}

#[tokio::test]
async fn an_idempotency_key_lasts_a_day_and_health_degrades_at_the_eleventh_failure() {
    let (trax, _) = fixture(TestDatabase::memory().await.unwrap(), |builder| builder).await;
    for (hours, is_new) in [(0, true), (23, false), (2, true)] {
        trax.skip(Duration::from_secs(hours * 3600)).await.unwrap();
        assert_eq!(trax.queue(Marker).idempotency_key("k").await.unwrap().is_new, is_new);
    }
    for failures in 1..=11 {
        trax.run(Task::failing("a", 1)).await.unwrap_err();
        assert_eq!(trax.health().await.unwrap().is_degraded(), failures > 10);
    }
}

struct Stuck;

impl LifecycleHook for Stuck {
    async fn on_completed(&self, _: &Event) -> Result<(), BoxError> {
        std::future::pending().await
    }
}

impl SqlEffectProvider<sqlx::Postgres> for Stuck {
    type Item = ();

    async fn commit(
        &self,
        _: &[()],
        _: &mut sqlx::PgConnection,
        _: &Context,
    ) -> Result<(), BoxError> {
        static HAS_HUNG: AtomicBool = AtomicBool::new(false);
        if HAS_HUNG.swap(true, Ordering::SeqCst) {
            Err("a second try".into())
        } else {
            std::future::pending().await
        }
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Tracking;

train!(Tracking -> () = [async |context: Context| context.track(())]);

/// They are in one test so that their half minutes pass together.
#[tokio::test]
async fn a_hook_a_provider_and_a_statement_each_have_30_seconds() {
    use sqlx::Connection;

    let database = TestDatabase::postgres().await.unwrap();
    let (trax, _) = start_with(&database, |builder| {
        builder.train::<Tracking>().effects(|e| e.hook(Stuck).sql_provider(Stuck))
    })
    .await;
    let mut rival = sqlx::PgConnection::connect(database.url()).await.unwrap();
    sqlx::raw_sql("BEGIN; LOCK TABLE trax.log").execute(&mut rival).await.unwrap();
    let (hooked, provided, read) =
        tokio::join!(trax.run(Marker), trax.run(Tracking), trax.logs(1.into()));
    hooked.unwrap();
    assert_eq!(provided.unwrap_err().failure().unwrap().message, "a second try");
    assert!(read.unwrap_err().to_string().contains("no answer within 30s"));
}

#[tokio::test]
async fn subscribers_hold_64_mib_between_them_and_the_furthest_behind_pays() {
    let trax = builder("sqlite::memory:", &Arc::default()).start().await.unwrap();
    let subscribers = ["a", "b", "c"].map(|topic| trax.__subscribe(Interest::Topic(topic.into())));
    for (topic, count) in [("a", 25), ("b", 30), ("c", 20)] {
        (0..count).for_each(|_| trax.publish(topic, &text(MIB - 2)).unwrap());
        trax.flush().await.unwrap();
    }
    let received = subscribers.map(|subscriber| {
        let notices = std::iter::from_fn(|| subscriber.next().now_or_never().flatten());
        notices.filter(|notice| !matches!(notice, Notice::Missed(30))).count()
    });
    assert_eq!(received, [25, 0, 20]);
}

#[tokio::test]
async fn a_reader_of_events_falls_up_to_32_mib_behind() {
    let trax = builder("sqlite::memory:", &Arc::default()).start().await.unwrap();
    let mut events = trax.events();
    for _ in 0..10 {
        trax.run(Task { padding: 5 * MIB, ..Task::default() }).await.unwrap();
    }
    let read = std::iter::from_fn(|| events.recv().now_or_never().flatten());
    let states: Vec<_> = read.map(|event| event.ok().map(|event| event.state)).collect();
    let kept = states.iter().filter(|state| **state == Some(TrainState::Completed)).count();
    assert_eq!((states.len(), states[0], kept), (20, None, 6));
}
