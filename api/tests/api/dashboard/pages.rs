//! What its pages show.

use super::*;

on_every_store!(
    every_page_shows_users_text_as_text,
    the_overview_counts_what_ended_and_leaves_cancellations_out,
    a_waiting_job_says_why,
    executions_are_filtered_and_failures_searched,
    a_run_shows_its_junctions_once_the_switch_is_on,
);

#[tokio::test]
async fn a_bad_address_gets_a_page_that_says_what_is_wrong() {
    let api = start("sqlite::memory:").await;
    for (page, status, words) in [
        ("execution", 400, "has no id"),
        ("execution?id=7", 404, "no such execution"),
        ("execution?id=99999999999999999999", 400, "not a valid id"),
        ("executions?state=asleep", 400, "no such state"),
        ("executions?since=noon", 400, "not a valid time"),
        ("executions?manifest=a%00b", 404, "manifest"),
        ("group?name=%FF", 404, "group"),
    ] {
        let reply = api.send("GET", &format!("/trax/{page}"), &[ADMIN], b"").await;
        assert_eq!(reply.status, status, "{page}");
        assert_contains(&reply.text, words);
    }
    assert_eq!(api.submit("login", &[("key", &"x".repeat(20_000))]).await.status, 413);
}

async fn every_page_shows_users_text_as_text(database: TestDatabase) {
    let api = start(database.url()).await;
    let scheduler = api.trax.scheduler();
    let declared = scheduler.declare(|manifests| {
        manifests
            .schedule(EVIL, Work::new(EVIL), Schedule::manual())
            .then_include("child", Work::new("b"))
    });
    declared.await.unwrap();
    let failed = api.failed(nothing_to_ship()).await.id;
    api.trax.queue_batch([Work::new(EVIL)]).await.unwrap();
    let evil = encoded(EVIL);
    let showing = [
        format!("execution?id={failed}"),
        format!("executions?text={evil}&train={evil}"),
        format!("train?name={evil}"),
        format!("manifest?name={evil}"),
        format!("group?name={evil}"),
        "manifest?name=child".into(),
        "manifests".into(),
        "groups".into(),
        "dead-letter?id=1".into(),
        "jobs?all=1".into(),
        format!("jobs?tag={evil}&train={evil}&at={evil}"),
        format!("search?q={evil}"),
        format!("logs?text={evil}"),
        format!("dead-letters?text={evil}"),
    ];
    let others = [
        "",
        "?period=week",
        "executions",
        "trains",
        "dead-letters",
        "batches",
        "nodes",
        "settings",
    ];
    for (index, page) in showing.iter().map(String::as_str).chain(others).enumerate() {
        let reply = api.send("GET", &format!("/trax/{page}"), &[ADMIN], b"").await;
        assert_eq!(reply.status, 200, "{page}: {}", reply.text);
        assert!(!reply.text.contains("<script>") && !reply.text.contains(" style="), "{page}");
        assert!(index >= showing.len() || reply.text.contains(ESCAPED), "{page}");
        assert_contains(&reply.head, "default-src 'none'; script-src 'self'; style-src 'self'");
    }
}

async fn the_overview_counts_what_ended_and_leaves_cancellations_out(database: TestDatabase) {
    let api = start(database.url()).await;
    api.trax.queue_many((0..3).map(Work::new)).await.unwrap();
    api.failed(Work::failing()).await;
    let later = api.trax.queue(Work::new("later")).delay(NEVER).await.unwrap();
    api.trax.cancel(later.id).await.unwrap();
    for period in ["hour", "day", "week"] {
        let page = api.until_page(&format!("?period={period}"), "<span>5</span>").await;
        assert_contains(&page, "<strong>75%</strong><small>3 completed, 1 failed");
        assert_contains(&page, "Open dead letters</span><strong>1</strong>");
    }
}

async fn a_waiting_job_says_why(database: TestDatabase) {
    let api = start(database.url()).await;
    let says = async |job: Job, words| {
        api.until_page(&format!("execution?id={}", job.execution_id), words).await
    };
    says(api.trax.queue(Work::new("a")).delay(NEVER).await.unwrap(), "warning\">Due ").await;
    let first = api.trax.queue(Single(Work::held())).await.unwrap();
    until_state(&api.trax, first.id, TrainState::InProgress).await;
    says(api.trax.queue(Single(Work::held())).await.unwrap(), "Held by a limit").await;
    api.act("pause", &["Work"]).await;
    says(api.trax.queue(Work::new("b")).await.unwrap(), "Its train is paused").await;

    let api = mount(in_memory().without_workers(), "/trax").await;
    api.trax.queue(Work::new("c")).await.unwrap();
    assert_contains(&api.page("executions").await, "No live worker knows its train");
}

