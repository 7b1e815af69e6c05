//! Finding a job, and reading its story.

use tracing_subscriber::prelude::*;
use trax_engine::LogLayer;

use super::*;

on_every_store!(
    a_job_is_one_row_with_its_children_and_batches_folded,
    the_search_box_finds_tags_keys_ids_and_names,
    a_snoozing_job_tells_its_story_and_is_run_now,
    dead_letters_are_filtered_and_grouped_by_cause,
    the_overview_charts_durations_and_a_pool_is_resized,
    the_logs_of_all_runs_are_filtered,
);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Parent;

async fn have_child(context: Context) -> Result<(), Error> {
    context.queue(Work::new("child")).await.map(drop)
}

train!(Parent -> () = [have_child], TrainOptions::new());

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Flaky(String);

async fn decline(flaky: Flaky) -> Result<(), BoxError> {
    Err(flaky.0.into())
}

train!(Flaky -> () = [decline], TrainOptions::new().retries(|retries| retries.max_attempts(2)));

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Secret(String);

train!(Secret -> () = [], TrainOptions::new().sensitive());

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Poll;

async fn ask() -> Result<(), Snooze> {
    Err(snooze(NEVER))
}

train!(Poll -> () = [ask], TrainOptions::new());

async fn start_shop(database: &TestDatabase) -> Api {
    mount(
        builder(database.url())
            .train::<Parent>()
            .train::<Flaky>()
            .train::<Secret>()
            .train::<Poll>(),
        "/trax",
    )
    .await
}

async fn until_letters(api: &Api, count: u64) {
    let open = async || api.trax.dead_letters().count(DeadLetterFilter::open()).await.unwrap();
    eventually("dead letters", async || (open().await == count).then_some(())).await;
}

async fn a_job_is_one_row_with_its_children_and_batches_folded(database: TestDatabase) {
    let api = start_shop(&database).await;
    api.trax.queue(Flaky("declined".into())).await.unwrap();
    until_letters(&api, 1).await;
    let parent = api.trax.queue(Parent).tag("order:7").await.unwrap().execution_id;
    api.trax.queue_batch((0..60).map(Work::new)).await.unwrap();
    api.trax.queue(Secret("hush".into())).delay(NEVER).await.unwrap();

    let page = api.until_page("jobs", "Completed <strong>62</strong>").await;
    assert_eq!(rows(&page).len(), 3);
    for words in [
        "Failed <strong>1</strong>",
        "60 × Work",
        "Children (1)",
        "order:7",
        "&quot;declined&quot;",
    ] {
        assert_contains(&page, words);
    }
    assert!(!page.contains("hush"));
    assert_eq!(rows(&api.page("jobs?state=failed").await), [2]);
    assert_eq!(rows(&api.page("jobs?tag=order:7").await), [i64::from(parent)]);
    assert_eq!(rows(&api.page("jobs?tag=order:7&all=1").await).len(), 2);
    assert_eq!(rows(&api.page(&format!("jobs?parent={parent}")).await).len(), 1);
    assert_eq!(rows(&api.page("jobs?all=1").await).len(), 50);
}

async fn the_search_box_finds_tags_keys_ids_and_names(database: TestDatabase) {
    let api = start_shop(&database).await;
    api.trax.run(Work::new("unrelated")).await.unwrap();
    let order =
        api.trax.queue(Work::new("a")).tag("order:1").unique("cart 9").delay(NEVER).await.unwrap();
    for text in ["1", "order:1", " cart 9 "] {
        assert_eq!(
            rows(&api.page(&format!("search?q={}", encoded(text))).await),
            [i64::from(order.execution_id)],
            "{text}"
        );
    }
    let query = r#"{ operations { jobByKey(trainName: "Work", uniqueKey: "cart 9") } }"#;
    assert_contains(
        &api.post(&[ADMIN], &json!({ "query": query })).await.text,
        &order.id.to_string(),
    );
    assert_contains(&api.page("search?q=flak").await, "train?name=Flaky");
    for text in ["absent", "%00", ""] {
        assert_contains(&api.page(&format!("search?q={text}")).await, "Nothing was found");
    }
    for (text, to) in [
        (order.id.to_string(), format!("job?id={}", order.id)),
        ("%231".into(), "execution?id=1".into()),
    ] {
        let reply = api.send("GET", &format!("/trax/search?q={text}"), &[ADMIN], b"").await;
        assert_eq!(reply.header("location").next(), Some(to.as_str()));
    }
}

