use TrainState::{Cancelled, Completed, Failed};
use trax_engine::workflow::*;

use crate::support::*;

on_every_store!(
    tags_are_on_every_attempt_and_dead_letter_and_go_with_them,
    every_kind_of_child_inherits_tags,
    jobs_are_paged_and_cancelled_by_tag,
    a_debounce_replaces_the_tags_and_still_saves_the_output,
);

const ODD: &str = r#"l'été "tags":[ \ %_ 🚂"#;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Order(Task);

impl Train for Order {
    const NAME: &str = "order";
    type Output = Done;

    fn route() -> Route<Self> {
        chain![extract(|order: Self| order.0), work]
    }

    fn tags(&self) -> Vec<String> {
        vec![format!("order:{}", self.0.key)]
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Shop;

async fn have_children(context: Context) -> Result<(), Error> {
    let order = |key| Order(Task::new(key));
    context.run(order("run")).await?;
    context.queue(order("queued")).tag("extra").await?;
    context.queue_batch([order("member")]).follow_up(order("follow-up")).await.map(drop)
}

train!(Shop -> Vec<Done> = [have_children, for_each(async || vec![Order(Task::new("fanned"))]).named("all")]);

async fn tags_by(trax: &Trax, tag: &str) -> Vec<String> {
    let found = trax.executions(ExecutionFilter::new().tag(tag)).await.unwrap();
    let mut tags = Vec::from_iter(found.iter().map(|execution| execution.tags.join(" ")));
    tags.sort();
    tags
}

async fn tags_are_on_every_attempt_and_dead_letter_and_go_with_them(database: TestDatabase) {
    let brief = |builder: TraxBuilder| {
        builder.train::<Order>().retention(|kept| kept.executions(minutes(1) / 60))
    };
    let (trax, stage) = start_with(&database, brief).await;
    let job = trax.queue(Order(Task::failing(7, 3))).tag(ODD).tag(ODD).await.unwrap().id;
    let other = trax.queue(Order(Task::failing(8, 3))).await.unwrap().id;
    assert_eq!([outcomes(&trax, job).await, outcomes(&trax, other).await], [[Failed; 3]; 2]);
    assert_eq!(stage.started("7").await.tags(), [ODD, "order:7"]);
    assert_eq!(tags_by(&trax, ODD).await, vec![format!("{ODD} order:7"); 3]);
    assert_eq!([tags_by(&trax, "order:").await, tags_by(&trax, "\0").await], [[""; 0]; 2]);
    let letters = trax.dead_letters().list(DeadLetterFilter::open().tag("order:7")).await.unwrap();
    assert_eq!(
        (letters.len(), &letters[0].tags[..]),
        (1, &[ODD.to_owned(), "order:7".to_owned()][..])
    );

    assert_eq!(trax.dead_letters().requeue_tagged(ODD).await.unwrap(), 1);
    let left = async || trax.__read(async |store| store.tagged(ODD, None).await).await.unwrap();
    eventually("retention", async || left().await.is_empty().then_some(())).await;
    assert_eq!((stage.starts().len(), tags_by(&trax, "order:8").await.len()), (7, 3));
}

async fn every_kind_of_child_inherits_tags(database: TestDatabase) {
    let nightly = |manifests: Manifests| {
        manifests.schedule("nightly", Order(Task::new("nightly")), Every::days(1))
    };
    let (app, _) =
        fixture(database, |builder| builder.train::<Shop>().train::<Order>().scheduler(nightly))
            .await;
    app.queue(Shop).tag("shop").await.unwrap();
    app.drain().await.unwrap();
    let children =
        ["extra order:queued", "order:fanned", "order:follow-up", "order:member", "order:run"];
    let expected = Vec::from_iter(
        children.map(|own| format!("{own} shop")).into_iter().chain(["shop".into()]),
    );
    assert_eq!(tags_by(&app, "shop").await, expected);
    assert_eq!(tags_by(&app, "order:nightly").await, ["order:nightly"]);
}

async fn jobs_are_paged_and_cancelled_by_tag(database: TestDatabase) {
    let (trax, stage) = start(&database).await;
    let done = trax.run(Task::new("done")).tag("a").with_ids().await.unwrap();
    trax.queue(Task::held("running", Hold::Politely)).tag("a").await.unwrap();
    stage.started("running").await;
    let waiting = trax.queue_many((0..2100).map(Task::new)).tag("a").delay(NEVER).await.unwrap();
    let spared = trax.queue(Task::new("spared")).tag("b").delay(NEVER).await.unwrap();

    let (tagged, last) = (|| ExecutionFilter::new().tag("a"), waiting[2099].execution_id);
    let ids = async |filter| {
        Vec::from_iter(trax.executions(filter).await.unwrap().iter().map(|run| run.id))
    };
    assert_eq!(
        ids(tagged().before(last).skip(998).limit(3)).await,
        [1100, 1099, 1098].map(|at| waiting[at].execution_id)
    );
    assert_eq!(ids(tagged().state(Completed)).await, [done.execution_id]);
    assert_eq!(trax.count_executions(tagged()).await.unwrap(), 2102);

    assert_eq!(trax.cancel_tagged("a").await.unwrap(), 2101);
    until_count(&trax, Cancelled, 2101).await;
    assert_eq!(attempts(&trax, spared.id).await[0].state, TrainState::Pending);
}

async fn a_debounce_replaces_the_tags_and_still_saves_the_output(database: TestDatabase) {
    let (trax, _) = start_with(&database, |builder| builder.train::<Order>()).await;
    let mut switches = EffectSwitches::default();
    switches.save_parameters = Some(false);
    trax.scheduler().update_settings(|settings| settings.effects = switches).await.unwrap();
    let order = |key, delay| trax.queue(Order(Task::new(key))).unique("cart").debounce(delay);
    let first = order("first", NEVER).awaitable().await.unwrap();
    order("second", Duration::ZERO).await.unwrap();
    assert_eq!(first.output(minutes(1)).await.unwrap().key, "second");
    assert_eq!(
        (tags_by(&trax, "order:first").await.len(), tags_by(&trax, "order:second").await.len()),
        (0, 1)
    );
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Page(u32);

async fn turn(page: Page, context: Context) -> Result<(), Error> {
    if page.0 < 40 {
        context.queue(Page(page.0 + 1)).tag(format!("page:{}", page.0 + 1)).await?;
    }
    Ok(())
}

train!(Page -> () = [turn]);

#[tokio::test]
async fn a_job_can_queue_its_own_successor_for_ever_though_each_adds_a_tag() {
    let trax = builder("sqlite::memory:", &Arc::default()).train::<Page>().start().await.unwrap();
    trax.queue(Page(0)).tag("tenant:acme").await.unwrap();
    until_count(&trax, Completed, 41).await;
    assert!(tags_by(&trax, "page:40").await[0].ends_with("tenant:acme"));
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Crowd;

train!(Crowd -> Vec<Done> = [for_each(async || vec![Task::held("held", Hold::Politely); 2500]).named("all")]);

#[tokio::test]
async fn cancelling_by_tag_reaches_a_parent_before_its_many_children() {
    let trax = builder("sqlite::memory:", &Arc::default()).train::<Crowd>().start().await.unwrap();
    let job = trax.queue(Crowd).tag("a").await.unwrap().id;
    let count = async || trax.count_executions(ExecutionFilter::new().tag("a")).await.unwrap();
    eventually("its children", async || (count().await > 1000).then_some(())).await;
    trax.cancel_tagged("a").await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Cancelled]);
}

#[tokio::test]
async fn too_many_tags_or_a_bad_one_queue_nothing() {
    let trax = builder("sqlite::memory:", &Arc::default()).train::<Order>().start().await.unwrap();
    let with = |count: u32| {
        (0..count).fold(trax.queue(Order(Task::new(1))), |request, number| {
            request.tag(number.to_string())
        })
    };
    let refusals = [
        (with(32).await, "over the limit of 32 tags of one job"),
        (with(0).tag("x".repeat(201)).await, "1 to 200 bytes"),
        (with(0).tag("").await, "1 to 200 bytes"),
        (trax.queue(Order(Task::new("a\nb"))).await, "no control characters"),
    ];
    for (refusal, words) in refusals {
        assert!(refusal.unwrap_err().to_string().contains(words), "{words}");
    }
    assert!(trax.run(Task::new(1)).tag(" ").await.is_err());
    assert_eq!(trax.count_executions(ExecutionFilter::new()).await.unwrap(), 0);
    assert_eq!(
        attempts(&trax, with(30).tag("x".repeat(200)).await.unwrap().id).await[0].tags.len(),
        32
    );
}

#[tokio::test]
async fn a_lookup_reads_no_more_in_ten_times_the_history() {
    let read = "SELECT CAST(sum(seq_tup_read + idx_tup_fetch) AS bigint) FROM pg_stat_user_tables
        WHERE relname IN ('tag', 'work_queue', 'metadata')";
    let mut rows = Vec::new();
    for size in [2000, 20_000] {
        let database = TestDatabase::postgres().await.unwrap();
        let client =
            |builder: TraxBuilder| builder.train::<Order>().without_workers().without_scheduler();
        let (trax, _) = start_with(&database, client).await;
        trax.queue_many((0..size).map(|key| Order(Task::new(key)))).tag("all").await.unwrap();
        queue_rows_read(&database, trax).await;
        // The next process does not lead, so it does not patrol.
        query(&database, "ANALYZE; UPDATE trax.node SET ended_at = NULL, heartbeat_at = now() + interval '1 day'").await;
        let before = query(&database, read).await[0];
        let (trax, _) = start_with(&database, client).await;
        assert_eq!(
            (tags_by(&trax, "order:7").await.len(), tags_by(&trax, "all").await.len()),
            (1, 100)
        );
        assert_eq!(trax.dead_letters().requeue_tagged("order:7").await.unwrap(), 0);
        assert_eq!(trax.cancel_tagged("order:7").await.unwrap(), 1);
        queue_rows_read(&database, trax).await;
        rows.push(query(&database, read).await[0] - before);
    }
    assert!(rows[1] < 2 * rows[0], "{rows:?}");
}