async fn executions_are_filtered_and_failures_searched(database: TestDatabase) {
    let api = start(database.url()).await;
    let (order, work) = (api.failed(nothing_to_ship()).await, api.failed(Work::failing()).await);
    api.trax.scheduler().schedule("m", Work::new("m"), Schedule::manual()).await.unwrap();
    api.act("trigger", &["m"]).await;
    for (query, expected) in [
        ("", &[3, 2, 1][..]),
        ("train=Work", &[3, 2]),
        ("train=Work&state=failed", &[2]),
        ("manifest=m", &[3]),
        (&format!("id={}", order.job_id), &[1]),
        ("text=+TO+SHIP", &[1]),
        ("text=%25", &[]),
        (&format!("since={}", encoded(&work.created_at.to_rfc3339())), &[3, 2]),
        ("until=2001-01-01T00:00", &[]),
        ("before=2", &[1]),
    ] {
        assert_eq!(rows(&api.page(&format!("executions?{query}")).await), expected, "{query}");
    }

    api.trax.queue_many(vec![Work::failing(); 499]).await.unwrap();
    let open = async || api.trax.dead_letters().count(DeadLetterFilter::open()).await.unwrap();
    eventually("all to fail", async || (open().await == 501).then_some(())).await;
    assert_contains(
        &api.page("executions?text=ship").await,
        "href=\"executions?text=ship&amp;before=2\"",
    );
    assert_eq!(rows(&api.page("executions?text=ship&before=2").await), [1]);
}

async fn a_run_shows_its_junctions_once_the_switch_is_on(database: TestDatabase) {
    let api = start(database.url()).await;
    let chain = async |id: ExecutionId| {
        let page = api.page(&format!("execution?id={id}")).await;
        page.split("class=\"chain\"").nth(1).unwrap().split("</ol>").next().unwrap().to_owned()
    };
    let first = api.failed(nothing_to_ship()).await;
    assert_contains(&chain(first.id).await, "<strong>pay</strong><small>Finished</small>");

    let refused = api.submit("settings", &[("timeout", "-1"), ("junction_progress", "true")]).await;
    assert_contains(&refused.text, "id=\"timeout-note\">This must be");
    api.submit(
        "settings",
        &[("timeout", "1.5"), ("junction_progress", "true"), ("save_parameters", "false")],
    )
    .await;
    assert_eq!(
        api.trax.scheduler().settings().await.unwrap().timeout,
        Some(Duration::from_millis(1500))
    );
    api.act("requeue", &[&first.id.to_string()]).await;
    let second = until_state(&api.trax, first.job_id, TrainState::Failed).await;
    let drawn = chain(second.id).await;
    assert_contains(&drawn, "<strong>pay</strong><small>From its checkpoint");
    assert_contains(&drawn, "<strong>ship</strong><small>Failed · ");
    assert_eq!(api.trax.parameters(second.id).await.unwrap().unwrap_or_default().input, None);
    assert_contains(&api.page("dead-letter?id=2").await, "quantity");
    assert!(
        !api.send("GET", "/trax/dead-letter?id=2", &[USER], b"").await.text.contains("quantity")
    );
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Verbose(String, usize);

train!(Verbose -> () = [async |Verbose(text, times): Verbose| Err::<(), _>(text.repeat(times))], TrainOptions::new());

#[tokio::test]
async fn pages_load_after_a_huge_or_garbled_error() {
    let database = TestDatabase::postgres().await.unwrap();
    let api = mount(builder(database.url()).train::<Verbose>(), "/trax").await;
    let served = Api::start(builder(database.url()).train::<Verbose>()).await;
    for (number, (text, times, shown)) in
        (1..).zip([("🚂", 2_500_000, "🚂"), ("\u{fffd}\u{fffd}\0", 1, "\u{fffd}␀")])
    {
        let run = api.failed(Verbose(text.into(), times)).await;
        for page in [
            format!("execution?id={}", run.id),
            "executions".into(),
            "dead-letters".into(),
            format!("dead-letter?id={number}"),
        ] {
            let html = api.page(&page).await;
            assert!(html.contains(shown) && html.len() < 1 << 20, "{page}");
        }
        assert_contains(
            &served
                .data("{ operations { executions { items { failureReason } } } }")
                .await
                .to_string(),
            shown,
        );
    }
}