async fn a_snoozing_job_tells_its_story_and_is_run_now(database: TestDatabase) {
    let api = start_shop(&database).await;
    let job = api.trax.queue(Poll).await.unwrap();
    let (address, id) = (format!("job?id={}", job.id), job.execution_id.to_string());
    assert_contains(
        &api.until_page(&address, "Snooze 1, in <strong>ask</strong>").await,
        "value=\"run-now\"",
    );
    assert_eq!(api.act("run-now", &[&id]).await, ".Brought forward 1 job.");
    let page = api.until_page(&address, "Snooze 2, in").await;
    assert_contains(&page, "<dt>Started</dt><dd><time");
    assert_contains(&page, "Attempt 1</a> started");
    api.act("cancel", &[&id]).await;
    assert_contains(&api.until_page(&address, "was cancelled").await, "Snooze 1, in");
    assert_contains(&api.act("run-now", &[&id]).await, "is not delayed");
}

async fn dead_letters_are_filtered_and_grouped_by_cause(database: TestDatabase) {
    let api = start_shop(&database).await;
    let reasons = ["card 11 was declined", "card 12 was declined", "the bank is closed"];
    api.trax.queue_many(reasons.map(|reason| Flaky(reason.into()))).await.unwrap();
    until_letters(&api, 3).await;
    let page = api.page("dead-letters").await;
    let groups = Vec::from_iter(
        page.split("<tr data-cause").skip(1).map(|row| row.split("</tr>").next().unwrap()),
    );
    assert_eq!(Vec::from_iter(groups.iter().map(|row| row.matches("name=\"id\"").count())), [2, 1]);
    assert_contains(groups[0], "card … was declined");

    let page = api.page("dead-letters?text=BANK").await;
    assert!(rows(&page).len() == 1 && !page.contains("Requeue all"));
    assert_contains(&api.page("dead-letters?train=Work").await, "Nothing matches");

    let letter = api.trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap().remove(0);
    api.act("acknowledge", &[&letter.id.to_string()]).await;
    assert_contains(
        &api.page(&format!("job?id={}", letter.job_id)).await,
        "was acknowledged by admin",
    );
}

async fn the_overview_charts_durations_and_a_pool_is_resized(database: TestDatabase) {
    let api = start_shop(&database).await;
    api.trax.queue(Work::new("a")).await.unwrap();
    assert_eq!(api.until_page("", "p99 ").await.matches("by percentile").count(), 2);
    let query = "{ operations { durations(period: HOUR) { run { p50 } } } }";
    assert_contains(&api.post(&[ADMIN], &json!({ "query": query })).await.text, "p50");

    for (size, sizes) in [("9", vec![9]), ("many", vec![9]), ("", vec![])] {
        api.submit("act", &[("action", "resize"), ("id", "default"), ("size", size)]).await;
        assert_eq!(Vec::from_iter(api.trax.resized_pools().await.unwrap().into_values()), sizes);
    }
}

async fn the_logs_of_all_runs_are_filtered(database: TestDatabase) {
    // Whichever test comes first installs it for all.
    drop(tracing_subscriber::registry().with(LogLayer::new()).try_init());
    let logging = builder(database.url()).train::<Parent>();
    let api =
        mount(logging.effects(|effects| effects.store_logs(tracing::Level::INFO)), "/trax").await;
    let silent = api.trax.run(Parent).with_ids().await.unwrap().execution_id;
    api.until_page("logs?text=WORK&level=info", "</span> working").await;
    for query in ["text=absent", "level=error"] {
        assert_contains(&api.page(&format!("logs?{query}")).await, "No line matches");
    }
    assert_contains(&api.page(&format!("execution?id={silent}")).await, "has logged nothing");
}
